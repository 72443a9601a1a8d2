"""A station's inner loops. Samples are complex64 (time, antennas), and each lane holds a window of them."""

import math

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.fourier import transform
from dsisd.simd.lanes import (
    WIDTH,
    Array,
    Lanes,
    choose,
    conj,
    gather,
    gather_at,
    greater,
    like,
    load,
    prefetch,
    real,
    root,
    scatter,
    squared,
    store,
    total,
)

SILENT = 1e-35  # the power under which an antenna counts as silent
BAND = 8  # bins of a window, over which a channel is taken to be flat
MOST_COMPARED = 8  # antennas whose spectra are compared with their neighbours'


@kernel("c8:1 i8 c8:2 f4:1 c8:2*")
def lag_sums(samples: Array, antennas: int, products: Array, energies: Array, recent: Array) -> None:
    """Σ d(t + lag) d(t)* for the lags 16 and 64, and Σ |d(t)|², over each 16 samples and all antennas.

    d(t) = y(t + 2) − y(t) has no DC. `samples` is flat, and reaches 66 past the last block. `recent` is
    (8, 2 · antennas).
    """
    for ahead in range(len(energies) + 4):
        block, start = ahead - 4, 16 * antennas * ahead
        near = far = like(0, samples)
        energy = like(0, energies)
        for part in range(2 * antennas):
            at = start + WIDTH * part
            prefetch(samples, at + 512)
            newest = recent[ahead & 7, part] = load(samples, at + 2 * antennas) - load(samples, at)
            own = recent[block & 7, part]
            near += recent[block + 1 & 7, part] * conj(own)
            far, energy = far + newest * conj(own), energy + squared(own)
        if block >= 0:
            products[0, block], products[1, block], energies[block] = total(near), total(far), total(energy)


@kernel("c8:1 f4:1 i8 i8 f4:1")
def coherence(products: Array, energies: Array, width: int, lag: int, found: Array) -> None:
    """The size of the sum of so many products, over the greater of their energy and that `lag` blocks later.

    There are no running sums, whose rounding would depend on where an excerpt began.
    """
    for block in range(0, len(found), WIDTH):
        product, early, late = like(0, products), like(0, energies), like(0, energies)
        for at in range(block, block + width):
            product += load(products, at)
            early, late = early + load(energies, at), late + load(energies, at + lag)
        store(root(squared(product / greater(greater(early, late), SILENT))), found, block)


@helper
def _cut(samples: Array, cuts: tuple[Array, ...], row: int, antenna: int, order: Array, work: Array) -> Lanes:
    """work[order[n]] = (y[first + n] − dc) · start · stepⁿ. Returns 1 in the lanes that hold any sample, else 0.

    `cuts` are each row's first, as an index into the flat samples, its start and step, and its antennas' dc.
    """
    firsts, starts, steps, dc = cuts
    phasor, step, level, largest = (
        gather(starts, row),
        gather(steps, row),
        gather(dc, row, antenna),
        real(like(0, work)),
    )
    for at in range(len(order)):
        values = gather_at(samples, firsts, row, at * samples.shape[1] + antenna)
        largest = greater(squared(values), largest)
        work[order[at]], phasor = (values - level) * phasor, phasor * step
    return choose(largest > 0, real(like(1, work)), 0)


@kernel("c8:2 i8:1 c8:1 c8:1 c8:2 u8:1 c8:3 c8:1*")
def cut_windows(
    samples: Array, firsts: Array, starts: Array, steps: Array, dc: Array, order: Array, windows: Array, work: Array
) -> None:
    """Fill windows[r, a] as `_cut` does. A window in which nothing was recorded stays zero."""
    for row in range(0, len(firsts), WIDTH):
        for antenna in range(samples.shape[1]):
            recorded = _cut(samples, (firsts, starts, steps, dc), row, antenna, order, work)
            for at in range(len(order)):
                scatter(work[at] * recorded, windows, row, antenna, at)


@kernel("c8:2 i8:1 c8:1 c8:1 c8:2 u8:1 c8:1 u8:1 c8:3 c8:1*")
def cut_spectra(
    samples: Array,
    firsts: Array,
    starts: Array,
    steps: Array,
    dc: Array,
    order: Array,
    twiddles: Array,
    bins: Array,
    spectra: Array,
    work: Array,
) -> None:
    """spectra[r, a] is the unitary DFT of the window that `cut_windows` would give, at these bins."""
    for row in range(0, len(firsts), WIDTH):
        for antenna in range(samples.shape[1]):
            recorded = _cut(samples, (firsts, starts, steps, dc), row, antenna, order, work)
            scale = recorded * np.float32(1 / math.sqrt(len(order)))
            transform(work, twiddles)
            for tone in range(len(bins)):
                scatter(work[bins[tone]] * scale, spectra, row, antenna, tone)


@kernel("c8:2 i8:1 c8:1 c8:1 c8:2 u8:1 c8:1 c8:1 f4:2 c8:2 f4:2 c8:2* f4:2*")
def match_training(
    samples: Array,
    firsts: Array,
    starts: Array,
    steps: Array,
    dc: Array,
    order: Array,
    twiddles: Array,
    template: Array,
    profile: Array,
    repeats: Array,
    figures: Array,
    work: Array,
    sums: Array,
) -> None:
    """With m each antenna's window at unit power, filtered by the spectrum `template`: Σ |m(t)|² and Σ m(t)* m(t + 64).

    `figures` gets how many antennas were live, and the sum of how alike neighbours' spectra are within bands.
    `work` is (4, twice the window), and `sums` (2, window).
    """
    size, spectrum, matched, before, repeated = len(twiddles), work[0], work[1], work[2], work[3]
    for row in range(0, len(firsts), WIDTH):
        live = similarity = like(0, sums)
        for at in range(size):
            sums[0, at], repeated[at] = like(0, sums), like(0, work)
        for antenna in range(samples.shape[1]):
            recorded = _cut(samples, (firsts, starts, steps, dc), row, antenna, order, spectrum)
            power = shared = whole = like(0, sums)
            for at in range(size):
                power += squared(spectrum[at])
            power = greater(recorded * power / size, SILENT)
            scale, live = recorded / root(power), live + choose(power > 2 * SILENT, like(1, sums), 0)
            transform(spectrum, twiddles)
            for band in range(size // BAND):
                product, energy = like(0, work), like(0, sums)
                for at in range(band * BAND, band * BAND + BAND):
                    value = spectrum[at] * scale
                    product, energy = product + value * conj(before[at]), energy + squared(value)
                    before[at], matched[order[at]] = value, conj(value * template[at])  # so that the DFT inverts
                shared, whole, sums[1, band] = shared + squared(product), whole + energy * sums[1, band], energy
            if 0 < antenna < MOST_COMPARED:
                similarity += shared / greater(whole, 1e-30)
            transform(matched, twiddles)
            for at in range(profile.shape[1]):
                sums[0, at] += squared(matched[at])
            for at in range(repeats.shape[1]):
                repeated[at] += matched[at] * conj(matched[at + 64])
        for at in range(profile.shape[1]):
            scatter(sums[0, at], profile, row, at)
        for at in range(repeats.shape[1]):
            scatter(repeated[at], repeats, row, at)
        scatter(live, figures, row, 0)
        scatter(similarity, figures, row, 1)


@kernel("c8:2 i8:1 c8:1 c8:1")
def derotate(values: Array, bins: Array, starts: Array, steps: Array) -> None:
    """values[r, k] *= starts[r] · steps[r] ** (bins[k] − bins[0]), for ascending whole bins."""
    for row in range(0, len(values), WIDTH):
        phasor, step, at = gather(starts, row), gather(steps, row), bins[0]
        for tone in range(len(bins)):
            while at < bins[tone]:
                phasor, at = phasor * step, at + 1
            scatter(gather(values, row, tone) * phasor, values, row, tone)


@helper
def _limited(value: np.float32, limit: np.float32) -> np.float32:
    return value if abs(value) <= limit else limit if value > 0 else -limit if value < 0 else limit - limit


@kernel("c8:2 u8:1 f4:2 i8:1 f8 c8:2")
def scale_data(matched: Array, tones: Array, scales: Array, owners: Array, most: float, values: Array) -> None:
    """values[r, k] = matched[r, tones[k]] · scales[owner, k], with each part within ±`most`, and NaN as 0."""
    limit = np.float32(most)
    for row in range(len(values)):
        for tone in range(len(tones)):
            value, scale = matched[row, tones[tone]], scales[np.uint64(owners[row]), tone]
            one, other = value.real * scale, value.imag * scale
            if not (abs(one) <= limit and abs(other) <= limit):
                one, other = _limited(one, limit), _limited(other, limit)
            values[row, tone] = complex(one, other)


@kernel("c8:2 f8:2 f8:1 f8:1 i8:1 f8:2 f8:1 f8:1 f8:2")
def track_phase(
    matched: Array,
    gains: Array,
    bins: Array,
    times: Array,
    edges: Array,
    priors: Array,
    phases: Array,
    slopes: Array,
    kept: Array,
) -> None:
    """The phase φ(t) + k·s(t) of known tones, where matched[r, k] ≈ gains[p, k] · exp(j(φ + k·s)) with noise of that
    variance, in packet p's rows from edges[p].

    Two Kalman filters, each of a value and its rate, follow the phase at the tones' centre of gravity and the slope
    about it. The phase is smoothed backwards. The slope is its last rate times the time, since a clock is steady and
    its value at time 0 is only the channel's error. `priors` are (packets, 4): the variances of the phase's rate and of
    the slope's, and the variances that the phase and its rate gain in unit time. `kept` is (rows, 5).
    """
    for packet in range(len(gains)):
        weight = moment = square = 1e-12
        for tone in range(len(bins)):
            weight += gains[packet, tone]
            moment += gains[packet, tone] * bins[tone]
            square += gains[packet, tone] * bins[tone] ** 2
        centre = moment / weight
        spread = max(square - moment * centre, 1e-12)
        walk, wander = priors[packet, 2], priors[packet, 3]
        phase = cfo = slope = drift = before = pr = sr = 0.0
        pp, rr, ss, dd = 0.25 / weight, priors[packet, 0], 0.25 / spread, priors[packet, 1]
        for row in range(edges[packet], edges[packet + 1]):
            gap, before = times[row] - before, times[row]
            phase, slope = phase + cfo * gap, slope + drift * gap
            pp, pr, rr = pp + gap * (2 * pr + gap * rr + walk), pr + gap * rr, rr + gap * wander
            ss, sr = ss + gap * (2 * sr + gap * dd), sr + gap * dd
            common = tilt = 0.0
            for tone in range(len(bins)):
                angle, value = phase + slope * (bins[tone] - centre), matched[row, tone]
                error = value.imag * math.cos(angle) - value.real * math.sin(angle)
                common, tilt = common + error, tilt + error * (bins[tone] - centre)
            total, error = pp + 0.5 / weight, common / weight
            phase, cfo = phase + pp / total * error, cfo + pr / total * error
            pp, pr, rr = pp - pp * pp / total, pr - pp * pr / total, rr - pr * pr / total
            total, error = ss + 0.5 / spread, tilt / spread
            slope, drift = slope + ss / total * error, drift + sr / total * error
            ss, sr, dd = ss - ss * ss / total, sr - ss * sr / total, dd - sr * sr / total
            kept[row, 0], kept[row, 1], kept[row, 2], kept[row, 3], kept[row, 4] = phase, cfo, pp, pr, rr
        for row in range(edges[packet + 1] - 1, edges[packet] - 1, -1):
            if row < edges[packet + 1] - 1:
                gap, pp, pr, rr = times[row + 1] - times[row], kept[row, 2], kept[row, 3], kept[row, 4]
                qp, qr, qq = pp + gap * (2 * pr + gap * rr + walk), pr + gap * rr, rr + gap * wander
                off, fast, size = phase - kept[row, 0] - gap * kept[row, 1], cfo - kept[row, 1], qp * qq - qr * qr
                first, second = (qq * off - qr * fast) / size, (qp * fast - qr * off) / size
                phase = kept[row, 0] + (pp + gap * pr) * first + pr * second
                cfo = kept[row, 1] + (pr + gap * rr) * first + rr * second
            slopes[row] = drift * times[row]
            phases[row] = phase - centre * slopes[row]
