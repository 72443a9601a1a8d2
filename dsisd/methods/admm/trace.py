"""What one node keeps of every round, for `--trace`."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.methods.common.node import Node
from dsisd.protocol.program import Batch


class Trace:
    """Arrays by name, each (frames, rounds, ...). A round that the node sat out repeats the one before."""

    def __init__(self, frames: int, rounds: int) -> None:
        self._shape = frames, rounds
        self._arrays: dict[str, tuple[Array, Array]] = {}  # the values, and which of them were given

    @classmethod
    def of(cls, node: Node, batch: Batch) -> "Trace | None":
        return cls(len(batch.numbers), node.settings.rounds or 0) if node.settings.trace else None

    def add(self, own_rounds: Array, entries: Mapping[str, Array]) -> None:
        """`own_rounds` is as the schedule gives it, and the entries are of the running frames."""
        frames = np.flatnonzero(own_rounds)
        for name, values in entries.items():
            if name not in self._arrays:
                kind = np.complex64 if np.iscomplexobj(values) else np.float32
                self._arrays[name] = np.zeros((*self._shape, *values.shape[1:]), kind), np.zeros(self._shape, bool)
            kept, given = self._arrays[name]
            kept[frames, own_rounds[frames] - 1], given[frames, own_rounds[frames] - 1] = values, True

    def arrays(self) -> dict[str, Array]:
        frames, rounds = np.indices(self._shape)
        return {
            name: kept[frames, np.maximum.accumulate(rounds * given, axis=1)]
            for name, (kept, given) in self._arrays.items()
        }
