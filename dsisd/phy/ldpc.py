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
MOST_LIFTING, MOST_COLUMNS, MOST_ENTRIES = 384, 68, 316


class Graph(NamedTuple):
    """Row r has the entries starts[r] to starts[r + 1]. Each is an identity matrix, rotated by its shift."""

    starts: Array
    columns: Array
    shifts: Array
    lifting: int


class Precision(NamedTuple):
    """The decoder's own numbers lack the `dropped` lowest bits of an LLR. The next three are in those numbers."""

    dropped: int
    largest_input: int
    offset: int  # about 0.4 nat, by which min-sum overstates a small message
    largest_message: int
    iterations: int


# 8 bits are twice as fast, and saturate, so they serve a first try. In 16 bits, 30 messages and an input always fit.
QUICK = Precision(2, 100, 1, 40, 8)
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


def decode(graph: Graph, llrs: Array, precision: Precision, posterior: Array, iterations: Array) -> None:
    """Decode the codewords (words, bits) whose `iterations` (words,) are 0, into `posterior`.

    A word whose parity checks come to hold gets the number of iterations that it took.
    """
    columns = llrs.shape[1] // graph.lifting
    assert posterior.shape == llrs.shape == (len(iterations), columns * graph.lifting)
    assert columns <= MOST_COLUMNS and graph.lifting <= MOST_LIFTING and len(graph.columns) <= MOST_ENTRIES
    ldpc_kernels.layered_min_sum(llrs, *graph, *_work.arrays[precision], posterior, iterations)
