"""How many bits a user's slot carries, and how they are split into code blocks: TS 38.214 and 38.212."""

import math
from dataclasses import dataclass, replace

from dsisd.waveforms.nr.allocation import Allocation
from dsisd.waveforms.nr.config import NrUser
from dsisd.waveforms.nr.tables import MCS, SMALL_BLOCKS, Mcs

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


@dataclass(frozen=True)
class Sizes:
    mcs: Mcs
    layers: int
    elements: int  # for data, in the whole allocation
    bits: int  # of the transport block
    graph: int

    @classmethod
    def of(cls, allocation: Allocation, user: NrUser) -> "Sizes":
        mcs, layers, elements = MCS[user.mcs_table][user.mcs], len(user.dmrs_ports), len(allocation.data)
        bits = transport_bits(elements // allocation.nr.resource_blocks, allocation.nr.resource_blocks, layers, mcs)
        return cls(mcs, layers, elements, bits, base_graph(bits, mcs.rate))

    @property
    def coded_bits(self) -> int:
        return self.elements * self.layers * self.mcs.bits

    @property
    def crc_bits(self) -> int:
        return LONG_CRC if self.bits > LARGEST_SMALL else SHORT_CRC

    @property
    def blocks(self) -> int:
        whole, longest = self.bits + self.crc_bits, LONGEST_BLOCK[self.graph]
        return 1 if whole <= longest else math.ceil(whole / (longest - LONG_CRC))

    @property
    def block_bits(self) -> int:
        """The bits in a code block. If there are several, each has its own cyclic redundancy check (CRC)."""
        return (self.bits + self.crc_bits) // self.blocks + LONG_CRC * (self.blocks > 1)

    @property
    def sent_bits(self) -> list[int]:
        """The bits that each code block has after rate matching."""
        each, longer = divmod(self.elements, self.blocks)
        return [self.layers * self.mcs.bits * (each + (n >= self.blocks - longer)) for n in range(self.blocks)]

    @property
    def efficiency(self) -> float:
        """The spectral efficiency, in bits for each resource element and layer."""
        return self.bits / (self.elements * self.layers)

    @property
    def readings(self) -> list["Sizes"]:
        """The standard's sizes, and Sionna's if they differ. Sionna picks the graph by a code block's size and rate."""
        other = replace(self, graph=base_graph(self.block_bits, self.block_bits / self.sent_bits[-1]))
        return [self, other] if other.graph != self.graph and other.blocks == self.blocks else [self]
