"""Antenna positions and the paths between them."""

import numpy as np
from numpy.typing import ArrayLike

from dsisd.arrays import Array

LIGHT_SPEED = 299_792_458.0


def in_space(positions: ArrayLike, z: float = 0.0) -> Array:
    """(n, 2) or (n, 3) positions as (n, 3), at height z where they give none."""
    given = np.asarray(positions, dtype=float)
    return given if given.shape[-1] == 3 else np.column_stack([given, np.full(len(given), z)])


def linear_array(centre: ArrayLike, angle_deg: float, spacing: float, count: int) -> Array:
    """Evenly spaced antennas on a level line through `centre`, which runs `angle_deg` anticlockwise from +x.

    The result is (count, 2) or (count, 3), as `centre` is.
    """
    middle = np.asarray(centre, dtype=float)
    angle = np.deg2rad(angle_deg)
    direction = np.array([np.cos(angle), np.sin(angle), 0.0])[: len(middle)]
    return middle + spacing * (np.arange(count) - (count - 1) / 2)[:, None] * direction


def distances(antennas: Array, points: Array) -> Array:
    """The distance from each antenna to each point, (antennas, points)."""
    return np.sqrt(sum((antennas[:, None, axis] - points[None, :, axis]) ** 2 for axis in range(3)))


def path_matrix(antennas: Array, points: Array, frequencies: Array) -> Array:
    """The paper's P = exp(−jkr)/(4πr), as (frequencies, antennas, points)."""
    distance = distances(antennas, points)
    wavenumbers = 2 * np.pi * np.asarray(frequencies)[:, None, None] / LIGHT_SPEED
    return np.exp(-1j * wavenumbers * distance) / (4 * np.pi * distance)
