"""What a simulated cell's users send: given grants, or those of a small scheduler.

The scheduler knows the channel. It takes a block to pass once the mutual information of its transmissions, at all
stations together and with a margin, reaches its size. HARQ is hybrid automatic repeat request.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.sizes import Block
from dsisd.waveforms.nr.tables import CDM_GROUPS, MCS, RETRANSMISSION_BITS, SYMBOLS

USERS = {17921: 2, 17922: 1, 23057: 4, 40213: 2}  # each RNTI, and its most layers
LENGTHS = (14, 14, 13, 12, 10)  # symbols
VERSIONS = (0, 2, 3, 1)  # redundancy versions, in the order of use
MOST_TRANSMISSIONS, HARQ_PROCESSES, HARQ_DELAY = 8, 16, 4  # The delay is in slots.
MARGIN_DB = 5.0  # from Shannon's limit, for the code, the constellation and the channel estimate
HIGHEST_RATE = 0.93  # the most information that a coded bit is credited with
# The shares of slots that are idle, and of grants that share resource blocks, get no answer, or have too high an MCS.
IDLE, SHARING, UNANSWERED, TOO_HIGH = 0.08, 0.3, 0.06, 0.2

# From a slot's number and a grant: the channel over the noise, (its resource blocks, layers, antennas).
Sounding = Callable[[int, Grant], Array]


@dataclass
class Schedule:
    """`blocks` has each transport block with its user's RNTI. `answers` has each answered grant's index into it."""

    slots: dict[int, tuple[Grant, ...]] = field(default_factory=dict)
    answers: dict[tuple[int, Grant], int] = field(default_factory=dict)
    blocks: list[tuple[int, Block]] = field(default_factory=list)
    _latest: dict[tuple[int, int], int] = field(default_factory=dict)  # the block in each user's HARQ process

    @classmethod
    def of(cls, nr: Nr, slots: Iterable[Slot]) -> "Schedule":
        schedule = cls()
        for slot in slots:
            schedule.add(nr, slot, slot.grants)
        return schedule

    def add(self, nr: Nr, slot: Slot, answered: Iterable[Grant]) -> None:
        """A retransmission of an unknown block starts one, unless its MCS index gives no size."""
        self.slots[slot.number] = slot.grants
        for grant in answered:
            process = grant.rnti, grant.harq_id
            if (grant.new_data or process not in self._latest) and (block := nr.sizes(grant).block):
                self._latest[process] = len(self.blocks)
                self.blocks.append((grant.rnti, block))
            if process in self._latest:
                self.answers[slot.number, grant] = self._latest[process]


class _Unfinished(NamedTuple):
    first: Grant
    missing_bits: float
    transmissions: int
    due: int  # the earliest slot for the next


class Scheduler:
    def __init__(self, nr: Nr, random: np.random.Generator, sounding: Sounding, antennas: int) -> None:
        """`antennas` counts those of all stations. A resource block gets layers for only about half of them."""
        self._nr, self._random, self._sounding = nr, random, sounding
        ports = range(2 * len(CDM_GROUPS[nr.dmrs_type]) * nr.dmrs_length)
        usable = [port for port in ports if nr.dmrs.group_of(port) < nr.dmrs_cdm_groups_without_data]
        self._ports = usable[: antennas // 2 + 1]
        self._unfinished: dict[tuple[int, int], _Unfinished] = {}  # by RNTI and HARQ process

    def run(self, uplink_slots: Iterable[int], stop: int) -> Schedule:
        """New blocks are granted before slot `stop`, and retransmissions for as long as any are needed."""
        schedule, random = Schedule(), self._random
        for number in uplink_slots:
            if number >= stop and not self._unfinished and schedule.slots:
                break
            if schedule.slots and random.random() < IDLE:
                continue
            grants = self._allocate(number, number < stop or not schedule.slots)
            answered = [grant for grant in grants if random.random() >= UNANSWERED or not schedule.slots]
            capacities = dict(zip(answered, self._capacities(number, answered), strict=True))
            # An unanswered grant gets a middling MCS, and tells the receiver nothing.
            final = {grant: self._adapted(grant, capacities.get(grant, np.full(1, 2.0))) for grant in grants}
            for grant in grants:
                if grant in capacities or not grant.new_data:
                    self._acknowledge(number, final[grant], capacities.get(grant, np.zeros(1)))
            if grants:
                schedule.add(self._nr, Slot(number, tuple(final.values())), map(final.__getitem__, answered))
        return schedule

    def _allocate(self, number: int, has_new_data: bool) -> list[Grant]:
        """A grant for each user while there is room, with retransmissions first. New blocks have no MCS yet."""
        nr, random, grants = self._nr, self._random, list[Grant]()
        due = {rnti: each for (rnti, _), each in reversed(self._unfinished.items()) if each.due <= number}
        rntis = sorted(random.permutation(list(USERS)).tolist(), key=lambda rnti: rnti not in due)
        start, stop = nr.lowest_block, nr.lowest_block + nr.held_blocks
        for rnti in rntis:
            grant = self._repeated(due[rnti]) if rnti in due else self._new(rnti) if has_new_data else None
            if grant is None:
                continue
            last, layers = grants[-1] if grants else grant, len(grant.dmrs_ports)
            free = tuple(port for port in self._ports if port not in last.dmrs_ports)[:layers]
            if grants and grant.new_data and free and last.dmrs_ports[0] == 0 and random.random() < SHARING:
                grant = grant._replace(first_symbol=last.first_symbol, symbols=last.symbols, dmrs_ports=free)
                if random.random() < 0.5:
                    place, width = last.first_resource_block, last.resource_blocks
                else:
                    place, width = int(random.choice(last.blocks)), grant.resource_blocks
            else:
                width = grant.resource_blocks
                place = start + int(random.integers(2)) * (start + width < stop)
            if place + width <= stop or (grant.new_data and place < stop):
                grants.append(grant._replace(first_resource_block=place, resource_blocks=min(width, stop - place)))
                start = max(start, grants[-1].blocks.stop)
        return grants

    def _new(self, rnti: int) -> Grant | None:
        nr, random = self._nr, self._random
        if not (free := [each for each in range(HARQ_PROCESSES) if (rnti, each) not in self._unfinished]):
            return None
        width, symbols = max(round(nr.held_blocks * random.uniform(0.15, 0.5)), 1), int(random.choice(LENGTHS))
        first = int(random.integers(SYMBOLS - symbols + 1)) * (nr.mapping_type == "B")
        ports = tuple(self._ports[: random.integers(USERS[rnti]) + 1])
        shared = nr.mcs_table, nr.mapping_type, nr.scrambling_id
        return Grant(rnti, 0, width, first, symbols, 0, ports, int(random.choice(free)), 1, 0, *shared)

    def _repeated(self, unfinished: _Unfinished) -> Grant:
        """Half of the retransmissions have an MCS index that gives only the modulation, which frees their width."""
        first, version = unfinished.first, VERSIONS[unfinished.transmissions % len(VERSIONS)]
        grant = first._replace(new_data=0, rv=version, dmrs_ports=tuple(self._ports[: len(first.dmrs_ports)]))
        if self._random.random() < 0.5:
            return grant
        bits = self._nr.sizes(first).symbol_bits
        mcs = next(index for index, each in RETRANSMISSION_BITS[first.mcs_table].items() if each == bits)
        return grant._replace(mcs=mcs, resource_blocks=round(first.resource_blocks * self._random.uniform(0.51, 1)))

    def _capacities(self, number: int, grants: list[Grant]) -> list[Array]:
        """The bits that each grant's symbols can carry after LMMSE detection, (its resource blocks, layers)."""
        nr, edges = self._nr, np.cumsum([0, *(len(grant.dmrs_ports) for grant in grants)])
        parts = [self._sounding(number, grant) for grant in grants]
        places = [
            np.s_[grant.blocks.start - nr.lowest_block : grant.blocks.stop - nr.lowest_block, low:high]
            for grant, low, high in zip(grants, edges, edges[1:], strict=False)
        ]
        channel = np.zeros((nr.held_blocks, edges[-1], parts[0].shape[2] if parts else 0), complex)
        for place, part in zip(places, parts, strict=True):
            channel[place] = part
        errors = np.linalg.inv(channel @ channel.conj().swapaxes(1, 2) + np.eye(edges[-1])).diagonal(0, 1, 2).real
        return [np.log2(1 + (1 / errors[place] - 1) * 10 ** (-MARGIN_DB / 10)) for place in places]

    def _information(self, grant: Grant, capacities: Array) -> float:
        sizes = self._nr.sizes(grant)
        return float(np.minimum(capacities, HIGHEST_RATE * sizes.symbol_bits).mean()) * sizes.elements * sizes.layers

    def _adapted(self, grant: Grant, capacities: Array) -> Grant:
        """The grant with the highest MCS that the channel bears, or now and then with a far higher one."""
        if not grant.new_data:
            return grant
        random = self._random
        load = random.uniform(1.5, 3.5) if random.random() < TOO_HIGH else random.uniform(0.6, 0.95)
        for mcs, (bits, rate) in reversed(list(enumerate(MCS[grant.mcs_table]))):
            if rate < 0.9 and bits * rate <= load * np.minimum(capacities, HIGHEST_RATE * bits).mean():
                return grant._replace(mcs=mcs)
        return grant

    def _acknowledge(self, number: int, grant: Grant, capacities: Array) -> None:
        process, block = (grant.rnti, grant.harq_id), self._nr.sizes(grant).block
        first, missing, sent, _ = self._unfinished.pop(
            process, (grant, block.bits + block.crc_bits if block else 0, 0, 0)
        )
        if (missing := missing - self._information(grant, capacities)) > 0 and sent + 1 < MOST_TRANSMISSIONS:
            self._unfinished[process] = _Unfinished(first, missing, sent + 1, number + HARQ_DELAY)
