"""The front end's passes over a frame of complex64 samples, (antennas, time). Each lane holds a window or a block."""

import math

import numpy as np

from dsisd.simd import kernel
from dsisd.simd.fourier import transform
from dsisd.simd.lanes import (
    WIDTH,
    Array,
    conj,
    double,
    gather_at,
    greater,
    greatest,
    like,
    load,
    scatter,
    squared,
    store,
    total,
)

ANTENNAS_IN_PRODUCT = 8  # so many shares of at least LEAST_LEFT can be multiplied without underflow
LEAST_LEFT = 1e-3


@kernel("c8:2 c16:1 f8:1")
def measure(samples: Array, means: Array, largest: Array) -> None:
    """Each antenna's mean, and the largest size squared."""
    peak = like(0, largest)
    for antenna in range(len(samples)):
        summed = like(0, means)
        for time in range(0, samples.shape[1], WIDTH):
            values = double(load(samples, antenna, time))
            summed, peak = summed + values, greater(squared(values), peak)
        means[antenna] = total(summed) * (1 / max(samples.shape[1], 1))
    largest[0] = greatest(peak)


@kernel("c8:2 i8 c16:1 f8:1")
def autocorrelate(samples: Array, distance: int, products: Array, power: Array) -> None:
    """Σ y(t + distance) y(t)* and Σ |y(t)|² over the antennas, with zeros past the end."""
    for time in range(0, samples.shape[1], WIDTH):
        product, size = like(0, products), like(0, power)
        for antenna in range(len(samples)):
            early = double(load(samples, antenna, time))
            product += double(load(samples, antenna, time + distance)) * conj(early)
            size += squared(early)
        store(product, products, time)
        store(size, power, time)


@kernel("c16:1 f8:1 i8 i8 f8 i8 i8 c16:1 f8:1 c16:1 f8:1")
def prefix_coherence(
    products: Array,
    power: Array,
    fft: int,
    prefix: int,
    floor: float,
    first: int,
    symbols: int,
    sums: Array,
    energies: Array,
    onward: Array,
    sizes: Array,
) -> None:
    """sizes[i] = |Σ c(first + i + k · period)| over so many symbols, where c(t) is the coherence of a prefix at t.

    `sums` and `energies` are one longer than `products`, and `onward` is as long as `sizes` and all those symbols.
    """
    period, time = fft + prefix, len(power)
    product, energy = 0j, 0.0
    for at in range(time + 1):
        sums[at], energies[at] = product, energy
        product, energy = product + products[min(at, time - 1)], energy + power[min(at, time - 1)]
    for index in range(len(onward) - 1, -1, -1):
        at, coherence = first + index, 0j
        if 0 <= at <= time - period:
            # A steady tone correlates at every sample, and a prefix only at its own.
            inside, outside = sums[at + prefix] - sums[at], sums[at + period] - sums[at + prefix]
            contrast = inside * (1 / prefix) - outside * (1 / fft)
            level = energies[at + period] - energies[at]
            # The products reach one FFT length past the symbol. Just before a clean burst, that is where their size is.
            if at + fft <= time - period:
                level = max(level, energies[at + fft + period] - energies[at + fft])
            coherence = contrast * (period / (level + period * floor))
        onward[index] = coherence + onward[index + period] if index + period < len(onward) else coherence
    for index in range(len(sizes)):
        value = onward[index] - onward[index + symbols * period]
        sizes[index] = math.sqrt(value.real**2 + value.imag**2)


@kernel("c8:2 i8:1 c8:2 i8 f8 u8:1 c8:1 f4:3 c8:1* c8:1* f4:2*")
def unmatched(
    samples: Array,
    starts: Array,
    responses: Array,
    fft: int,
    floor: float,
    order: Array,
    twiddles: Array,
    left: Array,
    spectrum: Array,
    work: Array,
    levels: Array,
) -> None:
    """The share of each window's energy that some waveforms do not match, multiplied up over groups of antennas.

    Windows have `fft` samples. Those at starts[b] + i go to left[group, b, i], by transforms of a block that holds them
    all. `responses` are the waveforms' spectra over its size, and `levels` is (3, block).
    """
    size, windows = len(twiddles), left.shape[2]
    for block in range(0, len(starts), WIDTH):
        for antenna in range(len(samples)):
            for at in range(size):
                values = gather_at(samples, starts, block, antenna * samples.shape[1] + at)
                spectrum[order[at]], levels[0, at], levels[1, at] = values, squared(values), like(0, levels)
            transform(spectrum, twiddles)
            for response in responses:
                for at in range(size):  # the conjugate's transform is the conjugate of the inverse
                    work[order[at]] = conj(spectrum[at]) * response[at]
                transform(work, twiddles)
                for at in range(windows):
                    levels[1, at] += squared(work[at])
            energy = double(like(0, levels)) + floor
            for at in range(fft - 1):
                energy += levels[0, at]
            for at in range(windows):
                energy += levels[0, at + fft - 1]
                share = greater(1 - levels[1, at] / like(energy, levels), LEAST_LEFT)
                levels[2, at] = levels[2, at] * share if antenna % ANTENNAS_IN_PRODUCT else share
                energy -= levels[0, at]
            if (antenna + 1) % ANTENNAS_IN_PRODUCT == 0 or antenna + 1 == len(samples):
                for at in range(windows):
                    scatter(levels[2, at], left[antenna // ANTENNAS_IN_PRODUCT], block, at)


@kernel("c8:2 i8:1 i8 u8:1 c8:1 c8:2 c8:1* c8:1*")
def tone_steps(
    samples: Array, starts: Array, gap: int, order: Array, twiddles: Array, steps: Array, work: Array, summed: Array
) -> None:
    """steps[k, w] = Σ Y(k + gap) Y(k)* over the antennas, for windows that are padded with as many zeros."""
    size = len(twiddles)
    for window in range(0, len(starts), WIDTH):
        for at in range(size):
            summed[at] = like(0, summed)
        for antenna in range(len(samples)):
            for at in range(size // 2):
                work[order[at]] = gather_at(samples, starts, window, antenna * samples.shape[1] + at)
                work[order[size // 2 + at]] = like(0, work)
            transform(work, twiddles)
            for at in range(gap):
                work[size + at] = work[at]
            for at in range(size):
                summed[at] += work[at + gap] * conj(work[at])
        for at in range(size):
            store(summed[at], steps, at, window)


@kernel("c8:2 i8:1 c8:1 c8:1 c8:1 u8:1 u8:1 c8:1 c8:3 c8:1*")
def window_tones(
    samples: Array,
    starts: Array,
    ramp: Array,
    phases: Array,
    leak: Array,
    bins: Array,
    order: Array,
    twiddles: Array,
    tones: Array,
    work: Array,
) -> None:
    """tones[k, a, w] = phases[w] · DFT(ramp · window w of antenna a)[bins[k]] − phases[w] · leak[k] · c_a.

    c_a is the mean over the windows of their DFT at bin 0. `phases` have size 1.
    """
    for antenna in range(len(samples)):
        centre = like(0, work)
        for window in range(0, len(starts), WIDTH):
            for at in range(len(ramp)):
                work[order[at]] = gather_at(samples, starts, window, antenna * samples.shape[1] + at) * ramp[at]
            transform(work, twiddles)
            phase = load(phases, window)
            centre += work[0] * squared(phase)
            for tone in range(len(bins)):
                store(work[bins[tone]] * phase, tones, tone, antenna, window)
        level = np.complex64(total(centre) * (1 / len(starts)))
        for tone in range(len(leak)):
            for window in range(0, len(starts), WIDTH):
                cleaned = load(tones, tone, antenna, window) - load(phases, window) * (leak[tone] * level)
                store(cleaned, tones, tone, antenna, window)
