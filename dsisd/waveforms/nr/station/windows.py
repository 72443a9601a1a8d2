"""Where a segment's pilots lie: by code-division multiplexing (CDM) group, and in overlapping windows."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.simd.lanes import WIDE
from dsisd.waveforms.nr.allocation import Dmrs
from dsisd.waveforms.nr.segments import Segment
from dsisd.waveforms.nr.station.fading import WINDOW_BLOCKS, Process
from dsisd.waveforms.nr.tables import CDM_GROUPS, SYMBOLS, TONES


class Pattern(NamedTuple):
    """All that a window's pilots depend on. Segments of any width share one, and so share their filters."""

    dmrs: Dmrs
    blocks: int  # in a window
    dmrs_symbols: tuple[int, ...]
    times: range  # the symbols for which the channel is estimated
    ports: tuple[tuple[int, ...], ...]  # each user's

    @classmethod
    def of(cls, segment: Segment) -> "Pattern":
        used, ports = segment.symbols + segment.dmrs_symbols, tuple(grant.dmrs_ports for grant in segment.grants)
        blocks = min(len(segment.blocks), WINDOW_BLOCKS)
        # Long grants all take the whole slot, so that they need fewer filters.
        times = range(min(used), max(used) + 1) if max(used) - min(used) < SYMBOLS // 2 else range(SYMBOLS)
        return cls(segment.dmrs, blocks, segment.dmrs_symbols, times, ports)


@dataclass(frozen=True, eq=False)
class Group:
    number: int
    tones: Array  # within a window
    users: list[int]
    layers: list[list[int]]  # each of those users' that lie in the group, numbered through the segment
    process: Process


@lru_cache(128)
def groups_of(pattern: Pattern) -> list[Group]:
    dmrs, groups = pattern.dmrs, []
    owners = [(user, port) for user, ports in enumerate(pattern.ports) for port in ports]
    for number in sorted({dmrs.group_of(port) for _, port in owners}):
        layers: dict[int, list[int]] = {}
        for layer, (user, port) in enumerate(owners):
            if dmrs.group_of(port) == number:
                layers.setdefault(user, []).append(layer)
        tones, times = dmrs.tones(number, pattern.blocks), np.array(pattern.dmrs_symbols)
        covers = [np.array([dmrs.cover(owners[n][1], len(times), len(tones)) for n in own]) for own in layers.values()]
        process = Process(times, tones, covers, can_move=len(times) > dmrs.length)
        groups.append(Group(number, tones, list(layers), list(layers.values()), process))
    return groups


class Windows(NamedTuple):
    """They overlap and fade into each other, so that the estimate is smooth and G can be sent sparsely."""

    starts: Array  # each one's first subcarrier
    firsts: Array  # and its first pilot of a group
    shares: Array  # (windows, their subcarriers padded to whole lanes)


@lru_cache(512)
def windows_of(dmrs_type: int, blocks: int) -> Windows:
    width, last = TONES * min(blocks, WINDOW_BLOCKS), max(blocks - WINDOW_BLOCKS, 0)
    firsts = np.array([*range(0, last, WINDOW_BLOCKS // 2), last])
    taper = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
    covered = np.add.outer(TONES * firsts, np.arange(width))
    shares = np.zeros((len(firsts), padded(width)), np.float32)
    shares[:, :width] = taper / np.bincount(covered.ravel(), np.tile(taper, len(firsts)))[covered]
    return Windows(TONES * firsts, len(CDM_GROUPS[dmrs_type][0]) * firsts, shares)


def padded(count: int) -> int:
    return -(-count // WIDE) * WIDE
