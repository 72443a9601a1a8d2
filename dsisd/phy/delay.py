"""The delay that best lines one channel up with another."""

from functools import lru_cache

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Model

STEP = np.pi / 4
EARLIER = 0.6 * 2 * np.pi  # 0.6 over the bandwidth


def tone_offsets(model: Model, subcarriers: int) -> Array:
    """Each tone's offset ω from the centre, scaled to span 1. Tone numbers stand in for unknown frequencies."""
    if model.frequencies is not None:
        tones = model.frequencies.astype(float)
    elif model.spec.bins is not None:
        tones = model.spec.bins[: model.subcarriers].astype(float)
    else:
        tones = np.arange(subcarriers, dtype=float)
    return scaled_offsets(tones)


def scaled_offsets(tones: Array) -> Array:
    """The tones' offsets from their mean, scaled to span 1."""
    return (tones - tones.mean()) / (np.ptp(tones) or 1.0)


def best_delays(correlation: Array, offsets: Array) -> Array:
    """The τ that maximises |Σ c exp(jωτ)| for each row c: the best on a grid, and then Newton's steps."""
    if len(offsets) == 1:
        return np.zeros(len(correlation))
    grid, waves = _delay_grid(offsets.astype(float).tobytes())
    delays = grid[abs(correlation @ waves).argmax(axis=1)]
    powers = np.vander(offsets, 3, increasing=True).astype(complex)
    for _ in range(4):
        total, first, second = ((correlation * np.exp(1j * np.outer(delays, offsets))) @ powers).T
        slope, curvature = -(total.conj() * first).imag, (total.conj() * second).real - squared(first)
        delays += np.divide(slope, curvature, out=np.zeros_like(slope), where=curvature > 0).clip(-STEP, STEP)
    return delays


def first_path(channel: Array, offsets: Array) -> Array:
    """From (tones, ...) to (...): the tap a little before the strongest, where echoes disturb the direct path least."""
    if len(offsets) == 1:
        return channel[0]
    grid, waves = _delay_grid(offsets.astype(float).tobytes())
    strongest = grid[squared(waves.T @ channel.reshape(len(channel), -1)).sum(axis=1).argmax()]
    return np.tensordot(np.exp(1j * offsets * (strongest - EARLIER * (1 - 1 / len(offsets)))), channel, 1)


@lru_cache(maxsize=2)
def _delay_grid(packed_offsets: bytes) -> tuple[Array, Array]:
    """The delays to try and their phasors. They are cached, since a tracker asks for each frame and station."""
    offsets = np.frombuffer(packed_offsets)
    reach = min(round(4 / np.diff(np.sort(offsets)).min()), 512)  # further out, delays repeat
    grid = STEP * np.arange(-reach, reach)
    return grid, np.exp(1j * np.outer(offsets, grid))
