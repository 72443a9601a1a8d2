"""The compiled loops of the NR receiver. Callers make sure of shapes and indices."""

import math

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import Array

OFFSET, SHRINK = 0.4, 0.12  # min-sum overstates a check's message by about the greater of these, and this share
LARGEST_MESSAGE = 1e4
_Index = np.uint64  # which spares Numba the test for a negative index, and so lets it use vector instructions


@kernel("f4:1 i8:1 i8:1 i8:1 i8 f4:2 f4:2 f4:2 u1:1")
def layered_min_sum(
    beliefs: Array,
    starts: Array,
    columns: Array,
    shifts: Array,
    most: int,
    messages: Array,
    rest: Array,
    levels: Array,
    odd: Array,
) -> None:
    """Improves one codeword's log p(0)/p(1) in place. `odd` (lifting,) ends as zeros if every check then holds.

    Row r of the base graph has the entries starts[r] to starts[r + 1]. `messages` are zeros for each of those, `rest`
    has room for a row's, and `levels` is (3, lifting).
    """
    lifting, least, second, sign = len(odd), levels[0], levels[1], levels[2]
    size, one = _Index(lifting), np.float32(1)
    for _ in range(most):
        for row in range(len(starts) - 1):
            first, degree = starts[row], starts[row + 1] - starts[row]
            for lane in range(size):
                least[lane], second[lane], sign[lane] = LARGEST_MESSAGE, LARGEST_MESSAGE, 1
            for entry in range(degree):
                base, shift = _Index(columns[first + entry] * lifting), _Index(shifts[first + entry])
                own, message = rest[entry], messages[first + entry]
                for lane in range(size - shift):
                    own[lane] = beliefs[base + shift + lane]
                for lane in range(shift):
                    own[size - shift + lane] = beliefs[base + lane]
                for lane in range(size):
                    value = own[lane] - message[lane]
                    own[lane], magnitude = value, abs(value)
                    greater = magnitude if magnitude > least[lane] else least[lane]
                    second[lane] = greater if greater < second[lane] else second[lane]
                    least[lane] = magnitude if magnitude < least[lane] else least[lane]
                    sign[lane] = -sign[lane] if value < 0 else sign[lane]
            for entry in range(degree):
                base, shift = _Index(columns[first + entry] * lifting), _Index(shifts[first + entry])
                own, message = rest[entry], messages[first + entry]
                for lane in range(size):
                    value = own[lane]
                    others = second[lane] if abs(value) == least[lane] else least[lane]
                    shifted, shrunk = others - np.float32(OFFSET), others * np.float32(1 - SHRINK)
                    strength = shifted if shifted < shrunk else shrunk
                    strength = strength if strength > 0 else np.float32(0)
                    message[lane] = strength * sign[lane] * (-one if value < 0 else one)
                    own[lane] = value + message[lane]
                for lane in range(size - shift):
                    beliefs[base + shift + lane] = own[lane]
                for lane in range(shift):
                    beliefs[base + lane] = own[size - shift + lane]
        if _checks_hold(beliefs, starts, columns, shifts, odd):
            return


@helper
def _checks_hold(beliefs: Array, starts: Array, columns: Array, shifts: Array, odd: Array) -> bool:
    """A belief of 0 counts as a 1, or silence would be the word of all zeros, whose CRC is right."""
    lifting, size, failed = len(odd), _Index(len(odd)), 0
    for lane in range(size):
        odd[lane] = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            base, shift = _Index(columns[entry] * lifting), _Index(shifts[entry])
            for lane in range(size - shift):
                odd[lane] ^= beliefs[base + shift + lane] <= 0
            for lane in range(shift):
                odd[size - shift + lane] ^= beliefs[base + lane] <= 0
        for lane in range(size):
            failed |= odd[lane]
        if failed:
            return False
    return True


@kernel("c8:3 c8:2 c8:2 f4:3")
def match(channel: Array, samples: Array, matched: Array, packed: Array) -> None:
    """Z = HᴴY, and Re G + Im G of G = HᴴH, for each element. `channel` is (elements, layers, antennas)."""
    elements, layers, antennas = channel.shape
    for element in range(elements):
        for row in range(layers):
            total = np.complex64(0)
            for antenna in range(antennas):
                total += channel[element, row, antenna].conjugate() * samples[element, antenna]
            matched[element, row] = total
            for column in range(row + 1):
                total = np.complex64(0)
                for antenna in range(antennas):
                    total += channel[element, row, antenna].conjugate() * channel[element, column, antenna]
                packed[element, column, row] = total.real - total.imag
                packed[element, row, column] = total.real + total.imag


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
            if gain > 1e-9:
                estimates[element, layer] = means[element, layer] + work[layer, last] * (1 / gain)
                sinr[element, layer] = 1 / max(1 / gain - variances[element, layer], 1e-7)


@kernel("c8:1 f4:1 f8 f8 f4:2")
def demap(estimates: Array, sinr: Array, unit: float, largest: float, soft: Array) -> None:
    """Max-log log p(0)/p(1), into (symbols, bits). Amplitudes are the odd multiples of `unit`."""
    levels = soft.shape[1] // 2
    for symbol in range(len(estimates)):
        weight = sinr[symbol] * unit**2
        for axis in range(2):
            value = (estimates[symbol].imag if axis else estimates[symbol].real) / unit
            for level in range(levels):
                # A Gray code folds about each boundary. The rival point is the first beyond it.
                half, distance = float(1 << levels - 1 - level), abs(value)
                nearest = min(2 * math.floor(distance / 2) + 1, 2 * half - 1)
                size = min(weight * ((distance + 1) ** 2 - (distance - nearest) ** 2), largest)
                soft[symbol, 2 * level + axis] = size if value >= 0 else -size
                value = half - distance
