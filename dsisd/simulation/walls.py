"""A room's four walls, which are mirrors, by the method of images."""

from functools import cache
from itertools import product

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED, path_matrix
from dsisd.simulation.shadows import shadow_gain


@cache
def _rooms(bounces: int) -> Array:
    """The mirror rooms that a path with so many bounces can start in, (paths, 2), counted along x and y."""
    return np.array(
        [room for room in product(range(-bounces, bounces + 1), repeat=2) if sum(map(abs, room)) <= bounces]
    )


@cache
def _crossings(bounces: int) -> tuple[Array, Array]:
    """The rooms that each unfolded path may cross: the path's index (crossings,), and the room (crossings, 2)."""
    spans = [[range(min(count, 0), max(count, 0) + 1) for count in room] for room in _rooms(bounces)]
    rows = np.array([(path, *room) for path, span in enumerate(spans) for room in product(*span)])
    return rows[:, 0], rows[:, 1:]


class Walls:
    def __init__(self, corners: Array, reflection: float, frequencies: Array) -> None:
        """`corners` are the room's lowest and highest, (2, 3). A wave keeps the share `reflection` at each wall."""
        self._corners, self._reflection, self._frequencies = corners, reflection, frequencies
        self._carrier = float(frequencies.mean())

    def paths(self, antennas: Array, sources: Array, bounces: int) -> Array:
        """The path matrix of each mirror image of the sources, (paths, tones, antennas, sources)."""
        images = zip(self._losses(bounces), self._mirrored(sources, _rooms(bounces)), strict=True)
        return np.stack([loss * path_matrix(antennas, image, self._frequencies) for loss, image in images])

    def moving_paths(self, antennas: Array, sources: Array, gains: Array) -> Array:
        """The sum of the paths with up to one bounce, as complex64 (frames, tones, antennas, sources).

        `sources` are (frames, sources, 3), and the paths' `gains` are (paths, frames, antennas, sources).
        """
        gaps = antennas[:, None] - self._mirrored(sources, _rooms(1))[:, :, None]
        lengths = np.sqrt(gaps[..., 0] ** 2 + gaps[..., 1] ** 2 + gaps[..., 2] ** 2)
        sizes = gains * np.reshape(self._losses(1), (-1, 1, 1, 1)) / (4 * np.pi * lengths)
        # Single precision is several times as fast, and is enough once the carrier's whole cycles are taken out.
        at_carrier = -2 * np.pi * (lengths * (self._carrier / LIGHT_SPEED) % 1)
        detuning = (2 * np.pi / LIGHT_SPEED * (self._frequencies - self._carrier)).astype(np.float32)[:, None, None]
        real, imaginary = np.zeros((2, len(sources), len(detuning), *lengths.shape[2:]), np.float32)
        for size, start, length in np.stack([sizes, at_carrier, lengths], axis=1).astype(np.float32)[:, :, :, None]:
            phase = start - detuning * length
            real += size * np.cos(phase)
            imaginary += size * np.sin(phase)
        return real + 1j * imaginary

    def shadows(self, antennas: Array, sources: Array, body: Array, bounces: int) -> Array:
        """The gain of each path past one body, (paths, frames, antennas, sources).

        `sources` are (frames or 1, sources, 3), and `body` is (frames, 3). An unfolded path is straight, and meets the
        body's mirror image in each room that it crosses.
        """
        path, rooms = _crossings(bounces)
        images, bodies = self._mirrored(sources, _rooms(bounces))[path], self._mirrored(body, rooms)
        gains = shadow_gain(
            images[:, :, None], antennas[:, None], bodies[:, :, None, None], LIGHT_SPEED / self._carrier
        )
        return np.stack([gains[path == index].prod(axis=0) for index in range(path[-1] + 1)])

    def _losses(self, bounces: int) -> list[float]:
        return [(-self._reflection) ** int(met) for met in abs(_rooms(bounces)).sum(axis=1)]

    def _mirrored(self, points: Array, rooms: Array) -> Array:
        """The images of points (..., 3) in these rooms, (rooms, ..., 3)."""
        low, high = self._corners
        counts = np.column_stack([rooms, np.zeros(len(rooms))]).reshape(-1, *[1] * (points.ndim - 1), 3)
        return np.where(counts % 2, low + high - points, points) + counts * (high - low)
