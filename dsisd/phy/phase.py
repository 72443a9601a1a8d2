"""A smooth phase track through noisy correlations.

The model is φ(t) = a + b·t + a random walk, seen through z_t with log-likelihood ∝ Re(z_t·exp(−jφ(t))). A rough
unwrapped track makes that a linear problem, which a Kalman smoother solves. The sizes of the drift, the walk and
the noise all come from the data, by marginal likelihood, so a steady phase is given a constant.

Inside this module and its kernels, time runs from 0 to 1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, diagonal, energy, squared
from dsisd.phy import phase_kernels
from dsisd.simd.lanes import scratch


class _TimeGrid(NamedTuple):
    order: Array
    time: Array  # ascending
    slots: Array  # the slots of an even grid that hold any time
    firsts: Array  # the first time in each of those slots
    slopes: Array  # the phase slope at each of the grid's FFT bins
    penalties: Array  # the prior's penalty on each slope
    walks: Array  # the random walk's variances to try, from 0 to one that outruns the noise


def smooth_phase(correlations: Array, times: Array) -> Array:
    """Unwrapped phases in radians, (..., T), from complex `correlations` (..., T) taken at `times` (T,).

    A correlation's angle is the measurement and its size the weight, in any unit; zero is no measurement, and the
    track carries on through it. Each leading index is independent, and one with no measurement gets zeros.
    """
    if correlations.size == 0:
        return np.zeros(correlations.shape)
    grid, count = _time_grid(np.asarray(times, float).tobytes()), len(times)
    values = correlations.reshape(-1, count).take(grid.order, axis=1).astype(complex, copy=False)
    size = abs(values).mean(axis=1, keepdims=True)
    values *= 1 / np.where(size > 0, size, 1)
    tracks, work = np.empty(values.shape), (np.empty(count + 1, complex), np.empty(count), np.empty((3, count)))
    phase_kernels.smooth(values, abs(values), grid.time, _rough_slopes(values, grid), grid.walks, tracks, *work)
    tracks -= 2 * np.pi * np.rint(tracks[:, :1] / (2 * np.pi))
    return tracks.take(np.argsort(grid.order), axis=1).reshape(correlations.shape)


def user_phases(gram: Array, matched: Array, symbols: Array) -> Array:
    """Each user antenna's phase through the frame, from least-squares gains on the symbols that are not zero."""
    frames, tones, streams, count = symbols.shape
    if (gram.shape, matched.shape) != ((frames, tones, streams, streams), symbols.shape):
        raise ValueError(f"G of {gram.shape} and Z of {matched.shape} do not go with symbols of {symbols.shape}")
    normal, right = np.empty((frames, streams, streams, count), complex), np.empty((frames, streams, count), complex)
    given = (np.ascontiguousarray(each, np.complex64) for each in (gram, matched, symbols))
    phase_kernels.gain_equations(*given, normal, right, scratch(complex, streams, streams + 1))
    inverse = linear.inverse(normal.transpose(0, 3, 1, 2), 1e-6, share=1e-6)
    gains = np.einsum("ftkl,flt->fkt", inverse, right)
    return smooth_phase(gains / diagonal(inverse).swapaxes(1, 2), np.arange(count)).astype(np.float32)


@lru_cache(maxsize=4)
def _time_grid(packed: bytes) -> _TimeGrid:
    times = np.frombuffer(packed)
    order, count = np.argsort(times, kind="stable"), len(times)
    time = (times[order] - times.min()) / (np.ptp(times) or 1.0)
    step = max(float(np.median(np.diff(time))) if count > 1 else 1.0, 1 / (8 * count))
    slots, firsts = np.unique(np.round(time / step).astype(int), return_index=True)
    slopes = 2 * np.pi * np.fft.fftfreq(2 ** int(np.ceil(np.log2(3 * (slots[-1] + 1)))), step)
    walks = np.array([0, *np.geomspace(8 / count, 30 * count, 3 + int(np.log(count))), 1000 * count])
    return _TimeGrid(order, time, slots, firsts, slopes, 1.5 * np.log1p(slopes**2), walks)


def _rough_slopes(values: Array, grid: _TimeGrid) -> Array:
    """The periodogram's peak, under a prior for slow drift that keeps a weak signal from locking onto noise."""
    even = np.zeros((len(values), len(grid.slopes)), np.complex64)
    even[:, grid.slots] = values if len(grid.slots) == len(grid.time) else np.add.reduceat(values, grid.firsts, axis=1)
    power, total = len(grid.slopes) * squared(np.fft.fft(even, norm="ortho")), energy(values)
    noise = np.maximum(total - power.max(axis=1) / len(grid.time), 1e-3 * total)
    return grid.slopes[np.argmax(power - noise[:, None] * grid.penalties, axis=1)]
