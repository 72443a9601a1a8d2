"""Finds where one more scatterer would explain the most.

Stations far apart make fringes about half a wavelength wide, and a room holds too many to try. So the search narrows
the area incoherently, scans the fringes only there, and refines the best few peaks before it ranks them.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dsisd.arrays import Array, plus_diagonal, squared
from dsisd.geometry import LIGHT_SPEED
from dsisd.imaging.area import apart, corners, lattice, lobe_width, surroundings
from dsisd.imaging.points import Responses, lone_information
from dsisd.model import Model

FINEST = 1 / 5  # wavelengths
LONGEST_STEP = 1 / 8
ALL_AT_ONCE = 2048  # points
MOST_COARSE = 128**2
PEAKS, AMONG, CLIMBS = 16, 192, 2
_QUARTERS = np.array([[-1, -1, 0], [-1, 1, 0], [1, -1, 0], [1, 1, 0]]) / 4


class Scan:
    def __init__(self, model: Model) -> None:
        assert model.grid is not None and model.frequencies is not None
        self._model = model
        self.wavelength = LIGHT_SPEED / float(model.frequencies.max())
        self._low, self._high = corners(model.grid)
        self.sides = (self._high - self._low)[:2]
        self._spacing, self._levels, self.lobe = FINEST * self.wavelength, 0, lobe_width(model)
        self._kept = int(np.clip((self.lobe / self._spacing) ** 2 / 5, 256, 2048))
        while (count := np.prod(self.sides / self._spacing + 1)) > ALL_AT_ONCE and (
            self._spacing < self.lobe / 12 or count > MOST_COARSE
        ):
            self._spacing, self._levels = 2 * self._spacing, self._levels + 1
        self._coarse = lattice(model.grid, self._spacing).positions()

    @cached_property
    def wider(self) -> "Scan":
        return Scan(replace(self._model, grid=surroundings(self._model)))

    def depth(self, positions: Array) -> Array:
        """How many wavelengths each position lies inside the area. It is negative outside."""
        return np.minimum(positions - self._low, self._high - positions)[:, :2].min(axis=1) / self.wavelength

    def moved(self, positions: Array, moves: Array, most: float = LONGEST_STEP) -> Array:
        """Move the positions along x and y by at most `most` wavelengths each, and keep them within the area."""
        longest = most * self.wavelength
        moves = moves * (longest / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), longest))
        return (positions + np.pad(moves, ((0, 0), (0, 1)))).clip(self._low, self._high)

    def peaks(self, responses: Responses, values: Array) -> tuple[Array, Array]:
        """The best places, (n, 3), and the energy of `values` that a scatterer at each explains, in falling order."""
        points = self._coarse
        for level in range(self._levels + 1):
            coherent = level == self._levels
            order = np.argsort(-responses.likeness(points, values, coherent))
            best = points[order[: AMONG if coherent else self._kept]]
            points = (best[:, None] + self._spacing / 2**level * _QUARTERS).reshape(-1, 3).clip(self._low, self._high)
        points = points[np.argsort(-responses.likeness(points, values, coherent=True))[:AMONG]]
        points = apart(points, FINEST * self.wavelength)[:PEAKS]
        for _ in range(CLIMBS):
            points = self.moved(points, _newton(*responses(points), values))
        columns = responses(points)[0]
        explained = squared(values.conj() @ columns) / squared(columns).sum(axis=0)
        order = np.argsort(-explained)
        return points[order], explained[order]


def _newton(columns: Array, slopes: Array, values: Array) -> Array:
    amplitudes = values @ columns.conj() / squared(columns).sum(axis=0)
    gradient = ((slopes * amplitudes).conj() * (values[:, None] - columns * amplitudes)).real.sum(axis=1)
    curvature = lone_information(columns, slopes) * squared(amplitudes)[:, None, None]
    damping = 1e-4 * np.trace(curvature, axis1=1, axis2=2)[:, None] + 1e-300
    return np.linalg.solve(plus_diagonal(curvature, damping), gradient.T[..., None])[..., 0]
