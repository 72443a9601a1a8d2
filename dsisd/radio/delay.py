"""The delay that best lines one channel up with another."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Model


def tone_offsets(model: Model, subcarriers: int) -> Array:
    """ω, scaled to span 1. Without frequencies, the tones' numbers give it."""
    if model.frequencies is not None:
        places = model.frequencies.astype(float)
    elif model.ofdm is not None:
        places = np.fft.fftfreq(model.ofdm.fft)[list(model.ofdm.data_tones)]
    else:
        places = np.arange(subcarriers, dtype=float)
    return (places - places.mean()) / (np.ptp(places) or 1.0)


def best_delays(correlation: Array, offsets: Array) -> Array:
    """The τ that maximises |Σ c exp(jωτ)| for each row c: the best on a grid, and then Newton's steps."""
    if len(offsets) == 1:
        return np.zeros(len(correlation))
    step = np.pi / 4
    reach = min(round(4 / np.diff(np.sort(offsets)).min()), 512)  # further out, delays repeat
    grid = step * np.arange(-reach, reach)
    delays = grid[abs(correlation @ np.exp(1j * np.outer(offsets, grid))).argmax(axis=1)]
    for _ in range(4):
        turned = correlation * np.exp(1j * np.outer(delays, offsets))
        total, first, second = (turned @ offsets**power for power in range(3))
        slope, curvature = -(total.conj() * first).imag, (total.conj() * second).real - squared(first)
        delays += np.divide(slope, curvature, out=np.zeros_like(slope), where=curvature > 0).clip(-step, step)
    return delays
