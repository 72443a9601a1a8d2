"""Which of a grant's resource elements carry data, and which the demodulation reference signal (DMRS).

Symbols are numbered within the slot, and subcarriers from the grant's first. The ports of one code-division
multiplexing (CDM) group share subcarriers, and differ by an orthogonal cover code.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.tables import CDM_GROUPS, LATER_DMRS, MOST_BLOCKS, SYMBOLS, TONES


class Dmrs(NamedTuple):
    """The settings that all of a cell's users share (TS 38.211, section 6.4.1.1)."""

    type: int
    length: int
    type_a_position: int
    additional_position: int
    groups_without_data: int
    identity: int
    n_scid: int

    def symbols(self, grant: Grant) -> tuple[int, ...]:
        return _symbols(self, grant.mapping_type, grant.first_symbol, grant.symbols)

    def group_of(self, port: int) -> int:
        return port // 2 % len(CDM_GROUPS[self.type])

    def tones(self, group: int, blocks: int) -> Array:
        """A CDM group's subcarriers in so many resource blocks."""
        return _tones(self.type, group)[: blocks * len(CDM_GROUPS[self.type][group])]

    def cover(self, port: int, symbols: int, tones: int) -> Array:
        """What multiplies the sequence for this port, (DMRS symbols, tones): its cover code, and the power boost."""
        in_time = port // (2 * len(CDM_GROUPS[self.type])) * np.arange(symbols)
        return self.groups_without_data**0.5 * (-1.0) ** np.add.outer(in_time, port * np.arange(tones))

    def sequence(self, slot: int, symbols: tuple[int, ...], blocks: range) -> Array:
        """What all ports share, (DMRS symbols, a group's tones in these blocks). `slot` is its number in the frame."""
        # It is made for a power of two of resource blocks, so that a slot's grants can share it.
        each, whole = len(CDM_GROUPS[self.type][0]), _sequence(self, slot, symbols, 1 << blocks.stop.bit_length())
        return whole[:, each * blocks.start : each * blocks.stop]

    def data_mask(self, grant: Grant) -> Array:
        """Whether each element of one of the grant's resource blocks carries data, (14, 12)."""
        return _data_mask(self, grant.times, self.symbols(grant))

    def grid(self, slot: int, grant: Grant, data: Array) -> Array:
        """The grant's (14, subcarriers, layers), with its DMRS, and with `data` (data elements, layers)."""
        grid = np.zeros((SYMBOLS, TONES * grant.resource_blocks, len(grant.dmrs_ports)), np.complex64)
        grid[np.tile(self.data_mask(grant), grant.resource_blocks)] = data
        sequence = self.sequence(slot, symbols := self.symbols(grant), grant.blocks)
        for layer, port in enumerate(grant.dmrs_ports):
            elements = np.ix_(np.array(symbols), self.tones(self.group_of(port), grant.resource_blocks))
            grid[..., layer][elements] = sequence * self.cover(port, *sequence.shape)
        return grid


@lru_cache(1024)
def _symbols(dmrs: Dmrs, mapping_type: str, first_symbol: int, symbols: int) -> tuple[int, ...]:
    rows = LATER_DMRS[mapping_type, dmrs.length]
    choices = ((), *rows.get(max((count for count in rows if count <= symbols), default=0), ()))
    later = choices[min(dmrs.additional_position, len(choices) - 1)]
    first = dmrs.type_a_position if mapping_type == "A" else 0
    return tuple(first_symbol + start + step for start in (first, *later) for step in range(dmrs.length))


@lru_cache(1024)
def _data_mask(dmrs: Dmrs, times: range, dmrs_symbols: tuple[int, ...]) -> Array:
    mask = np.zeros((SYMBOLS, TONES), bool)
    mask[times] = True
    for group in range(dmrs.groups_without_data):
        mask[np.ix_(np.array(dmrs_symbols), dmrs.tones(group, 1))] = False
    return mask


def sequences(
    dmrs: Dmrs, identities: Array | int, slots: Array | int, symbols: tuple[int, ...], blocks: range
) -> Array:
    """The sequence for each of some identities or slots, (those, DMRS symbols, a group's tones in these blocks)."""
    each = 2 * len(CDM_GROUPS[dmrs.type][0])
    identity = np.reshape(identities, (-1, 1))
    slot = np.reshape(slots, (-1, 1))
    seeds = (2**17 * (SYMBOLS * slot + np.array(symbols) + 1) * (2 * identity + 1) + 2 * identity + dmrs.n_scid) % 2**31
    bits = gold(seeds.ravel(), each * blocks.stop)[:, each * blocks.start :]
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64).reshape(*seeds.shape, -1)


@lru_cache
def _tones(dmrs_type: int, group: int) -> Array:
    return np.add.outer(TONES * np.arange(MOST_BLOCKS), CDM_GROUPS[dmrs_type][group]).ravel()


@lru_cache(256)
def _sequence(dmrs: Dmrs, slot: int, symbols: tuple[int, ...], blocks: int) -> Array:
    return sequences(dmrs, dmrs.identity, slot, symbols, range(blocks))[0]
