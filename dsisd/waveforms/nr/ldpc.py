"""The low-density parity-check (LDPC) codes of TS 38.212, section 5.3.2.

A codeword here includes its two punctured columns, which come first, and its filler bits.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files
from itertools import cycle, pairwise

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.ldpc import Graph

COLUMNS = {1: (22, 68), 2: (10, 52)}  # of information, and in all
STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # each redundancy version's column: table 5.4.2.1-2
CORE = 4  # the rows whose parity bits depend on each other
PUNCTURED = 2  # columns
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
        self._graphs: dict[int, Graph] = {}

    def selection(self, rv: int) -> Iterator[range]:
        """The codeword's bits in the order of rate matching, which goes round and round. Filler bits are not sent."""
        parts = range(PUNCTURED * self.lifting, self.bits), range(self.filler.stop, self.length)
        start = (PUNCTURED + STARTS[self._graph][rv]) * self.lifting
        yield from filter(None, (range(max(start, part.start), part.stop) for part in parts))
        yield from cycle(filter(None, parts))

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

    def graph(self, length: int) -> Graph:
        """The parity checks on a codeword's first `length` bits, in the order that converges soonest.

        Rows with few punctured columns and few entries come first, since they are the first to recover those columns.
        """
        if length not in self._graphs:
            rows = [
                np.arange(*pair) for pair in pairwise(self._starts[: length // self.lifting - self._information + 1])
            ]
            rows.sort(key=lambda row: ((self._columns[row] < PUNCTURED).sum(), len(row)))
            starts, entries = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
            core = np.flatnonzero(entries[starts[:-1]] < self._starts[CORE])
            self._graphs[length] = Graph(starts, self._columns[entries], self._shifts[entries], self.lifting, core)
        return self._graphs[length]

    def reach(self, last_sent: int) -> int:
        """The bits of the whole columns that a decoder needs, where no later bit than this was sent."""
        return max(last_sent // self.lifting + 1, self._information + CORE) * self.lifting


code_of = lru_cache(256)(Code)
