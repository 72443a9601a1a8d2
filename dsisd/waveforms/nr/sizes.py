"""How many bits a grant carries, and how they are split into code blocks: TS 38.214 and 38.212."""

import math
from functools import lru_cache
from typing import NamedTuple

from dsisd.waveforms.nr.allocation import Dmrs
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.tables import MCS, RETRANSMISSION_BITS, SMALL_BLOCKS, Mcs

COUNTED_ELEMENTS = 156  # of a resource block, at the most
LARGEST_SMALL = SMALL_BLOCKS[-1]
LONGEST_BLOCK = {1: 8448, 2: 3840}  # by base graph
LONG_CRC, SHORT_CRC = 24, 16


def transport_bits(elements: int, resource_blocks: int, layers: int, mcs: Mcs) -> int:
    """The transport block size (TS 38.214, section 5.1.3.2), for this many data `elements` in a resource block."""
    bits = min(elements, COUNTED_ELEMENTS) * resource_blocks * layers * mcs.bits * mcs.rate
    if bits <= LARGEST_SMALL:
        step = 2 ** max(3, int(bits).bit_length() - 7)
        return next(size for size in SMALL_BLOCKS if size >= bits // step * step)
    step = 2 ** (int(bits - LONG_CRC).bit_length() - 6)
    whole = max(3840, math.floor((bits - LONG_CRC) / step + 0.5) * step) + LONG_CRC
    longest = LONGEST_BLOCK[2 if mcs.rate <= 1 / 4 else 1]
    blocks = 1 if whole <= longest else math.ceil(whole / (longest - LONG_CRC))
    return 8 * blocks * math.ceil(whole / (8 * blocks)) - LONG_CRC


def base_graph(bits: int, rate: float) -> int:
    return 2 if bits <= 292 or (bits <= LARGEST_SMALL and rate <= 0.67) or rate <= 1 / 4 else 1


class Block(NamedTuple):
    """A transport block's size and base graph, which its first transmission settles."""

    bits: int
    graph: int

    @property
    def crc_bits(self) -> int:
        return LONG_CRC if self.bits > LARGEST_SMALL else SHORT_CRC

    @property
    def code_blocks(self) -> int:
        whole, longest = self.bits + self.crc_bits, LONGEST_BLOCK[self.graph]
        return 1 if whole <= longest else math.ceil(whole / (longest - LONG_CRC))

    @property
    def code_block_bits(self) -> int:
        """The bits in a code block. If there are several, each has its own cyclic redundancy check (CRC)."""
        return (self.bits + self.crc_bits) // self.code_blocks + LONG_CRC * (self.code_blocks > 1)


class Sizes(NamedTuple):
    """One transmission of a block."""

    symbol_bits: int
    layers: int
    elements: int  # for data, in the whole allocation
    block: Block | None  # None where the MCS index is one for retransmissions

    @property
    def coded_bits(self) -> int:
        return self.elements * self.layers * self.symbol_bits

    def sent_bits(self, block: Block) -> list[int]:
        """The bits that each code block has after rate matching."""
        count = block.code_blocks
        each, longer = divmod(self.elements, count)
        return [self.layers * self.symbol_bits * (each + (n >= count - longer)) for n in range(count)]

    def carried(self, capacity: float) -> float:
        """The bits that it could carry, where each symbol's channel has this capacity."""
        return min(capacity, self.symbol_bits) * self.elements * self.layers

    def efficiency(self, block: Block) -> float:
        """The spectral efficiency, in bits for each resource element and layer."""
        return block.bits / (self.elements * self.layers)

    @property
    def readings(self) -> list[Block]:
        """The standard's block, and any other of Sionna's, which picks the graph by a code block's size and rate."""
        if (block := self.block) is None:
            return []
        bits = block.code_block_bits
        other = Block(block.bits, base_graph(bits, bits / self.sent_bits(block)[-1]))
        return [block, other] if other != block and other.code_blocks == block.code_blocks else [block]


@lru_cache(4096)
def sizes_of(dmrs: Dmrs, grant: Grant, x_overhead: int) -> Sizes:
    """`x_overhead` is the elements of each resource block that the block's size does not count."""
    each, layers = int(dmrs.data_mask(grant).sum()), len(grant.dmrs_ports)
    if (symbol_bits := RETRANSMISSION_BITS[grant.mcs_table].get(grant.mcs)) is not None:
        return Sizes(symbol_bits, layers, each * grant.resource_blocks, None)
    mcs = MCS[grant.mcs_table][grant.mcs]
    bits = transport_bits(each - x_overhead, grant.resource_blocks, layers, mcs)
    return Sizes(mcs.bits, layers, each * grant.resource_blocks, Block(bits, base_graph(bits, mcs.rate)))
