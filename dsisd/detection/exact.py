"""Maximum-likelihood detection by trying every vector of symbols.

All detectors take G = H^H H / σ², (..., user antennas, user antennas), and Z = H^H Y / σ², (..., user antennas,
symbols), and maximise the log-likelihood 2 Re(x^H z) − x^H G x. For BPSK both may be real.
"""

from functools import cache

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import Constellation

SCORES_AT_ONCE = 2**17


@cache
def _candidates(constellation: Constellation, antennas: int) -> tuple[Array, Array, Array]:
    """Every vector's labels (antennas, vectors), and the real rows that multiply Z and G in its score."""
    labels = np.indices((len(constellation.points),) * antennas).reshape(antennas, -1)
    vectors = constellation.points[labels.T]
    outer = (vectors[:, :, None] * vectors[:, None].conj()).reshape(len(vectors), -1)
    linear, quadratic = (_real_parts(part, constellation, axis=1) for part in (2 * vectors, outer))
    return labels.astype(np.uint8), linear, quadratic


def _real_parts(values: Array, constellation: Constellation, axis: int) -> Array:
    parts = values.real if constellation.is_real else np.concatenate([values.real, values.imag], axis=axis)
    return parts.astype(np.float32, copy=False)


def search_all(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, Array | None]:
    """The labels (blocks, antennas, symbols) and, if `soft`, max-log LLRs with bits on a further axis."""
    blocks, antennas, symbols = matched.shape
    table, linear, quadratic = _candidates(constellation, antennas)
    bits = antennas * constellation.bits_per_symbol
    penalties = quadratic @ _real_parts(gram.reshape(blocks, -1), constellation, axis=1).T
    observed = _real_parts(matched, constellation, axis=1)
    numbers = np.arange(len(linear), dtype=np.min_scalar_type(len(linear) - 1))[:, None]
    best = np.empty((blocks, symbols), numbers.dtype)
    llr = np.empty((bits, blocks, symbols), np.float32) if soft else None
    size = max(SCORES_AT_ONCE // (len(linear) * symbols), 1)
    for start in range(0, blocks, size):
        some = slice(start, start + size)
        # Candidates lie on the first axis, where NumPy's reductions are fast and argmax is not.
        columns = observed[some].swapaxes(0, 1).reshape(linear.shape[1], -1)
        scores = linear @ columns
        scores.reshape(len(linear), -1, symbols)[...] -= penalties[:, some, None]
        top = scores.max(axis=0) if llr is None else _bit_ratios(scores, llr[:, some])
        best[some] = ((scores == top).view(np.uint8) * numbers).max(axis=0).reshape(-1, symbols)
    labels = table.take(best, axis=1).swapaxes(0, 1)
    return labels, None if llr is None else llr.reshape(antennas, -1, blocks, symbols).transpose(2, 0, 3, 1)


def _bit_ratios(scores: Array, llr: Array) -> Array:
    """Fill in each bit's LLR, folding that bit away as it is done. What is left is the best score."""
    for bit in range(len(llr)):
        zero, one = scores.reshape(2, len(scores) // 2, -1)
        llr[bit] = (one.max(axis=0) - zero.max(axis=0)).reshape(llr.shape[1:])
        scores = np.maximum(zero, one)
    return scores[0]
