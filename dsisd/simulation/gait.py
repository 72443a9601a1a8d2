"""A walking body, as five scatterers: a torso, two legs and two arms."""

import numpy as np

from dsisd.arrays import Array

STRIDE = 1.3  # metres in two steps, which is an adult's at about 1 m/s
# The parts are the torso, the left and right legs, and the left and right arms. A leg has twice an arm's surface.
SHARES = np.array([0.6, 0.4 / 3, 0.4 / 3, 0.2 / 3, 0.2 / 3])  # of the body's cross-section
ASIDE = np.array([0.0, 0.1, -0.1, 0.2, -0.2])  # metres to the left of the torso
# Each part's peak speed about the torso, over the torso's own. So a leg rests once in each stride, while the other
# moves at twice the torso's speed. An arm swings against the leg on its side.
SWINGS = np.array([0.0, 1.0, -1.0, -0.5, 0.5])
SLOW = 0.25  # metres a second, below which the limbs draw in, so that a sharp turn does not fling them round
_HARMONICS = 15


def body_parts(places: Array, velocities: Array, distances: Array) -> Array:
    """(..., parts, 3), from the torso's places (..., 3), its velocities (..., 2) and the metres walked (...)."""
    x, y = velocities[..., :1], velocities[..., 1:]
    speed = np.sqrt(x * x + y * y + SLOW**2)
    ahead = SWINGS * STRIDE / (2 * np.pi) * np.sin(2 * np.pi * distances[..., None] / STRIDE)
    offsets = [(ahead * x - ASIDE * y) / speed, (ahead * y + ASIDE * x) / speed, np.zeros_like(ahead)]
    return places[..., None, :] + np.stack(offsets, axis=-1)


class Odometer:
    """The length of Lissajous curves, whose velocities are top_speeds·cos(rates·t + phases), each (people, 2).

    The speed is periodic in both angles. Its Fourier series is integrated term by term, so no frame needs another.
    """

    def __init__(self, top_speeds: Array, rates: Array, phases: Array) -> None:
        squares = (top_speeds[..., None] * np.cos(np.pi * np.arange(_HARMONICS) / _HARMONICS)) ** 2
        speeds = np.sqrt(squares[:, 0, :, None] + squares[:, 1, None, :])
        self._weights = np.fft.fft2(speeds, norm="forward").real.reshape(-1, _HARMONICS**2)
        orders = 2 * np.fft.fftfreq(_HARMONICS, 1 / _HARMONICS)
        pairs = np.stack(np.meshgrid(orders, orders, indexing="ij")).reshape(2, -1)
        self._rates, self._phases = rates @ pairs, phases @ pairs

    def distances(self, times: Array) -> Array:
        """The metres walked from time 0 until `times`, which are (frames, people)."""
        half_turns = self._rates * times[..., None] / 2
        return times * (self._weights * np.cos(half_turns + self._phases) * np.sinc(half_turns / np.pi)).sum(axis=-1)
