"""How a slot's grants divide its band. A segment is a run of resource blocks that the same users share.

Stations estimate each segment's channel, and the root equalises it. Grants that share segments form a cluster, and are
decoded together. Overlapping grants have the same DMRS (demodulation reference signal) symbols.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.allocation import Dmrs
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.tables import TONES

RUN_BLOCKS, RUN_SLOTS = 1024, 32  # the most in a run, where resource blocks are counted over all layers and slots


@dataclass(frozen=True, eq=False)
class Segment:
    """Its elements are all the subcarriers of its `symbols`, one symbol after another."""

    dmrs: Dmrs
    blocks: range
    members: tuple[int, ...]  # its grants' indices in the slot
    grants: tuple[Grant, ...]

    @cached_property
    def subcarriers(self) -> int:
        return TONES * len(self.blocks)

    @cached_property
    def dmrs_symbols(self) -> tuple[int, ...]:
        return self.dmrs.symbols(self.grants[0])

    @cached_property
    def layers(self) -> list[slice]:
        """Each grant's."""
        return [slice(*ends) for ends in pairwise(accumulate((len(it.dmrs_ports) for it in self.grants), initial=0))]

    @cached_property
    def _masks(self) -> Array:
        return np.array([self.dmrs.data_mask(grant) for grant in self.grants])

    @cached_property
    def symbols(self) -> tuple[int, ...]:
        """Those that carry any data."""
        return tuple(np.flatnonzero(self._masks.any(axis=(0, 2))).tolist())

    @property
    def span(self) -> int:
        """The symbols from the first of those to the last."""
        return self.symbols[-1] - self.symbols[0] + 1

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Its layers and its elements."""
        return self.layers[-1].stop, len(self.symbols) * self.subcarriers

    def carries(self, user: int) -> Array:
        """Whether each element carries data of this one of its grants, (symbols, subcarriers)."""
        return np.tile(self._masks[user, self.symbols], len(self.blocks))

    @cached_property
    def is_full(self) -> bool:
        """Whether every element carries data of every grant."""
        return bool(self._masks[:, self.symbols].all())

    def dc_at(self, lowest_block: int, dc_subcarrier: int | None) -> int | None:
        """The DC subcarrier among its own, given that among those from `lowest_block` on."""
        own = -1 if dc_subcarrier is None else dc_subcarrier - TONES * (self.blocks.start - lowest_block)
        return own if 0 <= own < self.subcarriers else None


@dataclass(frozen=True, eq=False)
class Share:
    """Where one grant's data lie in the segments of its cluster. Their arrays are (slots, layers, ..., elements)."""

    member: int
    grant: Grant
    parts: tuple[tuple[int, Segment, int], ...]  # each segment's index in the cluster, itself, and the grant's in it

    def collect(self, arrays: Sequence[Array]) -> Array:
        """The grant's (slots, layers, ..., data elements)."""
        index, segment, user = self.parts[0]
        if len(self.parts) == 1 and segment.is_full:
            return np.ascontiguousarray(arrays[index][:, segment.layers[user]])
        shape = (
            len(arrays[index]),
            len(self.grant.dmrs_ports),
            *arrays[index].shape[2:-1],
            sum(len(own) for own, _ in self._places),
        )
        whole = np.empty(shape, arrays[index].dtype)
        for (index, segment, user), (own, places) in zip(self.parts, self._places, strict=True):
            whole[..., own] = arrays[index][:, segment.layers[user]].take(places, axis=-1)
        return whole

    def distribute(self, values: Array, arrays: Sequence[Array]) -> None:
        """The inverse of `collect`."""
        index, segment, user = self.parts[0]
        if len(self.parts) == 1 and segment.is_full:
            arrays[index][:, segment.layers[user]] = values
            return
        for (index, segment, user), (own, places) in zip(self.parts, self._places, strict=True):
            arrays[index][:, segment.layers[user], places] = values.take(own, axis=2)

    @cached_property
    def _places(self) -> list[tuple[Array, Array]]:
        """For each part, the indices of its data among the grant's elements, and among the segment's."""
        mask = np.tile(self.parts[0][1].dmrs.data_mask(self.grant), self.grant.resource_blocks)
        numbers, found = (np.cumsum(mask, dtype=np.int32) - 1).reshape(mask.shape), []
        for _, segment, user in self.parts:
            first, carries = TONES * (segment.blocks.start - self.grant.first_resource_block), segment.carries(user)
            own = numbers[segment.symbols, first : first + segment.subcarriers][carries]
            found.append((own, np.flatnonzero(carries).astype(np.int32)))
        return found


@dataclass(frozen=True, eq=False)
class Cluster:
    segments: tuple[Segment, ...]
    shares: tuple[Share, ...]


@lru_cache(64)
def clusters_of(dmrs: Dmrs, grants: tuple[Grant, ...]) -> list[Cluster]:
    runs: list[list[Segment]] = []
    places = [dmrs.symbols(grant) for grant in grants]
    for place in dict.fromkeys(places):
        alike = {index: grant.blocks for index, grant in enumerate(grants) if places[index] == place}
        for start, stop in pairwise(
            sorted({edge for blocks in alike.values() for edge in (blocks.start, blocks.stop)})
        ):
            if members := tuple(index for index, blocks in alike.items() if start in blocks):
                if not runs or set(members).isdisjoint(runs[-1][-1].members):
                    runs.append([])
                runs[-1].append(Segment(dmrs, range(start, stop), members, tuple(grants[index] for index in members)))
    return [Cluster(tuple(run), _shares(run, grants)) for run in runs]


def _shares(segments: list[Segment], grants: tuple[Grant, ...]) -> tuple[Share, ...]:
    parts: dict[int, list[tuple[int, Segment, int]]] = {}
    for index, segment in enumerate(segments):
        for user, member in enumerate(segment.members):
            parts.setdefault(member, []).append((index, segment, user))
    return tuple(Share(member, grants[member], tuple(own)) for member, own in parts.items())


def runs_of(nr: Nr, slots: int, edges: Iterable[int] = ()) -> list[range]:
    """Slots that go through each kernel in one call. They have the same grants, and their arrays stay in the cache.

    No run crosses one of the `edges`.
    """
    layers = sum(len(user.dmrs_ports) for user in nr.users)
    step = 1 if nr.is_cell else min(max(RUN_BLOCKS // (nr.resource_blocks * layers), 1), RUN_SLOTS)
    cuts = sorted({0, slots, *(edge for edge in edges if edge < slots)})
    return [
        range(first, min(first + step, stop)) for start, stop in pairwise(cuts) for first in range(start, stop, step)
    ]
