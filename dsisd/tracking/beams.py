"""One station's beams: a few steering vectors that cover the floor, as finely as its radio resolves delay and angle.

A card with an unknown array and 20 MHz resolves neither, and has one beam. Eight antennas at 80 MHz have about 100.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsisd.arrays import Array, adjoint, phasors, squared
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.model import Model
from dsisd.tracking.area import search_grid

# Delay is an axis only if c / bandwidth is under so many metres. Without an angle, a wall's echoes make it read long.
RANGING, RANGING_WITH_ANGLE = 4.0, 30.0
LONGEST_EXCESS = 12.0  # metres, by which an echo's path exceeds the direct one where there is no [image]
WEAKEST_DELAY = 0.03  # the least singular value that the delay basis keeps, over the greatest
COVERED = 0.85  # Each cell's squared correlation with its nearest beam is at least this.
MOST_BEAMS = 512
# A person is no point to a larger array, so such an array is split into subarrays whose powers are added.
SUBARRAY_ANTENNAS, SUBARRAY_WAVELENGTHS = 16, 8.0
NEAREST_BEAMS, NEARNESS_EXPONENT = 3, 20  # of the interpolation from beams to cells
CANCELLED, LOBE_EXPONENT, RESIDUAL_WEIGHT = 2, 3, 2.0  # of the CLEAN algorithm
SEEN_THROUGH = 0.2  # keeps a beam that the cancelled echoes mask from counting for too much
TILE = 1024  # cells that are worked on at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class _Subarray:
    """The steering vector of each cell is the Kronecker product of its two factors, which have unit norm."""

    antennas: Array | slice
    delay: Array  # (1 or delays, cells)
    angle: Array  # (1 or antennas, cells)

    def correlations(self, first: Array, second: Array | slice) -> Array:
        by_delay = adjoint(self.delay[:, first]) @ self.delay[:, second]
        return by_delay * (adjoint(self.angle[:, first]) @ self.angle[:, second])


class Beams:
    """`centres` are the cells that the beams point at. A station chooses them, and tells the tracker."""

    def __init__(self, model: Model, name: str, frequencies: Array, centres: Array | None = None) -> None:
        station, self._offsets = model.station(name), frequencies - frequencies.mean()
        self.wavelength = LIGHT_SPEED / frequencies.mean()
        self.has_angle = model.grid is not None and station.antennas is not None
        ranging = RANGING_WITH_ANGLE if self.has_angle else RANGING
        self._has_delay = model.grid is not None and bool(np.ptp(frequencies) * ranging > LIGHT_SPEED)
        if model.grid is None:
            self.delay_basis = self._basis(LONGEST_EXCESS)
            self._subarrays = [_Subarray(slice(None), *np.ones((2, 1, 1), np.complex64))]
        else:
            self._places = search_grid(model.grid).positions()
            self.ends = np.array([np.asarray(each).mean(axis=0) for each in (model.user, station.points)])
            self.delay_basis = self._basis(1.2 * self._excess(self.ends[1]).max())
            antennas = np.asarray(station.points)
            groups = _groups(antennas, self.wavelength) if self.has_angle else [slice(None)]
            self._subarrays = [self._subarray(group, antennas[group]) for group in groups]
        self.centres = self._cover() if centres is None else centres

    def _excess(self, receiver: Array) -> Array:
        """By how many metres the path by way of each cell exceeds the station's direct path."""
        legs = distances(np.array([self.ends[0], receiver]), self._places)
        return legs.sum(axis=0) - np.linalg.norm(self.ends[0] - self.ends[1])

    def _waves(self, lengths: Array) -> Array:
        return phasors(-np.outer(self._offsets, lengths) / LIGHT_SPEED)

    def _basis(self, longest: float) -> Array:
        """An orthonormal basis, (tones, delays), for echoes whose excess path is at most so long."""
        resolution = LIGHT_SPEED / max(np.ptp(self._offsets), 1)
        lengths = np.linspace(-0.3 * resolution, longest + 0.3 * resolution, 64 + int(4 * longest / resolution))
        vectors, sizes, _ = np.linalg.svd(self._waves(lengths).astype(complex), full_matrices=False)
        return vectors[:, sizes > WEAKEST_DELAY * sizes[0]].astype(np.complex64)

    def _subarray(self, group: Array | slice, antennas: Array) -> _Subarray:
        centre = antennas.mean(axis=0)
        delay = angle = np.ones((1, len(self._places)), np.complex64)
        if self._has_delay:
            tiles = np.array_split(self._excess(centre), len(self._places) // TILE + 1)
            delay = np.hstack([adjoint(self.delay_basis) @ self._waves(tile) for tile in tiles])
        if self.has_angle:
            angle = phasors(-distances(antennas, self._places) / self.wavelength)
        return _Subarray(group, *(each / np.linalg.norm(each, axis=0) for each in (delay, angle)))

    def coherence(self, first: Array, second: Array | slice = slice(None)) -> Array:
        """The squared correlation between the steering vectors of two lists of cells, (first, second)."""
        return np.mean([squared(each.correlations(first, second)) for each in self._subarrays], axis=0)

    def _cover(self) -> Array:
        """Choose centres by farthest-point sampling."""
        centres = [self._subarrays[0].delay.shape[1] // 2]
        best = self.coherence(np.array(centres))[0]
        while best.min() < COVERED and len(centres) < MOST_BEAMS:
            centres.append(int(best.argmin()))
            best = np.maximum(best, self.coherence(np.array(centres[-1:]))[0])
        return np.array(centres)

    def interpolation(self) -> tuple[Array, Array]:
        """Each cell's nearest beams, nearest first, and their weights. Both are (cells, NEAREST_BEAMS)."""
        nearest, weights = [], []
        for cells in np.array_split(np.arange(len(self._places)), len(self._places) // TILE + 1):
            coherence = np.pad(self.coherence(cells, self.centres), [(0, 0), (0, NEAREST_BEAMS - 1)])
            order = np.argsort(-coherence, axis=1, kind="stable")[:, :NEAREST_BEAMS]
            best = np.take_along_axis(coherence, order, axis=1)
            nearness = (best / best[:, :1].clip(1e-9)) ** NEARNESS_EXPONENT
            nearest.append(order.clip(None, len(self.centres) - 1))
            weights.append(nearness / nearness.sum(axis=1, keepdims=True).clip(1e-9))
        return np.concatenate(nearest), np.concatenate(weights)

    @cached_property
    def _steering(self) -> list[tuple[Array, Array]]:
        """Each subarray's conjugate steering vectors, (rows, beams), and their Gram matrix."""
        found = []
        for each in self._subarrays:
            vectors = (each.delay[:, None, self.centres] * each.angle[:, self.centres]).reshape(-1, len(self.centres))
            found.append((vectors.conj(), vectors.T @ vectors.conj()))
        return found

    def power(self, spectrum: Array) -> tuple[Array, int]:
        """Beamform (rates, delays, antennas, user antennas) to (rates, beams). Also give the number of looks.

        The axes that are not steered are separate looks, whose powers are averaged. So they need no calibration.
        """
        steered = [1] * self._has_delay + [2] * self.has_angle
        order = 0, *(axis for axis in (1, 2, 3) if axis not in steered), *steered
        total, looks = np.zeros((len(spectrum), len(self.centres)), np.float32), 0
        for each, (steering, gram) in zip(self._subarrays, self._steering, strict=True):
            outputs = spectrum[:, :, each.antennas].transpose(order).reshape(-1, len(steering)) @ steering
            outputs = outputs.reshape(len(spectrum), -1, len(gram))
            total += _clean(outputs, gram) if self.has_angle else squared(outputs).sum(axis=1)
            looks += outputs.shape[1]
        return total / looks, looks


def _clean(outputs: Array, gram: Array) -> Array:
    """The CLEAN algorithm on beam outputs (rates, looks, beams), so that sidelobes do not hide a fainter person.

    At each rate, the strongest echoes are projected out in turn, and put back as narrow lobes beside the residual.
    """
    rates, residual = np.arange(len(outputs)), squared(outputs).sum(axis=1)
    lobes, unmasked = np.zeros_like(residual), np.ones_like(residual)
    directions: list[Array] = []  # by Gram-Schmidt, each as its correlations with the beams
    for _ in range(CANCELLED):
        peak = residual.argmax(axis=1)
        lobes += residual[rates, peak, None] * squared(gram[peak]) ** LOBE_EXPONENT
        direction = gram[peak] - sum(each[rates, peak, None].conj() * each for each in directions)
        norm = np.sqrt(direction[rates, peak, None].real.clip(1e-3))
        directions.append(direction := direction / norm)
        outputs = outputs - (outputs[rates, :, peak] / norm)[..., None] * direction[:, None]
        unmasked -= squared(direction)
        residual = squared(outputs).sum(axis=1) * (1 + SEEN_THROUGH) / (unmasked.clip(0) + SEEN_THROUGH)
    return lobes + RESIDUAL_WEIGHT * residual


def _groups(antennas: Array, wavelength: float) -> list[Array | slice]:
    """Split an array into subarrays of neighbouring antennas."""
    groups: list[Array | slice] = []
    left = np.arange(len(antennas))
    while len(left):
        gaps = distances(antennas[left[:1]], antennas[left])[0]
        near = np.argsort(gaps, kind="stable")[:SUBARRAY_ANTENNAS]
        groups.append(group := np.sort(left[near[gaps[near] <= SUBARRAY_WAVELENGTHS * wavelength]]))
        left = np.setdiff1d(left, group)
    return groups
