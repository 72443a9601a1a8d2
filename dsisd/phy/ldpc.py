"""The layered min-sum decoder for quasi-cyclic low-density parity-check (LDPC) codes.

Its log-likelihood ratios (LLRs) are log p(0)/p(1) as int16, with `STEPS` to a nat.
"""

import threading
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc_kernels
from dsisd.simd.lanes import ALIGNMENT, aligned

STEPS = 16
LARGEST_LLR = 48 * STEPS  # A larger input could outweigh all its messages, and so could never be corrected.
CERTAIN = 5 * LARGEST_LLR  # for bits that are known
ENOUGH_CHECKS = 256  # for a quick pass to trust the core rows alone
MOST_LIFTING, MOST_COLUMNS, MOST_ENTRIES = 384, 68, 316


class Graph(NamedTuple):
    """Row r has the entries starts[r] to starts[r + 1]. Each is an identity matrix, rotated by its shift."""

    starts: Array
    columns: Array
    shifts: Array
    lifting: int
    core: Array  # the rows that have no column to themselves, and so check all the information bits


class Precision(NamedTuple):
    """The decoder's own numbers lack the `dropped` lowest bits of an LLR. The next three are in those numbers."""

    dropped: int
    largest_input: int
    offset: int  # about 0.4 nat, by which min-sum overstates a small message
    largest_message: int
    iterations: int


# 8 bits are twice as fast, and saturate, so they serve a first try. In 16 bits, 30 messages and an input always fit.
QUICK = Precision(2, 40, 1, 48, 8)
FULL = Precision(0, CERTAIN, 6, 900, 30)


class _Work(threading.local):
    """Each thread keeps its own arrays, so that they stay in the cache from one call to the next."""

    def __init__(self) -> None:
        self.arrays = {
            precision: (
                np.array(precision),
                aligned(kind, MOST_COLUMNS, MOST_LIFTING + ALIGNMENT),
                aligned(kind, MOST_ENTRIES * MOST_LIFTING),
                np.empty((2, MOST_COLUMNS), np.int64),
            )
            for precision, kind in ((QUICK, np.int8), (FULL, np.int16))
        }


_work = _Work()


def decode_quickly(graph: Graph, llrs: Array, bits: int) -> tuple[Array, Array]:
    """The first `bits` of each codeword in `llrs` (words, length) as bytes, and whether its parity checks hold."""
    columns, are_words = -(-bits // graph.lifting), np.zeros(len(llrs), bool)
    signs = np.empty((len(llrs), columns * graph.lifting), np.int8)
    is_core_enough = len(graph.core) * graph.lifting >= ENOUGH_CHECKS
    _decode(graph, graph.core if is_core_enough else np.arange(len(graph.starts) - 1), llrs, QUICK, signs, are_words)
    return np.packbits(signs <= 0, axis=1)[:, : bits // 8], are_words


def decode(graph: Graph, llrs: Array, posterior: Array, are_words: Array) -> None:
    """Decode into `posterior` the codewords that `are_words` does not mark. Mark those whose parity checks hold."""
    assert posterior.shape == llrs.shape
    _decode(graph, np.arange(len(graph.starts) - 1), llrs, FULL, posterior, are_words)


def _decode(graph: Graph, checked: Array, llrs: Array, precision: Precision, outputs: Array, are_words: Array) -> None:
    assert (
        len(llrs) == len(outputs) == len(are_words)
        and outputs.shape[1] <= llrs.shape[1] <= MOST_COLUMNS * graph.lifting
    )
    assert graph.lifting <= MOST_LIFTING and len(graph.columns) <= MOST_ENTRIES
    ldpc_kernels.layered_min_sum(llrs, *graph[:4], checked, *_work.arrays[precision], outputs, are_words)
