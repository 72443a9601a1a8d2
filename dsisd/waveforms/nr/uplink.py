"""The sizes, codes and constellations that follow from an [nr] table, and the slot that the users send with them."""

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import Constellation
from dsisd.waveforms.nr.allocation import Allocation
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.sizes import Sizes
from dsisd.waveforms.nr.transport import Transport


class Uplink(Allocation):
    def __init__(self, nr: Nr) -> None:
        super().__init__(nr)
        self.sizes = [Sizes.of(self, user) for user in nr.users]
        self.points = [Constellation(sizes.mcs.bits) for sizes in self.sizes]
        self.block_bytes = [sizes.bits // 8 for sizes in self.sizes]
        # For each user, by base graph, with the standard's first.
        self.transports = [
            {each.graph: Transport(each, user.rnti, nr.data_identity(user)) for each in sizes.readings}
            for user, sizes in zip(nr.users, self.sizes, strict=True)
        ]

    def symbols(self, user: int, block: Array, graph: int | None = None) -> Array:
        """One user's data symbols, (data elements, layers). `block` may be padded."""
        sizes, points = self.sizes[user], self.points[user]
        bits = self.transports[user][graph or sizes.graph].encode(block[: self.block_bytes[user]])
        return points.symbols(points.labels(bits.reshape(-1, sizes.layers, sizes.mcs.bits)))

    def transmit(self, slot: int, blocks: Array, graphs: Array | None = None) -> Array:
        """The grid (symbols, subcarriers, layers) that carries `blocks`, which is (users, bytes)."""
        parts = [self.symbols(n, block, None if graphs is None else graphs[n]) for n, block in enumerate(blocks)]
        return self.grid(slot, np.hstack(parts))
