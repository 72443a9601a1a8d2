"""The kernels of `dsisd.phy.phase`: the Kalman smoother, and the normal equations that feed it."""

import math

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import WIDTH, Array, conj, double, like, load, store

TINY = 1e-12  # negligible against weights whose mean is 1
WALK_EVIDENCE = 1.5  # the log-likelihood that a walk must gain before it is believed
HALF_WINDOWS = (32, 8, 2)


@helper
def _size(value: complex) -> float:
    return math.sqrt(value.real**2 + value.imag**2)


@helper
def _derotated(value: complex, angle: float) -> complex:
    return value * complex(math.cos(angle), -math.sin(angle))


@helper
def _rough_track(values: Array, time: Array, slope: float, sums: Array, track: Array) -> None:
    """A line, or an unwrapped moving average about it where that clearly predicts each value better."""
    count, sums[0], total, measured = len(time), 0j, 0.0, 0
    for at in range(count):
        sums[at + 1] = sums[at] + _derotated(values[at], slope * time[at])
        total, measured = total + _size(values[at]), measured + (values[at] != 0)
    # Noise alone must not pick a short window, whose unwrapping would slip whole turns.
    best, misfit = count, (total - _size(sums[count])) * max(1 - 2 / math.sqrt(max(measured, 1)), 0.25)
    for half in HALF_WINDOWS:
        error = total
        for at in range(count):
            own = sums[at + 1] - sums[at]
            others = sums[min(at + half + 1, count)] - sums[max(at - half, 0)] - own
            error -= (own * others.conjugate()).real / (_size(others) + 1e-9)
        if error < misfit:
            best, misfit = half, error
    angle, latest, before = 0.0, 0, 0j
    while latest < count - 1 and values[latest] == 0:
        latest += 1
    for at in range(count):
        latest = at if values[at] != 0 else latest
        local = sums[min(latest + best + 1, count)] - sums[max(latest - best, 0)]
        if local != before:
            found = math.atan2(local.imag, local.real)
            angle, before = found - math.tau * math.floor((found - angle) / math.tau + 0.5), local
        track[at] = slope * time[at] + angle


@helper
def _linearise(values: Array, weights: Array, track: Array, measured: Array) -> None:
    """Measurements of the phase, by a step of Fisher scoring. Unlike plain angles, they waste nothing at low SNR."""
    agreement = size = 0.0
    for at in range(len(values)):
        residual = _derotated(values[at], track[at])
        agreement, size = agreement + residual.real, size + weights[at] + TINY
        measured[at] = residual.imag / (weights[at] + TINY)
    for at in range(len(values)):
        measured[at] = track[at] + measured[at] / max(agreement / size, 0.1)


@helper
def _filter(measured: Array, weights: Array, time: Array, walk: float, steps: Array) -> tuple[float, float]:
    """Kalman-filter a level whose variance grows by `walk` over the span, in units of the noise at weight 1.

    It runs on the measurements and on time itself, so that any slope can be taken out afterwards. `steps` gets both
    levels and the precision after each update. It returns the slope, and the cost by restricted likelihood.
    """
    level, time_level, precision, before, used = measured[0], 0.0, TINY, 0.0, 0
    yy = yt = tt = logs = 0.0
    spread = 1.0
    for at in range(len(time)):
        weight, y, t = weights[at], measured[at] - level, time[at] - time_level
        precision /= 1 + precision * walk * (time[at] - before)
        gain = weight / (precision + weight)
        yy, yt, tt = yy + y * y * gain * precision, yt + y * t * gain * precision, tt + t * t * gain * precision
        spread *= 1 + weight / precision
        if spread > 1e200:
            logs, spread = logs + math.log(spread), 1.0
        level, time_level, precision, before = level + gain * y, time_level + gain * t, precision + weight, time[at]
        steps[0, at], steps[1, at], steps[2, at], used = level, time_level, precision, used + (weight != 0)
    slope_precision, dof = tt + 1e-6, max(used - 2, 1)
    slope = yt / slope_precision
    noise = max(yy - slope * yt, TINY) / dof
    # Empirical Bayes: a slope within its own error bar is dropped, and a clear one is kept whole.
    slope *= max(1 - noise / (slope**2 * slope_precision + TINY**2), 0)
    return slope, (dof * math.log(noise) + logs + math.log(spread * slope_precision)) / 2


@kernel("c16:2 f8:2 f8:1 f8:1 f8:1 f8:2 c16:1 f8:1 f8:2")
def smooth(
    values: Array,
    weights: Array,
    time: Array,
    slopes: Array,
    walks: Array,
    tracks: Array,
    sums: Array,
    measured: Array,
    steps: Array,
) -> None:
    """Smooth each row's phase from its rough slope, with the likeliest of the `walks`. The first walk is 0."""
    for row in range(len(values)):
        track, walk, least = tracks[row], 0.0, math.inf
        _rough_track(values[row], time, slopes[row], sums, track)
        for again in range(2):
            _linearise(values[row], weights[row], track, measured)
            for trial in range(len(walks) if again else 0, len(walks) + 1):
                slope, cost = _filter(measured, weights[row], time, walks[trial] if trial < len(walks) else walk, steps)
                if trial < len(walks) and cost - WALK_EVIDENCE * (trial == 0) < least:
                    walk, least = walks[trial], cost - WALK_EVIDENCE * (trial == 0)
            level = 0.0
            for at in range(len(time) - 1, -1, -1):
                own = steps[0, at] - slope * steps[1, at]
                pull = 1 / (1 + steps[2, at] * walk * (time[at + 1] - time[at])) if at + 1 < len(time) else 0.0
                level = own + pull * (level - own)
                track[at] = slope * time[at] + level


@kernel("c8:4 c8:4 c8:4 c16:4 c16:3 c16:2*")
def gain_equations(gram: Array, matched: Array, symbols: Array, normal: Array, right: Array, sums: Array) -> None:
    """normal[f, k, l, t] = Σ_s x_k* G_kl x_l and right[f, k, t] = Σ_s x_k* z_k. `sums` is (streams, streams + 1)."""
    frames, tones, streams, count = symbols.shape
    for frame in range(frames):
        for at in range(0, count, WIDTH):
            for row in range(streams):
                for column in range(streams + 1):
                    sums[row, column] = like(0, sums)
            for tone in range(tones):
                for row in range(streams):
                    own = conj(load(symbols, frame, tone, row, at))
                    sums[row, streams] += double(own * load(matched, frame, tone, row, at))
                    for column in range(row + 1):
                        other = load(symbols, frame, tone, column, at) * gram[frame, tone, row, column]
                        sums[row, column] += double(own * other)
            for row in range(streams):
                store(sums[row, streams], right, frame, row, at)
                for column in range(row + 1):
                    store(conj(sums[row, column]), normal, frame, column, row, at)
                    store(sums[row, column], normal, frame, row, column, at)
