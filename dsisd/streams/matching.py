"""Which of the stations' sightings are one burst. Stations share no clock and no start, and any may drop samples.

Sightings are taken in order of time. The earliest is joined by those that other stations have at the same time. If one
lacks it, the earliest may only seem early, since its station started later or has dropped samples. So its twin is
sought further on at the other station. Where content and the timing of the next few agree, its clock is moved forward.

On recordings, the outcome does not depend on how the listings were cut.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import nlargest
from typing import Any, NamedTuple

from dsisd.streams.clock import Clock
from dsisd.streams.queue import NOWHERE, Detection, Queue, Standing, likeness, rarities
from dsisd.streams.search import DETECTED, EXPECTED, UNHEARD, Detections

WITNESSES = 16  # the sightings that judge a shift
NEAR, FAR, FAR_SECONDS = 64, 32_768, 60.0  # how many sightings are searched for a twin, and how far ahead
FAR_TRIES, FAR_EVERY = 8, 256  # the long search is made after the first few misses in a row, and then seldom
TRIED = 12  # of the likeliest twins
COMMON = 1.5  # the rarity under which a burst is one of many that are alike
# Log-likelihoods: of a witness with no partner, the most for one's timing, what is enough, and what a shift must gain.
MISS, MOST_TIMING, CONFIRMED, TO_LINK, TO_JUMP = -0.7, 5.0, 12.0, 2.0, 6.0


class Burst(NamedTuple):
    time: float  # in samples, since the earliest stream began
    places: list[int]  # at each station
    known: list[int]


class _Starved(Exception):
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
        self.queues = {name: Queue(name, Standing(index)) for index, name in enumerate(names)}
        for name, (standing, clock) in state.get("stations", {}).items():
            self.queues[name] = Queue(name, Standing(**standing), clock and Clock(**clock))
        self._zero: float | None = None  # when time 0 was, on the orchestrator's clock
        self._deadline = math.inf
        self.starved: str | None = None  # the station whose listing is needed next

    def state(self) -> dict[str, Any]:
        stations = {
            name: [vars(each.standing), vars(each.clock) if each.is_timed else None]
            for name, each in self.queues.items()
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
            if queue.standing.epoch != extent.epoch:  # it is new, or has restarted
                group = 1 + max(each.standing.group for each in self.queues.values())
                fresh = replace(queue.standing, group=group, epoch=extent.epoch, taken=NOWHERE, passed=NOWHERE)
                queue = self.queues[name] = Queue(name, fresh)
            if not queue.is_timed and extent.held:
                queue.clock, queue.is_timed = self._first_guess(listing, now, date), True
            queue.add(listing, now)

    def _with_credible_stamps(self, listings: Mapping[str, Detections]) -> Mapping[str, Detections]:
        """A recording that would lie far from the others is taken to come from a host whose clock is wrong."""
        spans = {
            name: (extent.began, extent.began + (extent.end - extent.first) / self._rate)
            for name, each in listings.items()
            if (extent := each.extent).began is not None
        }
        if not spans:
            return listings
        start, end = sorted(spans.values())[(len(spans) - 1) // 2]
        far = [name for name, (first, last) in spans.items() if max(first - end, start - last) > FAR_SECONDS / 2]
        return {
            **listings,
            **{name: replace(listings[name], extent=replace(listings[name].extent, began=start)) for name in far},
        }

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
                leader = min(waiting, key=lambda queue: queue.clock.time_of(queue[0].place))
                self._deadline = math.inf if self._patience is None else leader[0].listed_at + self._patience
                if (members := self._gather(leader, queues)) and (burst := self._close(members, queues)):
                    bursts.append(burst)
        except _Starved as starved:
            self.starved = starved.args[0]
            return bursts, False
        self.starved = None
        return bursts, all(queue.ended and not len(queue) for queue in queues)

    def _gather(self, leader: Queue, queues: list[Queue]) -> list[Queue] | None:
        """Those whose first sighting is the leader's burst. None where a clock was moved, which may reorder them."""
        first, members = leader[0], [leader]
        partners = {other: self._partner(leader, first, other, 0.0) for other in queues if other is not leader}
        agreed = [
            other
            for other, (index, alike, _) in partners.items()
            if index == 0 and alike >= 0 and other.standing.group == leader.standing.group
        ]
        for other, (index, _, _) in partners.items():
            if other not in agreed and other.is_timed and (shift := self._shift(leader, other)):
                self._move([leader, *agreed], other, shift)
                return None
            if index == 0:
                members.append(other)
        return members

    def _partner(self, queue: Queue, own: Detection, other: Queue, shift: float) -> tuple[int | None, float, float]:
        """The other's sighting at this one's time plus the shift: its index, likeness and timing's worth."""
        time = queue.clock.time_of(own.place)
        doubt = math.hypot(queue.clock.deviation(time), other.clock.deviation(time + shift))
        if shift or queue.standing.group != other.standing.group:  # the first sighting sets the offset
            doubt = min(doubt, 2e-4 * (own.place - queue[0].place) / 4)
        reach, place = self._tolerance + round(4 * doubt), other.clock.place_of(time + shift)
        self._await(other, place + reach, FAR)
        best: tuple[int | None, float, float] = None, -math.inf, 0.0
        for index in range(other.index(place - reach), min(other.index(place + reach), FAR)):
            alike = likeness(own, other[index])
            # Far from where it was expected, only its content can vouch for it.
            if alike > best[1] and (alike > 0 or abs(other[index].place - place) < 3 * self._tolerance):
                best = index, alike, min(math.log(max(other[index].lull / (4 * reach), 1)), MOST_TIMING)
        return best

    def _witnesses(self, queue: Queue) -> Iterator[Detection]:
        horizon = queue[0].place + round(FAR_SECONDS * self._rate)
        for index in range(WITNESSES):
            self._await(queue, horizon, index + 1)
            if index == len(queue) or queue[index].place >= horizon:
                return
            yield queue[index]

    def _support(self, queue: Queue, other: Queue, shift: float, worths: Sequence[float] = ()) -> float:
        """The log-likelihood that the next sightings give to a shift. `worths` bound what each one's content can add.
        Without them, it stops once the shift is confirmed."""
        total = 0.0
        for number, witness in enumerate(self._witnesses(queue)):
            index, alike, timing = self._partner(queue, witness, other, shift)
            alike = min(alike, worths[number]) if worths else alike
            total += MISS if index is None else max(alike + timing * bool(number or not shift), 2 * MISS)
            if total >= CONFIRMED and not worths:
                break
        return total

    def _shift(self, queue: Queue, other: Queue) -> float:
        """By how much the first sighting is later than it seems, or 0."""
        linked, first, misses = queue.standing.group == other.standing.group, queue[0], queue.standing.misses
        time = queue.clock.time_of(first.place)
        if (index := self._partner(queue, first, other, 0.0)[0]) and linked:
            return other.clock.time_of(other[index].place) - time  # its twin waits behind others
        if linked and self._support(queue, other, 0.0) >= CONFIRMED:
            misses[other.name] = 0
            return 0.0
        worths = rarities(list(self._witnesses(queue)))
        held = self._support(queue, other, 0.0, worths)
        missed, horizon = misses.get(other.name, 0), other.clock.place_of(time + FAR_SECONDS * self._rate)
        for count in (NEAR, FAR) if missed < FAR_TRIES or not missed % FAR_EVERY else (NEAR,):
            self._await(other, horizon, count)
            count = min(count, other.index(horizon))
            tried = TRIED if worths[0] > COMMON else NEAR  # content cannot pick out a common burst's twin
            twins = nlargest(tried, range(count), key=lambda index: likeness(first, other[index]))
            shifts = [other.clock.time_of(other[index].place) - time for index in sorted(twins)]
            scores = {shift: self._support(queue, other, shift, worths) for shift in shifts if shift > self._tolerance}
            # Each miss so far makes it less likely that unrelated stations hear the same air.
            needed = math.log(max(count, 1)) + (TO_JUMP if linked else TO_LINK + math.log1p(missed))
            best = max(scores.values(), default=0)
            if best > max(held, 0) + needed:
                least, *rivals = (shift for shift, score in scores.items() if score > best - TO_LINK)
                queue.standing.guessed |= bool(rivals)
                return least
            if not linked and held > needed:
                queue.standing.guessed |= best > held - TO_LINK
                self._link(queue, other, 0.0)
                break
        misses[other.name] = missed + 1
        return 0.0

    def _move(self, members: list[Queue], other: Queue, shift: float) -> None:
        leader = members[0]
        leader.standing.misses[other.name] = 0
        if leader.standing.group != other.standing.group:
            return self._link(leader, other, shift)
        for queue in members:
            time = queue.clock.time_of(queue[0].place)
            if shift > self._tolerance + 4 * math.hypot(queue.clock.deviation(time), other.clock.deviation(time)):
                queue.standing.jumps += 1
                queue.standing.jumped += round(shift)
            queue.clock.move(queue[0].place, shift)

    def _link(self, leader: Queue, other: Queue, shift: float) -> None:
        time, group = leader.clock.time_of(leader[0].place), leader.standing.group
        for queue in self.queues.values():
            if queue.standing.group == group:
                queue.clock.move(queue.clock.place_of(time), shift)
                queue.standing.group = other.standing.group
        if not other.standing.shared:
            other.clock.move(other.clock.place_of(time + shift), 0.0)

    def _await(self, queue: Queue, place: int, count: int) -> None:
        """Until the stream is listed up to this place, or has so many sightings waiting, or no more can be had."""
        listed = (queue.is_timed and queue.until >= place) or len(queue) >= count
        if not (listed or queue.ended or queue.caught_up_at >= self._deadline):
            raise _Starved(queue.name)

    def _close(self, members: list[Queue], present: list[Queue]) -> Burst | None:
        """None for sightings that came after the others had gone on without them."""
        detections = {queue: queue.pop() for queue in present if queue in members}
        if all(detection.place <= queue.standing.passed for queue, detection in detections.items()):
            for queue in members:
                queue.standing.late += 1
            return None
        group = members[0].standing.group
        related = [queue for queue in detections if queue.standing.group == group]
        time = related[0].clock.time_of(detections[related[0]].place)
        for queue in members:
            queue.standing.sighted += 1
        for queue in related if len(related) > 1 else ():
            queue.clock.correct(detections[queue].place, time)
            queue.standing.shared += 1
        places, known = [], []
        for queue in self.queues.values():
            place, how = (
                (detections[queue].place, DETECTED) if queue in detections else self._expected(queue, time, group)
            )
            if queue not in detections and queue.is_timed and not queue.ended and queue.until < place:
                queue.standing.passed, how = place + self._tolerance, UNHEARD
            elif queue not in present:
                queue.standing.passed, how = place + self._tolerance if queue.is_timed else NOWHERE, UNHEARD
            places.append(place if how else 0)
            known.append(how)
        self.time = max(self.time, time)
        return Burst(self.time, places, known)

    def _expected(self, queue: Queue, time: float, group: int) -> tuple[int, int]:
        """Where a station that missed a burst may look again, unless its clock is unsure or another burst is there."""
        place = queue.clock.place_of(time)
        nearest = min(place - queue.standing.taken, queue[0].place - place if len(queue) else math.inf)
        sure = queue.standing.group == group and queue.clock.deviation(time) < self._tolerance / 2
        return place, EXPECTED if sure and nearest > 4 * self._tolerance else UNHEARD
