"""Matches the stations' detections into bursts. Stations share no clock and no start, and any may drop samples.

Detections are taken in order of time. The earliest is joined by those that other stations have at the same time. If a
station has none, the earliest may only seem early, since its own station started later or has dropped samples. So its
counterpart is sought further on at the other station. Where the content and timing of the next few detections agree,
the clock is moved forward. Evidence is counted in log-likelihood ratios (LLRs).

On recordings, the outcome does not depend on how the streams were cut into listings.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import nlargest
from typing import Any, NamedTuple

from dsisd.streams.clock import Clock
from dsisd.streams.queue import NOWHERE, Detection, Queue, StationState, llr_caps, match_llr
from dsisd.streams.search import DETECTED, EXPECTED, UNHEARD, Detections

LOOKAHEAD = 16  # the detections that test a shift of a clock
NEAR, FAR, FAR_SECONDS = 64, 32_768, 60.0  # how many detections are searched for a counterpart, and how far
FAR_TRIES, FAR_EVERY = 8, 256  # the long search is made after the first few misses in a row, and then seldom
TRIED = 12  # the likeliest counterparts that are tested
COMMON = 1.5  # the cap on a sketch's LLR under which the burst is one of many that are alike
# LLRs: of an unmatched detection, the cap on timing, what confirms a shift, and what a link or a jump must gain.
MISS, MOST_TIMING, CONFIRMED, TO_LINK, TO_JUMP = -0.7, 5.0, 12.0, 2.0, 6.0


class Burst(NamedTuple):
    time: float  # in samples, since the earliest stream began
    starts: list[int]  # a sample index at each station
    known: list[int]


class _NeedsListing(Exception):
    """More of this station's stream must be listed first."""


class Matcher:
    """`tolerance` is how far apart, in samples, one burst's starts may be. With `patience`, the streams are live, and
    no burst waits longer than so many seconds for a station."""

    def __init__(
        self, names: Sequence[str], rate: float, tolerance: int, patience: float | None, state: Mapping[str, Any]
    ) -> None:
        self._rate, self._tolerance, self._patience = rate, tolerance, patience
        self.time: float = state.get("time", 0.0)
        self.began: float | None = state.get("began")  # seconds since 1970 at time 0
        self.queues = {name: Queue(name, StationState(group)) for group, name in enumerate(names)}
        for name, (fields, clock) in state.get("stations", {}).items():
            self.queues[name] = Queue(name, StationState(**fields), clock and Clock(**clock))
        self._zero: float | None = None  # when time 0 was, on the orchestrator's clock
        self._deadline = math.inf
        self.awaited: str | None = None  # the station whose listing is needed next

    def state(self) -> dict[str, Any]:
        stations = {
            name: [vars(each.state), vars(each.clock) if each.is_timed else None] for name, each in self.queues.items()
        }
        return {"time": self.time, "began": self.began, "stations": stations}

    def add(self, listings: Mapping[str, Detections], now: float, date: float) -> None:
        """`now` is on a clock that never jumps, and `date` is the same moment in seconds since 1970."""
        if self._patience is None and not any(queue.is_timed for queue in self.queues.values()):
            listings = self._with_credible_stamps(listings)
        stamps = [each.extent.began for each in listings.values() if each.extent.began is not None]
        if self.began is None and stamps and self._patience is None:
            self.began = min(stamps)
        for name, listing in listings.items():
            queue, extent = self.queues[name], listing.extent
            if queue.state.epoch != extent.epoch:  # it is new, or has restarted
                group = 1 + max(each.state.group for each in self.queues.values())
                fresh = replace(queue.state, group=group, epoch=extent.epoch, taken=NOWHERE, passed=NOWHERE)
                queue = self.queues[name] = Queue(name, fresh)
            if not queue.is_timed and extent.held:
                queue.clock, queue.is_timed = self._first_guess(listing, now, date), True
            queue.add(listing, now)

    def _with_credible_stamps(self, listings: Mapping[str, Detections]) -> Mapping[str, Detections]:
        """Replace a timestamp that puts a recording far from the others, since its host's clock is probably wrong."""
        spans = {
            name: (extent.began, extent.began + (extent.end - extent.first) / self._rate)
            for name, each in listings.items()
            if (extent := each.extent).began is not None
        }
        if not spans:
            return listings
        start, end = sorted(spans.values())[(len(spans) - 1) // 2]
        far = [name for name, (first, last) in spans.items() if max(first - end, start - last) > FAR_SECONDS / 2]
        moved = {name: replace(listings[name], extent=replace(listings[name].extent, began=start)) for name in far}
        return {**listings, **moved}

    def _first_guess(self, listing: Detections, now: float, date: float) -> Clock:
        """Recordings are taken to start together, unless they have timestamps. Live streams end now."""
        extent = listing.extent
        if self._patience is None:
            late = 0.0 if extent.began is None or self.began is None else extent.began - self.began
            return Clock(extent.first, late * self._rate)
        if self.began is None:
            self.began = date - (extent.end - extent.first) / self._rate
        if self._zero is None:
            self._zero = now - max(date - self.began, (self.time + extent.end - extent.first) / self._rate)
        return Clock(extent.end, (now - self._zero) * self._rate)

    def take(self, present: Collection[str], most: int) -> tuple[list[Burst], bool]:
        """The next bursts, and whether they are the last. Fewer than `most` means that more must be listed."""
        queues, bursts = [self.queues[name] for name in present], list[Burst]()
        try:
            while len(bursts) < most and (waiting := [queue for queue in queues if len(queue)]):
                leader = min(waiting, key=lambda queue: queue.clock.time_of(queue[0].start))
                self._deadline = math.inf if self._patience is None else leader[0].listed_at + self._patience
                if (members := self._gather(leader, queues)) and (burst := self._close(members, queues)):
                    bursts.append(burst)
        except _NeedsListing as needed:
            self.awaited = needed.args[0]
            return bursts, False
        self.awaited = None
        return bursts, all(queue.ended and not len(queue) for queue in queues)

    def _gather(self, leader: Queue, queues: list[Queue]) -> list[Queue] | None:
        """The queues whose first detection is the leader's burst. None if a clock was moved, which may reorder them."""
        first, members = leader[0], [leader]
        partners = {other: self._partner(leader, first, other, 0.0) for other in queues if other is not leader}
        agreed = [
            other
            for other, (position, llr, _) in partners.items()
            if position == 0 and llr >= 0 and other.state.group == leader.state.group
        ]
        for other, (position, _, _) in partners.items():
            if other not in agreed and other.is_timed and (shift := self._shift(leader, other)):
                self._move([leader, *agreed], other, shift)
                return None
            if position == 0:
                members.append(other)
        return members

    def _partner(self, queue: Queue, own: Detection, other: Queue, shift: float) -> tuple[int | None, float, float]:
        """Find `own` in the other queue, `shift` samples later. Returns its position, content LLR and timing LLR."""
        time = queue.clock.time_of(own.start)
        deviation = math.hypot(queue.clock.deviation(time), other.clock.deviation(time + shift))
        if shift or queue.state.group != other.state.group:  # the first detection sets the offset
            deviation = min(deviation, 2e-4 * (own.start - queue[0].start) / 4)
        reach, index = self._tolerance + round(4 * deviation), other.clock.index_of(time + shift)
        self._await(other, index + reach, FAR)
        best: tuple[int | None, float, float] = None, -math.inf, 0.0
        for position in range(other.position_of(index - reach), min(other.position_of(index + reach), FAR)):
            llr = match_llr(own, other[position])
            # A detection far from the expected index must match by its content.
            if llr > best[1] and (llr > 0 or abs(other[position].start - index) < 3 * self._tolerance):
                best = position, llr, min(math.log(max(other[position].gap / (4 * reach), 1)), MOST_TIMING)
        return best

    def _upcoming(self, queue: Queue) -> Iterator[Detection]:
        horizon = queue[0].start + round(FAR_SECONDS * self._rate)
        for position in range(LOOKAHEAD):
            self._await(queue, horizon, position + 1)
            if position == len(queue) or queue[position].start >= horizon:
                return
            yield queue[position]

    def _support(self, queue: Queue, other: Queue, shift: float, caps: Sequence[float] = ()) -> float:
        """The LLR that the next detections give to a shift.

        `caps` bound what each detection's content can add. Without them, the sum stops once the shift is confirmed.
        """
        total = 0.0
        for number, detection in enumerate(self._upcoming(queue)):
            position, llr, timing = self._partner(queue, detection, other, shift)
            llr = min(llr, caps[number]) if caps else llr
            total += MISS if position is None else max(llr + timing * bool(number or not shift), 2 * MISS)
            if total >= CONFIRMED and not caps:
                break
        return total

    def _shift(self, queue: Queue, other: Queue) -> float:
        """The samples by which the queue's first detection is later than its clock says, or 0."""
        linked, first, misses = queue.state.group == other.state.group, queue[0], queue.state.misses
        time = queue.clock.time_of(first.start)
        if (position := self._partner(queue, first, other, 0.0)[0]) and linked:
            return other.clock.time_of(other[position].start) - time  # its counterpart waits behind others
        if linked and self._support(queue, other, 0.0) >= CONFIRMED:
            misses[other.name] = 0
            return 0.0
        caps = llr_caps(list(self._upcoming(queue)))
        held = self._support(queue, other, 0.0, caps)
        missed, horizon = misses.get(other.name, 0), other.clock.index_of(time + FAR_SECONDS * self._rate)
        for count in (NEAR, FAR) if missed < FAR_TRIES or not missed % FAR_EVERY else (NEAR,):
            self._await(other, horizon, count)
            count = min(count, other.position_of(horizon))
            tried = TRIED if caps[0] > COMMON else NEAR  # content cannot pick out a common burst
            candidates = nlargest(tried, range(count), key=lambda position: match_llr(first, other[position]))
            shifts = [other.clock.time_of(other[position].start) - time for position in sorted(candidates)]
            scores = {shift: self._support(queue, other, shift, caps) for shift in shifts if shift > self._tolerance}
            # Each miss so far makes it less likely that unlinked stations hear the same senders.
            needed = math.log(max(count, 1)) + (TO_JUMP if linked else TO_LINK + math.log1p(missed))
            best = max(scores.values(), default=0)
            if best > max(held, 0) + needed:
                least, *rivals = (shift for shift, score in scores.items() if score > best - TO_LINK)
                queue.state.guessed |= bool(rivals)
                return least
            if not linked and held > needed:
                queue.state.guessed |= best > held - TO_LINK
                self._link(queue, other, 0.0)
                break
        misses[other.name] = missed + 1
        return 0.0

    def _move(self, members: list[Queue], other: Queue, shift: float) -> None:
        leader = members[0]
        leader.state.misses[other.name] = 0
        if leader.state.group != other.state.group:
            return self._link(leader, other, shift)
        for queue in members:
            time = queue.clock.time_of(queue[0].start)
            if shift > self._tolerance + 4 * math.hypot(queue.clock.deviation(time), other.clock.deviation(time)):
                queue.state.jumps += 1
                queue.state.jumped += round(shift)
            queue.clock.move(queue[0].start, shift)

    def _link(self, leader: Queue, other: Queue, shift: float) -> None:
        time, group = leader.clock.time_of(leader[0].start), leader.state.group
        for queue in self.queues.values():
            if queue.state.group == group:
                queue.clock.move(queue.clock.index_of(time), shift)
                queue.state.group = other.state.group
        if not other.state.shared:
            other.clock.move(other.clock.index_of(time + shift), 0.0)

    def _await(self, queue: Queue, index: int, count: int) -> None:
        """Ask for another listing, unless the queue reaches this sample index, holds `count`, or can get no more."""
        listed = (queue.is_timed and queue.until >= index) or len(queue) >= count
        if not (listed or queue.ended or queue.caught_up_at >= self._deadline):
            raise _NeedsListing(queue.name)

    def _close(self, members: list[Queue], present: list[Queue]) -> Burst | None:
        """Pop the members' detections as one burst. None if the other stations have already gone on without them."""
        detections = {queue: queue.pop() for queue in present if queue in members}
        if all(detection.start <= queue.state.passed for queue, detection in detections.items()):
            for queue in members:
                queue.state.late += 1
            return None
        group = members[0].state.group
        related = [queue for queue in detections if queue.state.group == group]
        time = related[0].clock.time_of(detections[related[0]].start)
        for queue in members:
            queue.state.sighted += 1
        for queue in related if len(related) > 1 else ():
            queue.clock.correct(detections[queue].start, time)
            queue.state.shared += 1
        starts, known = [], []
        for queue in self.queues.values():
            if queue in detections:
                index, how = detections[queue].start, DETECTED
            else:
                index, how = self._expected(queue, time, group)
            if queue not in detections and queue.is_timed and not queue.ended and queue.until < index:
                queue.state.passed, how = index + self._tolerance, UNHEARD
            elif queue not in present:
                queue.state.passed, how = index + self._tolerance if queue.is_timed else NOWHERE, UNHEARD
            starts.append(index if how else 0)
            known.append(how)
        self.time = max(self.time, time)
        return Burst(self.time, starts, known)

    def _expected(self, queue: Queue, time: float, group: int) -> tuple[int, int]:
        """Where a station that missed a burst may look again, unless its clock is unsure or another burst is there."""
        index = queue.clock.index_of(time)
        nearest = min(index - queue.state.taken, queue[0].start - index if len(queue) else math.inf)
        sure = queue.state.group == group and queue.clock.deviation(time) < self._tolerance / 2
        return index, EXPECTED if sure and nearest > 4 * self._tolerance else UNHEARD
