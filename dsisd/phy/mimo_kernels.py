"""Small matrices at every resource element, with the elements along the lanes. Their callers check the shapes.

G comes as Re G + Im G, (streams, streams, elements), and Z as (streams, elements).
"""

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDE,
    Array,
    Lanes,
    choose,
    conj,
    filled,
    greater,
    imaginary,
    joined,
    lesser,
    load_wide,
    local,
    real,
    store,
)

MOST = 16  # streams
LEAST_GAIN, MOST_SINR, LEAST_NOISE = 1e-9, 1e7, 1e-6


@kernel("f4:4 c8:3 c8:3 f4:3 c8:3 f4:3")
def equalise(packed: Array, matched: Array, means: Array, variances: Array, estimates: Array, sinr: Array) -> None:
    """Each stream's unbiased estimate, with the others cancelled as far as any means and variances allow.

    With A = (GV + I)⁻¹ and μ = diag(AG), the estimate is m + A(Z − Gm)/μ, and its SINR is μ/diag(A). Here all arrays
    have one more axis first. Without priors, `means` and `variances` have no streams.
    """
    for at in range(len(matched)):
        if matched.shape[1] == 2 and not means.shape[1]:
            _equalise_two(packed[at], matched[at], estimates[at], sinr[at])
        else:
            _equalise(packed[at], matched[at], means[at], variances[at], estimates[at], sinr[at])


@helper
def _equalise_two(packed: Array, matched: Array, estimates: Array, sinr: Array) -> None:
    """The usual case has a closed form, which stays in registers."""
    for at in range(0, matched.shape[1], WIDE):
        ahead, back = load_wide(packed, 0, 1, at), load_wide(packed, 1, 0, at)
        cross = joined(ahead + back, ahead - back) * 0.5
        for own in range(2):
            other = cross * (1 / greater(load_wide(packed, 1 - own, 1 - own, at) + 1, 1))
            gain = load_wide(packed, own, own, at) - real(other * conj(cross))
            value = load_wide(matched, own, at) - other * load_wide(matched, 1 - own, at)
            store(value * choose(gain > LEAST_GAIN, 1 / gain, 0), estimates, own, at)
            store(lesser(greater(gain, 0), MOST_SINR), sinr, own, at)
            cross = conj(cross)


@helper
def _equalise(packed: Array, matched: Array, means: Array, variances: Array, estimates: Array, sinr: Array) -> None:
    streams, has_priors = len(matched), len(means) > 0
    zero = filled(0, load_wide(matched, 0, 0))
    gram, inverse, left = local(zero, MOST, MOST), local(zero, MOST, MOST), local(zero, 1, MOST)
    for at in range(0, matched.shape[1], WIDE):
        _unpack(packed, at, streams, gram)
        for row in range(streams):
            left[0, row] = load_wide(matched, row, at)
            for column in range(streams):
                inverse[row, column] = gram[row, column]
                if has_priors:
                    inverse[row, column] *= load_wide(variances, column, at)
                    left[0, row] -= gram[row, column] * load_wide(means, column, at)
            inverse[row, row] += 1
        _invert(inverse, streams, 1.0)  # A pivot is less than 1 only by G's own error.
        for row in range(streams):
            gain, value = real(zero), zero
            for column in range(streams):
                gain += real(inverse[row, column] * gram[column, row])
                value += inverse[row, column] * left[0, column]
            value *= choose(gain > LEAST_GAIN, 1 / gain, 0)
            store(value + load_wide(means, row, at) if has_priors else value, estimates, row, at)
            ratio = lesser(gain / greater(real(inverse[row, row]), 1 / MOST_SINR), MOST_SINR)
            store(choose(gain > LEAST_GAIN, ratio, 0), sinr, row, at)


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
