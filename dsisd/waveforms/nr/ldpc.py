"""The low-density parity-check (LDPC) codes of TS 38.212, section 5.3.2.

A codeword here includes its two punctured columns, which come first, and its filler bits.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr import kernels

COLUMNS = {1: (22, 68), 2: (10, 52)}  # of information, and in all
STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # each redundancy version's column: table 5.4.2.1-2
CORE = 4  # the rows whose parity bits depend on each other
PUNCTURED = 2  # columns
ITERATIONS = 30
CERTAIN = 1e6
_LIFTINGS = sorted(
    (start << doublings, index)
    for index, start in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if start << doublings <= 384
)


@cache
def _entries() -> Array:
    return np.loadtxt(files(__package__).joinpath("base_graphs.txt").read_text().splitlines(), np.int64)


class Code:
    """The code on one base graph, for code blocks of this many `bits`."""

    def __init__(self, graph: int, bits: int) -> None:
        self._graph, self.bits, (self._information, columns) = graph, bits, COLUMNS[graph]
        used = 22 if graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
        self.lifting, index = next(pair for pair in _LIFTINGS if used * pair[0] >= bits)
        entries = _entries()[_entries()[:, 0] == graph]
        self._starts = np.searchsorted(entries[:, 1], np.arange(entries[-1, 1] + 2))
        self._columns, self._shifts = entries[:, 2].copy(), entries[:, 3 + index] % self.lifting
        self.length, self.filler = columns * self.lifting, slice(bits, self._information * self.lifting)

    @property
    def circular_buffer(self) -> Array:
        """The indices of a codeword's bits that can be sent, in the order of rate matching."""
        index = np.arange(self.length)
        return index[(index >= PUNCTURED * self.lifting) & ((index < self.bits) | (index >= self.filler.stop))]

    def buffer_start(self, rv: int) -> int:
        """Where in `circular_buffer` a redundancy version starts."""
        start = (PUNCTURED + STARTS[self._graph][rv]) * self.lifting
        return start - min(max(start - self.bits, 0), self.filler.stop - self.bits) - PUNCTURED * self.lifting

    def encode(self, blocks: Array) -> Array:
        """Encode code blocks (blocks, bits) into codewords (blocks, length)."""
        words = np.pad(blocks, [(0, 0), (0, self.length - self.bits)]).reshape(len(blocks), -1, self.lifting)

        def parity(entries: range) -> Array:
            shifted = (np.arange(self.lifting) + self._shifts[entries, None]) % self.lifting
            return np.bitwise_xor.reduce(words[:, self._columns[entries, None], shifted], axis=1)

        # The core's rows add up to one that holds only the first parity column, since its other shifts come in pairs.
        first, core = self._information, range(self._starts[CORE])
        shift = np.bitwise_xor.reduce(self._shifts[core][self._columns[core] == first])
        words[:, first] = np.roll(parity(core), shift, axis=1)
        for row in (*range(CORE - 1), *range(CORE, len(self._starts) - 1)):
            words[:, first + row + (row < CORE)] = parity(range(*self._starts[row : row + 2]))
        return words.reshape(len(blocks), -1)

    def decode(self, llrs: Array, last_sent: int) -> bool:
        """Update float32 LLRs, log p(0)/p(1), in place. Return whether the parity checks on the sent bits hold."""
        assert llrs.shape == (self.length,) and last_sent < self.length
        llrs[self.filler] = CERTAIN
        starts = self._starts[: max(last_sent // self.lifting + 1 - self._information, CORE) + 1]
        work = (np.zeros((rows, self.lifting), np.float32) for rows in (starts[-1], np.diff(starts).max(), 3))
        odd = np.ones(self.lifting, np.uint8)
        kernels.layered_min_sum(llrs, starts, self._columns, self._shifts, ITERATIONS, *work, odd)
        return not odd.any()
