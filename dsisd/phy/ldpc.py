"""The layered min-sum decoder for quasi-cyclic low-density parity-check (LDPC) codes.

Its log-likelihood ratios (LLRs) are log p(0)/p(1) as int16, with `STEPS` to a nat.
"""

import threading
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc_kernels
from dsisd.simd.lanes import WIDE_SHORTS, aligned

STEPS = ldpc_kernels.STEPS
LARGEST_LLR = 48 * STEPS  # A larger input could outweigh all its messages, and so could never be corrected.
CERTAIN = 5 * LARGEST_LLR  # for bits that are known
MOST_LIFTING = ldpc_kernels.MOST_VECTORS * WIDE_SHORTS
MOST_COLUMNS, MOST_ENTRIES = 68, 316


class Graph(NamedTuple):
    """Row r has the entries starts[r] to starts[r + 1]. Each is an identity matrix, rotated by its shift."""

    starts: Array
    columns: Array
    shifts: Array
    lifting: int


class _Work(threading.local):
    """Each thread keeps its own, so that it stays in the cache from one call to the next."""

    def __init__(self) -> None:
        self.beliefs = aligned(np.int16, MOST_COLUMNS * (MOST_LIFTING + 2 * WIDE_SHORTS))
        self.messages = aligned(np.int16, MOST_ENTRIES * MOST_LIFTING)
        self.places = np.empty((2, MOST_COLUMNS), np.int64)


_work = _Work()


def decode(graph: Graph, llrs: Array, most: int, posterior: Array, iterations: Array) -> None:
    """Decode the codewords (words, bits) whose `iterations` (words,) are 0, into `posterior`.

    A word whose parity checks come to hold gets the number of iterations that it took, up to `most`.
    """
    columns, vectors = llrs.shape[1] // graph.lifting, -(-graph.lifting // WIDE_SHORTS)
    assert posterior.shape == llrs.shape == (len(iterations), columns * graph.lifting)
    assert columns <= MOST_COLUMNS and graph.lifting <= MOST_LIFTING and graph.starts[-1] <= MOST_ENTRIES
    beliefs = _work.beliefs[: columns * (vectors + 2) * WIDE_SHORTS]
    ldpc_kernels.layered_min_sum(llrs, *graph, most, beliefs, _work.messages, _work.places, posterior, iterations)
