"""What one station would see of a person at each place, in the few dimensions that those echoes span."""

from dataclasses import replace
from itertools import product

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.imaging.area import corners, lattice, lobe_width
from dsisd.imaging.basis import reduce_frequencies, tiles
from dsisd.imaging.points import Responses
from dsisd.memory import require_memory
from dsisd.model import Grid, Model

WIDEST_CELL = 0.1  # metres
MOST_CELLS = 160**2
SPANNED = 0.999  # the share of the echoes' energy that the kept dimensions hold


def search_grid(model: Model) -> Grid:
    """The image's area, with cells that suit the antennas whatever the image's own are."""
    assert model.grid is not None
    low, high = corners(model.grid)
    sides = (high - low)[:2]
    finest = np.sqrt(sides.prod() / MOST_CELLS)
    return lattice(model.grid, max(min(lobe_width(model) / 4, WIDEST_CELL, sides.min() / 8), finest))


def blur(grid: Grid, steerings: list[Array]) -> float:
    """How alike the stations find two places half a metre apart, in the worst direction from the usual place."""
    places, (low, high) = grid.positions(), corners(grid)
    if (high - low)[:2].min() < 1.5:
        return 0.0
    angles = np.arange(8) * np.pi / 4
    ring = 0.5 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    worst = []
    for shares in product((0.3, 0.5, 0.7), repeat=2):
        middle = low + (high - low) * [*shares, 0]
        cells = distances(np.vstack([middle, middle + ring]), places).argmin(axis=1)
        worst.append(np.mean([squared(each[:, cells[0]].conj() @ each[:, cells[1:]]) for each in steerings], 0).max())
    return float(np.median(worst))


class Beams:
    """One station's steering vectors. The user's antennas count as separate looks, so they need no calibration."""

    def __init__(self, model: Model, name: str, grid: Grid) -> None:
        antennas, centre = np.asarray(model.station(name).antennas), np.asarray(model.user).mean(axis=0, keepdims=True)
        alone = replace(model.only([name]), user=centre)
        frequencies, self._mixing, reduction = reduce_frequencies(alone, grid)
        rows = len(frequencies) * len(antennas)
        advice = "Use fewer antennas, a narrower band or a smaller imaged area"
        require_memory(f"Tracking at station {name}", 16 * rows * (2 * grid.cells + 5 * rows), advice)
        responses = Responses(alone, frequencies, reduction, np.ones(len(antennas)))
        columns = np.hstack([responses(grid.positions(cells))[0] for cells in tiles(grid, 3 * rows)])
        columns /= np.linalg.norm(columns, axis=0)
        power, vectors = np.linalg.eigh(columns @ adjoint(columns))
        self._span = vectors[:, np.cumsum(power) > (1 - SPANNED) * power.sum()]
        steering = adjoint(self._span) @ columns
        self.steering = (steering / np.linalg.norm(steering, axis=0)).astype(np.complex64)  # (rank, cells)
        self._busy = _busy_delays(np.asarray(model.frequencies), antennas, centre, grid)

    def project(self, echo: Array) -> Array:
        """Project an echo, (tones, antennas, user antennas), to (rank, user antennas)."""
        return adjoint(self._span) @ np.tensordot(adjoint(self._mixing), echo, 1).reshape(len(self._span), -1)

    def noise(self, echo: Array) -> float:
        """The variance at delays that no path in the room has, or 0 if the tones are too few to have any."""
        flat = echo.reshape(len(echo), -1)
        spare = (len(flat) - self._busy.shape[1]) * flat.shape[1]
        return float(squared(flat - self._busy @ (adjoint(self._busy) @ flat)).sum()) / spare if spare else 0.0


def _busy_delays(frequencies: Array, antennas: Array, user: Array, grid: Grid) -> Array:
    """An orthonormal basis over the tones, for paths up to twice the longest by way of a cell."""
    longest = 2 * (distances(antennas[:1], grid.positions()) + distances(user, grid.positions())).max()
    lengths = np.linspace(0, longest, int(4 * np.ptp(frequencies) * longest / LIGHT_SPEED) + 32)
    vectors, sizes, _ = np.linalg.svd(np.exp(-2j * np.pi * np.outer(frequencies, lengths) / LIGHT_SPEED), False)
    return vectors[:, sizes > 0.03 * sizes[0]]
