"""Keeps each packet's preamble estimate from the search until the packet is decoded, so that it is made once."""

from collections.abc import Callable, Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.streams.samples import Excerpt
from dsisd.waveforms.wifi.preamble import Preamble

MOST_BYTES = 32 * 2**20  # about 25,000 packets on one antenna; those that are listed further ahead are estimated again


class Estimates:
    """A cache of arrays with a row for each packet, keyed by the packet's first sample index."""

    def __init__(self) -> None:
        self.rows: dict[int, bytes] = {}
        self.dtype = np.dtype([])

    def fetch(self, starts: Array, estimate: Callable[[Array], Sequence[Array]]) -> Sequence[Array]:
        """`estimate` is given the indices into `starts` of the packets that are not held yet."""
        keys = starts.tolist()
        missing = np.flatnonzero([key not in self.rows for key in keys])
        if len(missing) or not keys:
            arrays = estimate(missing)
            self.dtype = np.dtype([("", each.dtype, each.shape[1:]) for each in arrays])
            table = np.empty(len(missing), self.dtype)
            for name, values in zip(self.dtype.names or (), arrays, strict=True):
                table[name] = values
            self.rows.update(zip(starts[missing].tolist(), table.view(f"V{table.itemsize}").tolist(), strict=True))
            if len(missing) == len(keys):
                return arrays
        held = np.frombuffer(b"".join(map(self.rows.__getitem__, keys)), self.dtype)
        return [held[name].copy() for name in self.dtype.names or ()]


class Preambles:
    def __init__(self) -> None:
        self._estimates, self._epoch = Estimates(), 0

    def at(self, excerpt: Excerpt, origins: Array) -> Preamble:
        """The preambles of the packets that start at these indices into the excerpt."""
        if excerpt.epoch != self._epoch:
            self._estimates, self._epoch = Estimates(), excerpt.epoch
        arrays = self._estimates.fetch(
            excerpt.to_stream(origins), lambda missing: Preamble.estimate(excerpt.samples, origins[missing]).arrays
        )
        return Preamble.from_arrays(excerpt.samples, origins, arrays)

    def forget_before(self, index: int) -> None:
        self._estimates.rows = {key: row for key, row in self._estimates.rows.items() if key >= index}

    def trim(self) -> None:
        """Drop the newest estimates past the limit, since the oldest are needed first."""
        while len(self._estimates.rows) * self._estimates.dtype.itemsize > MOST_BYTES:
            self._estimates.rows.popitem()
