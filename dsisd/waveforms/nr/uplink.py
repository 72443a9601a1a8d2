"""What a user sends for a grant."""

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import Constellation
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.sizes import Block
from dsisd.waveforms.nr.tables import SYMBOLS, TONES
from dsisd.waveforms.nr.transport import transport_of


def transmit(nr: Nr, slot: int, grant: Grant, data: Array, block: Block | None = None) -> Array:
    """The grant's grid, (14, its subcarriers, its layers). `data` is the block's bytes, and may be padded.

    A retransmission takes the `block` of its first transmission.
    """
    sizes = nr.sizes(grant)
    block = block or sizes.block
    assert block is not None
    bits, points = transport_of(nr, grant, block).encode(data[: block.bits // 8]), Constellation(sizes.symbol_bits)
    symbols = points.symbols(points.labels(bits.reshape(-1, sizes.layers, sizes.symbol_bits)))
    return nr.dmrs.grid(slot % nr.slots_in_frame, grant, symbols)


def transmit_slot(nr: Nr, slot: Slot, data: Array) -> Array:
    """The grid (14, subcarriers, all layers) of users who share one allocation. `data` is (users, bytes)."""
    grids = [transmit(nr, slot.number, grant, own) for grant, own in zip(slot.grants, data, strict=True)]
    return np.concatenate(grids, axis=2).reshape(SYMBOLS, TONES * slot.grants[0].resource_blocks, -1)
