"""A body's shadow, by knife-edge diffraction at the four edges of a screen: blockage model B of 3GPP TR 38.901."""

import numpy as np

from dsisd.arrays import Array

WIDTH, HEIGHT = 0.4, 1.7  # metres, of a person
_TINY = 1e-9  # keeps a quotient finite where an edge touches an antenna


def shadow_gain(starts: Array, ends: Array, bodies: Array, wavelength: float) -> Array:
    """The share of its amplitude that a straight path keeps, as float32. The three (..., 3) are broadcast together.

    The screen is upright, is centred on the body, and turns to face the path.
    """
    starts, ends, bodies = (np.moveaxis(points.astype(np.float32), -1, 0) for points in (starts, ends, bodies))
    (x, y, z), (body_x, body_y, body_z) = ([to[n] - starts[n] for n in range(3)] for to in (ends, bodies))
    x = x + _TINY  # An upright path needs some direction too.
    length = np.sqrt(x * x + y * y)
    x, y, slope = x / length, y / length, z / length
    along, across = body_x * x + body_y * y, body_y * x - body_x * y
    before = np.minimum(np.maximum(along, 0), length)
    after = length - before

    def edge(offset: Array) -> Array:
        """The model's F = atan(±π/2·√(π·detour/λ))/π, with the detour in a form that has no cancellation."""
        square = offset * offset + _TINY
        detour_by_square = 1 / (np.sqrt(before * before + square) + before) + 1 / (
            np.sqrt(after * after + square) + after
        )
        return np.arctan(offset * np.sqrt(np.pi**3 / 4 / wavelength * detour_by_square)) / np.pi

    above = body_z - slope * before
    covered = (edge(across + WIDTH / 2) - edge(across - WIDTH / 2)) * (
        edge(above + HEIGHT / 2) - edge(above - HEIGHT / 2)
    )
    # A body has depth, so its shadow fades as it passes the end of the path. A thin screen's would jump.
    within = np.minimum(np.maximum(np.minimum(along, length - along) / WIDTH + 0.5, 0), 1)
    return 1 - covered * within * within * (3 - 2 * within)
