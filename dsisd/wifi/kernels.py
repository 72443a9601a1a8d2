"""The receiver's inner loops, on plain arrays. Samples are complex64 (time, antennas)."""

import math

import numpy as np

from dsisd.arrays import Array
from dsisd.compiled import kernel


@kernel
def lag_sums(parts: Array, antennas: int, products: Array, energies: Array) -> None:
    """Σ d(t + lag) d(t)* for the lags 16 and 64, and Σ |d(t)|², over each 16 samples and all antennas.

    d(t) = y(t + 2) − y(t) has no DC. `parts` is the samples as flat float32, and reaches 66 past the last block.
    """
    size, group = 32 * antennas, 64
    change = np.empty((group + 4) * size, np.float32)
    for first in range(0, len(energies), group):
        blocks = min(group, len(energies) - first)
        early, late = parts[first * size :], parts[first * size + 4 * antennas :]
        for index in range((blocks + 4) * size):
            change[index] = late[index] - early[index]
        for block in range(blocks):
            now, near, far = change[block * size :], change[(block + 1) * size :], change[(block + 4) * size :]
            near_real = near_imaginary = far_real = far_imaginary = energy = np.float32(0)
            for index in range(size // 2):
                real, imaginary = now[2 * index], now[2 * index + 1]
                energy += real * real + imaginary * imaginary
                near_real += near[2 * index] * real + near[2 * index + 1] * imaginary
                near_imaginary += near[2 * index + 1] * real - near[2 * index] * imaginary
                far_real += far[2 * index] * real + far[2 * index + 1] * imaginary
                far_imaginary += far[2 * index + 1] * real - far[2 * index] * imaginary
            products[0, first + block] = complex(near_real, near_imaginary)
            products[1, first + block], energies[first + block] = complex(far_real, far_imaginary), energy


@kernel
def cut_windows(
    samples: Array, origins: Array, turns: Array, dc: Array, owners: Array, times: Array, windows: Array
) -> None:
    """windows[r, a, n] = (y[o + t + n, a] − dc[a]) · exp(−jω(t + n)), with t = times[r] and its owner's o, ω and dc.

    A window of zeros, which is where nothing was recorded, stays one.
    """
    rows, antennas, size = windows.shape
    ramp, ramp_of = np.empty(size, np.complex64), -1
    for row in range(rows):
        owner = owners[row]
        if owner != ramp_of:
            step, turned, ramp_of = complex(math.cos(turns[owner]), -math.sin(turns[owner])), 1 + 0j, owner
            for n in range(size):
                ramp[n] = turned
                turned *= step
        first, angle = origins[owner] + times[row], turns[owner] * times[row]
        start = np.complex64(0)
        for n in range(size):
            if samples[first + n, 0] != 0 or samples[first + n, antennas - 1] != 0:
                start = np.complex64(complex(math.cos(angle), -math.sin(angle)))
                break
        heard = samples[first : first + size].reshape(-1)
        for antenna in range(antennas):
            level, window = dc[owner, antenna], windows[row, antenna]
            if antennas == 1:  # with no stride, the loop uses vector instructions
                for n in range(size):
                    window[n] = (heard[n] - level) * (ramp[n] * start)
            else:
                for n in range(size):
                    window[n] = (heard[np.uint64(n * antennas + antenna)] - level) * (ramp[n] * start)


@kernel
def combine(spectra: Array, weights: Array, owners: Array, bins: Array, matched: Array) -> None:
    """matched[r, k] = Σ_a weights[owner, a, k] · spectra[r, a, bins[k]]."""
    for row in range(len(matched)):
        own, spectrum = weights[owners[row]], spectra[row]
        for tone in range(len(bins)):
            total = np.complex64(0)
            for antenna in range(spectra.shape[1]):
                total += own[antenna, tone] * spectrum[antenna, np.uint64(bins[tone])]
            matched[row, tone] = total


@kernel
def turn_back(values: Array, bins: Array, phases: Array, slopes: Array) -> None:
    """values[r, k] *= exp(−j(phases[r] + slopes[r] · bins[k])), for ascending whole bins."""
    for row in range(len(values)):
        step = complex(math.cos(slopes[row]), -math.sin(slopes[row]))
        at, angle = bins[0], phases[row] + slopes[row] * bins[0]
        turned = complex(math.cos(angle), -math.sin(angle))
        for tone in range(len(bins)):
            while at < bins[tone]:
                turned, at = turned * step, at + 1
            values[row, tone] *= np.complex64(turned)


@kernel
def follow(
    matched: Array, gains: Array, bins: Array, times: Array, edges: Array, priors: Array, phases: Array, slopes: Array
) -> None:
    """The phase φ(t) + k·s(t) of known tones, where matched[r, k] ≈ gains[p, k] · exp(j(φ + k·s)) with noise of that
    variance, in packet p's rows from edges[p].

    Two Kalman filters, each of a value and its rate, follow the phase at the tones' centre of gravity and the slope
    about it. The phase is smoothed backwards. The slope is its last rate times the time, since a clock is steady and
    its value at time 0 is only the channel's error. `priors` are (packets, 4): the variances of the phase's rate and of
    the slope's, and the variances that the phase and its rate gain in unit time.
    """
    kept = np.empty((len(times), 5))
    for packet in range(len(gains)):
        weight = moment = square = 1e-12
        for tone in range(len(bins)):
            weight += gains[packet, tone]
            moment += gains[packet, tone] * bins[tone]
            square += gains[packet, tone] * bins[tone] ** 2
        centre = moment / weight
        spread = max(square - moment * centre, 1e-12)
        walk, wander = priors[packet, 2], priors[packet, 3]
        phase = pace = slope = drift = before = pr = sr = 0.0
        pp, rr, ss, dd = 0.25 / weight, priors[packet, 0], 0.25 / spread, priors[packet, 1]
        for row in range(edges[packet], edges[packet + 1]):
            gap, before = times[row] - before, times[row]
            phase, slope = phase + pace * gap, slope + drift * gap
            pp, pr, rr = pp + gap * (2 * pr + gap * rr + walk), pr + gap * rr, rr + gap * wander
            ss, sr = ss + gap * (2 * sr + gap * dd), sr + gap * dd
            common = tilt = 0.0
            for tone in range(len(bins)):
                angle, value = phase + slope * (bins[tone] - centre), matched[row, tone]
                error = value.imag * math.cos(angle) - value.real * math.sin(angle)
                common, tilt = common + error, tilt + error * (bins[tone] - centre)
            total, error = pp + 0.5 / weight, common / weight
            phase, pace = phase + pp / total * error, pace + pr / total * error
            pp, pr, rr = pp - pp * pp / total, pr - pp * pr / total, rr - pr * pr / total
            total, error = ss + 0.5 / spread, tilt / spread
            slope, drift = slope + ss / total * error, drift + sr / total * error
            ss, sr, dd = ss - ss * ss / total, sr - ss * sr / total, dd - sr * sr / total
            kept[row, 0], kept[row, 1], kept[row, 2], kept[row, 3], kept[row, 4] = phase, pace, pp, pr, rr
        for row in range(edges[packet + 1] - 1, edges[packet] - 1, -1):
            if row < edges[packet + 1] - 1:
                gap, pp, pr, rr = times[row + 1] - times[row], kept[row, 2], kept[row, 3], kept[row, 4]
                qp, qr, qq = pp + gap * (2 * pr + gap * rr + walk), pr + gap * rr, rr + gap * wander
                off, fast, size = phase - kept[row, 0] - gap * kept[row, 1], pace - kept[row, 1], qp * qq - qr * qr
                first, second = (qq * off - qr * fast) / size, (qp * fast - qr * off) / size
                phase = kept[row, 0] + (pp + gap * pr) * first + pr * second
                pace = kept[row, 1] + (pr + gap * rr) * first + rr * second
            slopes[row] = drift * times[row]
            phases[row] = phase - centre * slopes[row]


@kernel
def soft_values(parts: Array, gains: Array, step: float, places: Array, soft: Array) -> None:
    """Z's real parts are each axis's first bit. Each later one is a boundary times G, less the size of the last."""
    tones, axes, depth = places.shape
    for row in range(len(soft)):
        for tone in range(tones):
            for axis in range(axes):
                value, boundary = parts[row, 2 * tone + axis], gains[row, tone] * np.float32(step * (1 << depth))
                for level in range(depth):
                    soft[row, np.uint64(places[tone, axis, level])] = value
                    boundary *= np.float32(0.5)
                    value = boundary - abs(value)


@kernel
def likeness(first: Array, first_gains: Array, second: Array, second_gains: Array, trusted: float) -> float:
    """`dsisd.wifi.pooling` explains it. Arrays are (symbols, tones), and the first symbol's gains stand for all."""
    total = 0.0
    for tone in range(first.shape[1]):
        share, other_share = trusted / (trusted + first_gains[0, tone]), trusted / (trusted + second_gains[0, tone])
        own, theirs = 1 + first_gains[0, tone] * share, 1 + second_gains[0, tone] * other_share
        both, sizes, other_sizes, shared = own + theirs - 1, 0.0, 0.0, 0.0
        for row in range(len(first)):
            one, other = first[row, tone], second[row, tone]
            sizes, other_sizes = sizes + one.real**2 + one.imag**2, other_sizes + other.real**2 + other.imag**2
            shared += one.real * other.real + one.imag * other.imag
        sizes, other_sizes, shared = sizes * share**2, other_sizes * other_share**2, shared * share * other_share
        total += (sizes + other_sizes + 2 * shared) / both - sizes / own - other_sizes / theirs
        total += len(first) * math.log(own * theirs / both)
    return total


@kernel
def capacity(gains: Array, most: int) -> float:
    """The mean of log2(1 + G), with each at `most` bits or under."""
    product = 1.0
    for gain in gains:
        product *= min(1 + gain, 1 << most)
    return math.log2(product) / len(gains)


@kernel
def viterbi(soft: Array, signs: Array, starts: Array, counts: Array, bits: Array) -> None:
    """The likeliest input of a code of rate 1/2 and 64 states that starts and ends at zero, for each run of steps.

    `soft` has two values a step, positive for a 1. `signs` (2, 32) are the outputs for the input 0 from the first 32
    states, with the newest bit lowest. Both polynomials have their first and last taps, so all others follow from them.
    """
    longest = 0
    for count in counts:
        longest = max(longest, count)
    choices = np.empty(longest * 64, np.uint8)
    scores, fresh = np.empty(64, np.float32), np.empty(64, np.float32)
    first_signs, second_signs = signs[0], signs[1]
    for run in range(len(starts)):
        start, half = starts[run], signs.shape[1]
        for state in range(64):
            scores[state] = -1e30 if state else 0
        for step in range(counts[run]):
            first, second, base = soft[2 * (start + step)], soft[2 * (start + step) + 1], scores[0]
            for state in range(half):
                branch = first * first_signs[state] + second * second_signs[state]
                low, high = scores[state] - base, scores[np.uint64(state + 32)] - base
                fresh[np.uint64(2 * state)] = max(low + branch, high - branch)
                fresh[np.uint64(2 * state + 1)] = max(low - branch, high + branch)
                choices[np.uint64(64 * step + state)] = high - branch > low + branch
                choices[np.uint64(64 * step + 32 + state)] = high + branch > low - branch
            for state in range(2 * half):
                scores[state] = fresh[state]
        state = 0
        for step in range(counts[run] - 1, -1, -1):
            bits[start + step] = state & 1
            state = state >> 1 | 32 * (choices[64 * step + 32 * (state & 1) + (state >> 1)] > 0)
