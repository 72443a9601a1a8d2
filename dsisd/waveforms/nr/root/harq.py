"""The root's buffers for hybrid automatic repeat request (HARQ): what each process's earlier transmissions gave."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.sizes import Block

MOST_BYTES = 16 * 2**20  # of log-likelihood ratios (LLRs); the oldest are dropped first
MOST_PROCESSES = 4096
LIFE_S = 0.25  # No scheduler waits so long to retransmit, so the grant that began a later block must have been lost.


class Buffer(NamedTuple):
    slot: int  # of the last transmission
    block: Block
    has_passed: bool = False
    capacity: float = 0.0  # the bits that the transmissions in `words` could carry
    words: Array | None = None  # their summed LLRs, (code blocks, bits)


class Harq:
    """Buffers by RNTI and process, oldest first."""

    def __init__(self, slots_a_second: int, state: Mapping[str, Array]) -> None:
        self._life, self._buffers = LIFE_S * slots_a_second, dict[tuple[int, int], Buffer]()
        self._bytes, at, self._blamed = 0, 0, state.get("blamed", _NONE).tolist()
        for row, capacity in zip(state.get("processes", _NONE).tolist(), state.get("capacities", _NONE), strict=True):
            rnti, process, slot, bits, graph, has_passed, size = row
            block, llrs, at = Block(bits, graph), state["llrs"][at : at + size], at + size
            words = llrs.reshape(block.code_blocks, -1) if size else None
            self._put((rnti, process), Buffer(slot, block, bool(has_passed), float(capacity), words))

    def earlier(self, slot: int, grant: Grant) -> Buffer | None:
        """The buffer that this grant retransmits, if it is one and that is still held."""
        buffer = None if grant.new_data else self._buffers.get((grant.rnti, grant.harq_id))
        return buffer if buffer is not None and slot - buffer.slot <= self._life else None

    def keep(self, grant: Grant, buffer: Buffer) -> None:
        self._drop(key := (grant.rnti, grant.harq_id))
        self._put(key, buffer)
        while len(self._buffers) > MOST_PROCESSES or buffer.slot - next(iter(self._buffers.values())).slot > self._life:
            self._drop(next(iter(self._buffers)))
        while self._bytes > MOST_BYTES:  # A block's size is still needed without its LLRs.
            key, oldest = next(pair for pair in self._buffers.items() if pair[1].words is not None)
            self._buffers[key], self._bytes = oldest._replace(capacity=0.0, words=None), self._bytes - _size(oldest)

    def blame(self, slot: int, station: int) -> None:
        """Note that a block has passed only without this station."""
        self._blamed = [slot, station]

    def suspect(self, slot: int) -> int | None:
        """The station that was blamed lately, and so is kept out of the buffers."""
        return self._blamed[1] if self._blamed and slot - self._blamed[0] <= self._life else None

    def state(self) -> dict[str, Array]:
        buffers = self._buffers.values()
        rows = [(*key, it.slot, *it.block, it.has_passed, _size(it) // 2) for key, it in self._buffers.items()]
        return {
            "processes": np.array(rows, np.int64).reshape(-1, 7),
            "blamed": np.array(self._blamed, np.int64),
            "capacities": np.array([it.capacity for it in buffers], float),
            "llrs": np.concatenate([_NONE, *(it.words.ravel() for it in buffers if it.words is not None)]),
        }

    def _put(self, key: tuple[int, int], buffer: Buffer) -> None:
        self._buffers[key], self._bytes = buffer, self._bytes + _size(buffer)

    def _drop(self, key: tuple[int, int]) -> None:
        if (buffer := self._buffers.pop(key, None)) is not None:
            self._bytes -= _size(buffer)


_NONE = np.zeros(0, np.int16)


def _size(buffer: Buffer) -> int:
    return 0 if buffer.words is None else buffer.words.nbytes
