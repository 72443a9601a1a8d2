"""The loops of the matched filter, the equaliser and the demapper. Their callers check the shapes."""

import numpy as np

from dsisd.simd import kernel
from dsisd.simd.lanes import WIDTH, Array, choose, conj, greater, imaginary, like, load, real, store

LEAST_GAIN, MOST_SINR = 1e-9, 1e7


@kernel("c8:4 c8:3 i8:1 c8:3")
def match(channels: Array, samples: Array, channel_of: Array, matched: Array) -> None:
    """Z = HᴴY, with the shapes that `matched_filter` gives."""
    _, streams, antennas, tones = channels.shape
    for row in range(len(samples)):
        for stream in range(streams):
            for tone in range(0, tones, WIDTH):
                summed = like(0, matched)
                for antenna in range(antennas):
                    channel = load(channels, channel_of[row], stream, antenna, tone)
                    summed += conj(channel) * load(samples, row, antenna, tone)
                store(summed, matched, row, stream, tone)


@kernel("c8:4 f4:4")
def gram(channels: Array, packed: Array) -> None:
    """Re G + Im G of G = HᴴH, with the shapes that `packed_gram` gives."""
    count, streams, antennas, tones = channels.shape
    for index in range(count):
        for row in range(streams):
            for column in range(row + 1):
                for tone in range(0, tones, WIDTH):
                    summed = like(0, channels)
                    for antenna in range(antennas):
                        left = conj(load(channels, index, row, antenna, tone))
                        summed += left * load(channels, index, column, antenna, tone)
                    store(real(summed) - imaginary(summed), packed, index, column, row, tone)
                    store(real(summed) + imaginary(summed), packed, index, row, column, tone)


@kernel("f4:1 c8:1 c8:1 f4:1")
def equalise_one(gains: Array, matched: Array, estimates: Array, sinr: Array) -> None:
    """With one stream, the unbiased estimate is Z / G, and its SINR is G."""
    for at in range(0, len(gains), WIDTH):
        gain = greater(load(gains, at), like(LEAST_GAIN, gains))
        store(load(matched, at) * (1 / gain), estimates, at)
        store(-greater(-gain, like(-MOST_SINR, gains)), sinr, at)


@kernel("f4:3 c8:2 c8:2 f4:2 c8:2 f4:2 c16:2")
def equalise(
    packed: Array, matched: Array, means: Array, variances: Array, estimates: Array, sinr: Array, work: Array
) -> None:
    """Each layer's unbiased estimate, with the others cancelled as far as their means and variances allow.

    With A = (GV + I)⁻¹ and μ = diag(AG), it is m + A(Z − Gm)/μ, and its noise is 1/μ − V. Each row of `work`
    holds GV + I, then G, then Z − Gm.
    """
    layers = matched.shape[1]
    last = 2 * layers
    for element in range(len(matched)):
        for row in range(layers):
            left = np.complex128(matched[element, row])
            for column in range(layers):
                ahead, back = np.float64(packed[element, row, column]), np.float64(packed[element, column, row])
                gram = complex(ahead + back, ahead - back) * 0.5
                work[row, column], work[row, layers + column] = gram * variances[element, column], gram
                left -= gram * means[element, column]
            work[row, row] += 1
            work[row, last] = left
        for pivot in range(layers):
            scale = 1 / max(work[pivot, pivot].real, 1.0)  # less than 1 only by G's own error
            for column in range(pivot + 1, last + 1):
                work[pivot, column] *= scale
            for row in range(layers):
                if row != pivot:
                    factor = work[row, pivot]
                    for column in range(pivot + 1, last + 1):
                        work[row, column] -= factor * work[pivot, column]
        for layer in range(layers):
            gain = work[layer, layers + layer].real
            estimates[element, layer], sinr[element, layer] = 0, 0
            if gain > LEAST_GAIN:
                estimates[element, layer] = means[element, layer] + work[layer, last] * (1 / gain)
                sinr[element, layer] = 1 / max(1 / gain - variances[element, layer], 1 / MOST_SINR)


@kernel("c8:2 f4:2 f8 f8 i8 u8:3 f4:2 f4:3")
def demap(
    estimates: Array, sinr: Array, unit: float, largest: float, exact: int, order: Array, llrs: Array, work: Array
) -> None:
    """LLRs for amplitudes that are the odd multiples of `unit`. `work` is shaped like `order`."""
    axes, levels, count = order.shape
    for row in range(len(estimates)):
        for at in range(0, count, WIDTH):
            values, weight = load(estimates, row, at), load(sinr, row, at) * np.float32(unit**2)
            for axis in range(axes):
                value = (imaginary(values) if axis else real(values)) * np.float32(1 / unit)
                for level in range(levels):
                    # A Gray code folds about each boundary. The rival point is the first beyond it.
                    half, distance = 1 << levels - 1 - level, greater(value, -value)
                    size = distance * np.float32(4)
                    for nearest in range(3, 2 * half * exact, 2):
                        rival = (distance * np.float32(2) - np.float32(nearest - 1)) * np.float32(nearest + 1)
                        size = greater(rival, size)
                    size = -greater(-size * weight, like(-largest, sinr))
                    store(choose(value < 0, -size, size), work, axis, level, at)
                    value = np.float32(half) - distance
        for axis in range(axes):
            for level in range(levels):
                for at in range(count):
                    llrs[row, order[axis, level, at]] = work[axis, level, at]
