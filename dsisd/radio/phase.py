"""A smooth phase track through noisy correlations.

The model is φ(t) = a + b·t + a random walk, seen through z_t with log-likelihood ∝ Re(z_t·exp(−jφ(t))). A rough
unwrapped track makes that a linear problem, which a Kalman smoother solves. The sizes of the drift, the walk and
the noise all come from the data, by marginal likelihood, so a steady phase is given a constant.

Inside this module, time is the first axis and runs from 0 to 1.
"""

from collections.abc import Iterator

import numpy as np

from dsisd.arrays import Array, squared

TINY = 1e-12  # against weights whose mean is 1
WALK_EVIDENCE = 1.5  # the log-likelihood that a walk must gain before it is believed
HALF_WINDOWS = (32, 8, 2)


def follow_phase(correlations: Array, times: Array) -> Array:
    """Unwrapped phases in radians, (..., T), from complex `correlations` (..., T) taken at `times` (T,).

    A correlation's angle is the measurement and its size the weight, in any unit; zero is no measurement, and the
    track carries on through it. Each leading index is independent, and one with no measurement gets zeros.
    """
    if correlations.size == 0:
        return np.zeros(correlations.shape)
    order = np.argsort(times, kind="stable")
    time = np.asarray(times, float)[order]
    time = (time - time[0]) / (np.ptp(time) or 1.0)
    values = correlations.reshape(-1, len(time)).T[order].astype(complex)
    size = abs(values).mean(axis=0)
    values /= np.where(size > 0, size, 1)
    weights = abs(values)

    track = _rough_track(values, time)
    measured = _linearised(values, track)
    walk = _likeliest_walk(measured, weights, time)
    track = _smooth(_linearised(values, _smooth(measured, weights, time, walk)), weights, time, walk)
    track -= 2 * np.pi * np.round(track[0] / (2 * np.pi))
    return track[np.argsort(order)].T.reshape(correlations.shape)


def _rough_slope(values: Array, time: Array) -> Array:
    """The periodogram's peak, under a prior for slow drift that keeps a weak signal from locking onto noise."""
    step = max(float(np.median(np.diff(time))) if len(time) > 1 else 1.0, 1 / (8 * len(time)))
    slots, firsts = np.unique(np.round(time / step).astype(int), return_index=True)
    even = np.zeros((values.shape[1], 2 ** int(np.ceil(np.log2(3 * (slots[-1] + 1))))), np.complex64)
    even[:, slots] = np.add.reduceat(values, firsts).T
    power = squared(np.fft.fft(even))
    slopes = 2 * np.pi * np.fft.fftfreq(even.shape[1], step)
    total = squared(values).sum(axis=0)
    noise = np.maximum(total - power.max(axis=1) / len(time), 1e-3 * total)
    return slopes[np.argmax(power - noise[:, None] * 1.5 * np.log1p(slopes**2), axis=1)]


def _rough_track(values: Array, time: Array) -> Array:
    """A line, or an unwrapped moving average about it where that clearly predicts each value better."""
    line = time[:, None] * _rough_slope(values, time)
    level = values * np.exp(-1j * line)
    sums = np.concatenate([np.zeros_like(level[:1]), level.cumsum(axis=0)])
    measured, index = values != 0, np.arange(len(time))
    total = abs(values).sum(axis=0)
    # Noise alone must not pick a short window, whose unwrapping would slip whole turns.
    margin = np.maximum(1 - 2 / np.sqrt(np.maximum(measured.sum(axis=0), 1)), 0.25)
    best, misfit = np.broadcast_to(sums[-1], level.shape), (total - abs(sums[-1])) * margin
    for half in HALF_WINDOWS:
        local = sums[np.minimum(index + half + 1, len(time))] - sums[np.maximum(index - half, 0)]
        others = local - level
        error = total - ((level * others.conj()).real / (abs(others) + 1e-9)).sum(axis=0)
        best, misfit = np.where(error < misfit, local, best), np.minimum(error, misfit)
    latest = np.maximum.accumulate(np.where(measured, index[:, None], measured.argmax(axis=0)))
    angles = np.angle(np.take_along_axis(best, latest, axis=0))
    angles[1:] -= 2 * np.pi * np.round(np.diff(angles, axis=0) / (2 * np.pi)).cumsum(axis=0)
    return line + angles


def _linearised(values: Array, track: Array) -> Array:
    """Measurements of the phase, by a step of Fisher scoring. Unlike plain angles, they waste nothing at low SNR."""
    residual = values * np.exp(-1j * track)
    size = abs(values) + TINY
    coherence = np.maximum(residual.real.sum(axis=0) / size.sum(axis=0), 0.1)
    return track + residual.imag / (size * coherence)


def _filter(measured: Array, weights: Array, time: Array, walk: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Kalman-filter a level whose variance grows by `walk` over the span, in units of the noise at weight 1.

    It runs on the measurements and on time itself, stacked on a first axis, so that any slope can be taken out
    afterwards. Each step yields the innovations, their gain, and the precision before the update.
    """
    level, precision = np.zeros((2, *walk.shape)), np.full(walk.shape, TINY)
    level[0] = measured[0]
    for value, weight, now, gap in zip(measured, weights, time, np.diff(time, prepend=0), strict=True):
        precision = precision / (1 + precision * (walk * gap))
        innovation = -level
        innovation[0] += value
        innovation[1] += now
        gain = weight / (precision + weight)
        yield innovation, gain, precision
        level += gain * innovation
        precision = precision + weight


def _regress(moments: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The slope, its precision in units of the noise, and the noise, from whitened sums Σyy, Σyt and Σtt."""
    yy, yt, tt = moments
    slope = yt / (tt + 1e-6)
    return slope, tt + 1e-6, np.maximum(yy - slope * yt, TINY) / _freedom(weights)


def _freedom(weights: Array) -> Array:
    return np.maximum(np.count_nonzero(weights, axis=0) - 2, 1)


def _likeliest_walk(measured: Array, weights: Array, time: Array) -> Array:
    """From none at all to one that outruns the noise at every step, by restricted likelihood."""
    count = len(time)
    walks = np.array([0, *np.geomspace(8 / count, 30 * count, 3 + int(np.log(count))), 1000 * count])
    candidates = np.repeat(walks[:, None], measured.shape[1], axis=1)
    moments, spread = np.zeros((3, *candidates.shape)), np.zeros(candidates.shape)
    steps = _filter(measured, weights, time, candidates)
    for weight, (innovation, gain, precision) in zip(weights, steps, strict=True):
        whitened = innovation * (gain * precision)
        moments[:2] += whitened[0] * innovation
        moments[2] += whitened[1] * innovation[1]
        spread += np.log1p(weight / precision)
    _, certainty, noise = _regress(moments, weights)
    cost = (_freedom(weights) * np.log(noise) + spread + np.log(certainty)) / 2
    cost[0] -= WALK_EVIDENCE
    return walks[cost.argmin(axis=0)]


def _smooth(measured: Array, weights: Array, time: Array, walk: Array) -> Array:
    innovations, gains, precisions = map(np.array, zip(*_filter(measured, weights, time, walk), strict=True))
    y, t = innovations.swapaxes(0, 1)
    slope, certainty, noise = _regress((np.array([y * y, y * t, t * t]) * (gains * precisions)).sum(axis=1), weights)
    # Empirical Bayes: a slope within its own error bar is dropped, and a clear one is kept whole.
    slope *= np.maximum(1 - noise / (slope**2 * certainty + TINY**2), 0)
    line = time[:, None] * slope
    level = measured - line - (1 - gains) * (y - slope * t)
    pull = 1 / (1 + (precisions + weights)[:-1] * walk * np.diff(time)[:, None])
    for step in reversed(range(len(time) - 1)):
        level[step] += pull[step] * (level[step + 1] - level[step])
    return line + level
