"""The loops of the equaliser and the demapper, with resource elements along the lanes. Their callers check the shapes.

G comes as Re G + Im G, with its two axes of streams first. An LLR is a log-likelihood ratio.
"""

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDE,
    WIDTH,
    Array,
    Lanes,
    choose,
    conj,
    filled,
    greater,
    imaginary,
    joined,
    lesser,
    load,
    load_whole,
    load_wide,
    local,
    magnitude,
    prefetch,
    real,
    store,
    store_whole,
)

MOST = 16  # streams
LEAST_GAIN, MOST_SINR, LEAST_NOISE = 1e-9, 1e7, 1e-6


@kernel("f4:5 i8:1 f4:2 c8:4 c8:4 f4:4 i8:1 f4:2 f4 f4:3 f4:3 i2:5 f4:4")
def detect(
    nodes: Array,
    firsts: Array,
    weights: Array,
    matched: Array,
    means: Array,
    variances: Array,
    bits: Array,
    scales: Array,
    largest: float,
    packed: Array,
    found: Array,
    llrs: Array,
    sinr: Array,
) -> None:
    """Equalise and demap a symbol at a time, in the nearest cache, with the shapes that `equaliser.detect` gives.

    Each stream's `scales` turn an estimate into odd integers, and an SINR into the steps of an LLR. Without priors,
    `means` and `variances` have no streams. `packed` is room for a symbol's G, and `found` for each stream's real
    parts, imaginary parts and SINRs. Both are padded to whole lanes.
    """
    slots, streams, symbols, _ = matched.shape
    for slot in range(slots):
        for symbol in range(symbols):
            for row in range(streams):
                for column in range(streams):
                    _interpolate(nodes[slot, row, column, firsts[symbol] :], weights[symbol], packed[row, column])
            if streams == 2 and not means.shape[1]:
                _equalise_two(packed, matched[slot, 0, symbol], matched[slot, 1, symbol], found)
            else:
                _equalise(packed, matched[slot], means[slot], variances[slot], symbol, found)
            for stream in range(streams):
                own, ratios = found[stream], sinr[slot, stream, symbol]
                for at in range(0, len(ratios), WIDE):
                    ratio = lesser(greater(load_whole(own, 2, at), 0), MOST_SINR)
                    store(ratio, ratios, at)
                    # The next symbol's rows are fetched meanwhile.
                    prefetch(matched[slot], stream, symbol + 1, at)
                    prefetch(matched[slot], stream, symbol + 1, at + WIDE // 2)
                    prefetch(ratios, len(ratios) + at)
                    store_whole(ratio * scales[stream, 1], own, 2, at)
                for bit in range(bits[stream]):
                    half, scale = 1 << (bits[stream] - bit - 1) // 2, scales[stream, 0] if bit < 2 else np.float32(1)
                    _demap_bit(own[bit % 2], scale, own[2], half, largest, llrs[slot, stream, bit, symbol])


@helper
def _interpolate(nodes: Array, weights: Array, row: Array) -> None:
    for node in range(0, len(weights), 2):
        first, second = nodes[node], nodes[min(node + 1, len(weights) - 1)]
        one, two = weights[node], weights[node + 1] if node + 1 < len(weights) else np.float32(0)
        for at in range(0, len(row), WIDE):
            value = load_wide(first, at) * one + load_wide(second, at) * two
            store_whole(value + load_whole(row, at) if node else value, row, at)


@helper
def _equalise_two(packed: Array, first: Array, second: Array, found: Array) -> None:
    """The usual case has a closed form, which stays in registers."""
    for at in range(0, len(first), WIDE):
        one, two = load_whole(packed, 0, 0, at), load_whole(packed, 1, 1, at)
        ahead, back = load_whole(packed, 0, 1, at), load_whole(packed, 1, 0, at)
        cross, matched, other = joined(ahead + back, ahead - back) * 0.5, load_wide(first, at), load_wide(second, at)
        share = cross * (1 / greater(two + 1, 1))
        gain = one - real(share * conj(cross))
        _keep(_unbiased(matched - share * other, gain), gain, found, 0, at)
        share = conj(cross) * (1 / greater(one + 1, 1))
        gain = two - real(share * cross)
        _keep(_unbiased(other - share * matched, gain), gain, found, 1, at)


@helper
def _unbiased(value: Lanes, gain: Lanes) -> Lanes:
    return value * choose(gain > LEAST_GAIN, 1 / gain, 0)


@helper
def _keep(estimate: Lanes, sinr: Lanes, found: Array, stream: int, at: int) -> None:
    store_whole(real(estimate), found, stream, 0, at)
    store_whole(imaginary(estimate), found, stream, 1, at)
    store_whole(sinr, found, stream, 2, at)


@helper
def _equalise(packed: Array, matched: Array, means: Array, variances: Array, symbol: int, found: Array) -> None:
    """With A = (GV + I)⁻¹ and μ = diag(AG), the estimate is m + A(Z − Gm)/μ, and its SINR is μ/diag(A)."""
    streams, zero = len(matched), filled(0, load_wide(matched, 0, 0, 0))
    gram, inverse, left = local(zero, MOST, MOST), local(zero, MOST, MOST), local(zero, MOST, 1)
    for at in range(0, matched.shape[2], WIDE):
        _unpack(packed, at, streams, gram)
        for row in range(streams):
            left[row, 0] = load_wide(matched, row, symbol, at)
            for column in range(streams):
                inverse[row, column] = gram[row, column]
                if len(means):
                    inverse[row, column] *= load_wide(variances, column, symbol, at)
                    left[row, 0] -= gram[row, column] * load_wide(means, column, symbol, at)
            inverse[row, row] += 1
        _invert(inverse, streams, 1.0)  # A pivot is less than 1 only by G's own error.
        for row in range(streams):
            gain = real(_entry(inverse, gram, row, row, streams))
            estimate = _unbiased(_entry(inverse, left, row, 0, streams), gain)
            if len(means):
                estimate += load_wide(means, row, symbol, at)
            _keep(estimate, gain / greater(real(inverse[row, row]), 1 / MOST_SINR), found, row, at)


@helper
def _demap_bit(values: Array, scale: np.float32, weights: Array, half: int, largest: float, llrs: Array) -> None:
    """It leaves the `values` folded for the next bit."""
    for at in range(0, len(llrs), WIDE):
        llr, folded = _llr(load_whole(values, at) * scale, load_whole(weights, at), half, 1, largest)
        store(llr, llrs, at)
        prefetch(llrs, len(llrs) + at)
        store_whole(folded, values, at)


@helper
def _llr(value: Lanes, weight: Lanes, half: int, exact: int, largest: float) -> tuple[Lanes, Lanes]:
    """The LLR of the bit that parts 2·`half` amplitudes, and the value folded for the next bit, as a Gray code is."""
    distance = magnitude(value)
    size, nearest = distance * 4, filled(2, value)
    for _ in range((half - 1) * exact):  # The rival point is the first beyond the boundary.
        size, nearest = greater((distance * 2 - nearest) * (nearest + 2), size), nearest + 2
    size = lesser(size * weight, largest)
    return choose(value < 0, -size, size), half - distance


@kernel("c8:2 f4:2 f8 f8 i8 u8:3 f4:2 f4:3")
def demap(
    estimates: Array, sinr: Array, unit: float, largest: float, exact: int, order: Array, llrs: Array, work: Array
) -> None:
    """LLRs for amplitudes that are the odd multiples of `unit`. `work` is shaped like `order`."""
    axes, levels, count = order.shape
    for row in range(len(estimates)):
        for at in range(0, count, WIDTH):
            values, weight = load(estimates, row, at) * (1 / unit), load(sinr, row, at) * unit**2
            for axis in range(axes):
                value = imaginary(values) if axis else real(values)
                for level in range(levels):
                    llr, value = _llr(value, weight, 1 << levels - 1 - level, exact, largest)
                    store(llr, work, axis, level, at)
        for axis in range(axes):
            for level in range(levels):
                for at in range(count):
                    llrs[row, order[axis, level, at]] = work[axis, level, at]


@kernel("f4:3 f4:1 c8:2 c8:2")
def solve_loaded(packed: Array, loading: Array, matched: Array, solved: Array) -> None:
    """U = (G + Λ)⁻¹Z, where `loading` is the diagonal of Λ."""
    streams, zero = len(matched), filled(0, load_wide(matched, 0, 0))
    inverse = local(zero, MOST, MOST)
    for at in range(0, matched.shape[1], WIDE):
        _unpack(packed, at, streams, inverse)
        for row in range(streams):
            inverse[row, row] += loading[row]
        _invert(inverse, streams, 1.0)
        for row in range(streams):
            store(_row_times(inverse, row, matched, at), solved, row, at)


@kernel("f4:3 f4:1 c8:2 f4:1 f4 f4:3 c8:2 f4:3")
def add_quantised(
    packed: Array, loading: Array, solved: Array, errors: Array, weight: float, gains: Array, sums: Array, noises: Array
) -> None:
    """Add wG to `gains`, w(G + Λ)U to `sums`, and w²(G + (G + Λ) diag(errors) (G + Λ)) to `noises`."""
    streams, zero = len(solved), filled(0, load_wide(solved, 0, 0))
    loaded = local(zero, MOST, MOST)
    for at in range(0, solved.shape[1], WIDE):
        _unpack(packed, at, streams, loaded)
        for row in range(streams):
            loaded[row, row] += loading[row]
        for row in range(streams):
            store(load_wide(sums, row, at) + _row_times(loaded, row, solved, at) * weight, sums, row, at)
            for column in range(streams):
                noise, gain = zero, load_wide(packed, row, column, at) * weight
                for inner in range(streams):
                    noise += loaded[row, inner] * errors[inner] * loaded[inner, column]
                added = (gain + (real(noise) + imaginary(noise)) * weight) * weight
                store(load_wide(noises, row, column, at) + added, noises, row, column, at)
                store(load_wide(gains, row, column, at) + gain, gains, row, column, at)


@kernel("f4:3 f4:3 c8:2 c8:2")
def whiten(noises: Array, packed: Array, matched: Array, whitened: Array) -> None:
    """Turn G into GN⁻¹G, and give GN⁻¹Z, where N is the covariance of Z's noise."""
    streams, zero = len(matched), filled(0, load_wide(matched, 0, 0))
    gram, inverse, product = local(zero, MOST, MOST), local(zero, MOST, MOST), local(zero, MOST, MOST)
    for at in range(0, matched.shape[1], WIDE):
        _unpack(packed, at, streams, gram)
        _unpack(noises, at, streams, inverse)
        for row in range(streams):
            inverse[row, row] += LEAST_NOISE + LEAST_NOISE * real(inverse[row, row])
        _invert(inverse, streams, LEAST_NOISE)
        for row in range(streams):
            for column in range(streams):
                product[row, column] = _entry(gram, inverse, row, column, streams)
            store(_row_times(product, row, matched, at), whitened, row, at)
            for column in range(streams):
                entry = _entry(product, gram, row, column, streams)
                store(real(entry) + imaginary(entry), packed, row, column, at)


@helper
def _unpack(packed: Array, at: int, streams: int, matrix: Array) -> None:
    for row in range(streams):
        for column in range(row + 1):
            ahead, back = load_wide(packed, row, column, at), load_wide(packed, column, row, at)
            entry = joined(ahead + back, ahead - back) * 0.5
            matrix[column, row], matrix[row, column] = conj(entry), entry


@helper
def _entry(left: Array, right: Array, row: int, column: int, streams: int) -> Lanes:
    summed = left[row, 0] * right[0, column]
    for inner in range(1, streams):
        summed += left[row, inner] * right[inner, column]
    return summed


@helper
def _row_times(matrix: Array, row: int, vectors: Array, at: int) -> Lanes:
    summed = matrix[row, 0] * load_wide(vectors, 0, at)
    for column in range(1, len(vectors)):
        summed += matrix[row, column] * load_wide(vectors, column, at)
    return summed


@helper
def _invert(matrix: Array, streams: int, least: float) -> None:
    """Gauss-Jordan elimination in place, for a matrix whose pivots are real and no less than `least`."""
    for pivot in range(streams):
        scale = 1 / greater(real(matrix[pivot, pivot]), least)
        matrix[pivot, pivot] = filled(1, matrix[pivot, pivot])
        for column in range(streams):
            matrix[pivot, column] *= scale
        for row in range(streams):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = filled(0, factor)
                for column in range(streams):
                    matrix[row, column] -= factor * matrix[pivot, column]
