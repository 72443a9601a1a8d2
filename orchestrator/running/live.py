"""The schedule of a live run: frames are matched by number across the stations, and solved once complete."""

import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsisd.errors import InputError
from dsisd.protocol.control import ADVERTISED
from orchestrator.job.batching import Assignment, batch_size
from orchestrator.job.job import Job
from orchestrator.job.topology import working_part
from orchestrator.network.membership import GaveUp, Membership
from orchestrator.network.remote import GrpcNetwork
from orchestrator.network.watch import TURNED_AWAY, NodeStatus
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally

DELAYS_KEPT = 20_000
FAR_AHEAD = 16
IDLE_SECONDS = 10.0


@dataclass(frozen=True)
class FrameMatch:
    frames: list[int]
    holders: frozenset[str]
    ahead: Mapping[str, int]  # the stations whose frames were passed over, and by how far they lead


class Latest(NamedTuple):
    """The highest number that a station has offered, and when it last offered any."""

    number: int
    time: float


def match_frames(
    arrivals: Mapping[str, Mapping[int, float]],
    first: int,
    overdue: float,
    most: int,
    average: int = 1,
    busy: bool = False,
    latest: Mapping[str, Latest] | None = None,
    crowded: bool = False,
) -> FrameMatch:
    """Choose the next batch: frames that the same stations hold, and for which no other station is awaited.

    `arrivals` gives each station's waiting frames, with the time at which each arrived.
    A frame is ready when every station has it and none before it is missing, or once it arrived before `overdue`.
    If the buffers are `crowded`, a frame that every station has passed is not waited for, since more would be shed.
    A group of `average` frames is held back while more of it may come. A frame that only a minority holds is held back
    while most radios have yet to reach it, since moving on would make their frames late. A frame far ahead of those
    radios is passed over, unless the run is not `busy` and they fell silent long before it came.
    """
    frames: list[int] = []
    shared: frozenset[str] = frozenset()
    ahead: dict[str, int] = {}
    # A station whose list was cut short may well hold the frames beyond it.
    last = min((max(waiting) for waiting in arrivals.values() if len(waiting) >= ADVERTISED), default=math.inf)
    passed = min(max(waiting, default=-1) for waiting in arrivals.values()) if crowded else -1
    for number in sorted({number for waiting in arrivals.values() for number in waiting if first <= number <= last}):
        holders = frozenset(name for name, waiting in arrivals.items() if number in waiting)
        whole = len(holders) == len(arrivals) and number == (frames[-1] + 1 if frames else first)
        arrived = -math.inf if whole else min(arrivals[name][number] for name in holders)
        if arrived > overdue and number > passed:
            break
        if 2 * len(holders) <= len(arrivals):
            others = [each for name, each in (latest or {}).items() if name in arrivals and name not in holders]
            lead = number - max([first - 1, *frames[-1:], *(each.number for each in others)])
            if lead > FAR_AHEAD and (busy or any(each.time > arrived - IDLE_SECONDS for each in others)):
                ahead = dict.fromkeys(holders, number - first) | ahead
                continue
            if sum(each.number < number and each.time > overdue for each in others) > len(holders):
                break
        if frames and (holders != shared or number >= frames[0] - frames[0] % average + most):
            return FrameMatch(frames, shared, ahead)
        frames.append(number)
        shared = holders
    finished = (frames[-1] + 1) // average * average if frames else 0
    return FrameMatch([number for number in frames if number < finished], shared, ahead)


class LiveSchedule:
    total = None

    def __init__(self, job: Job, network: GrpcNetwork, membership: Membership, tally: Tally, max_wait: float) -> None:
        self._job, self._network, self._membership = job, network, membership
        self._next, self._max_wait = tally.next_frame, max_wait
        self._arrived: list[float] = []  # when each frame of the batch under way first reached a station
        self._moved_at = -math.inf
        self._earlier = earlier = tally.live  # the report of a run that this one resumes
        self._incomplete = earlier.get("incomplete", 0)  # frames that too few stations had
        self._latest: dict[str, Latest] = {}
        self._ahead: dict[str, int] = dict(earlier.get("ahead", {}))
        self._delays: deque[float] = deque(maxlen=DELAYS_KEPT)
        self._stopped_at, self._has_ended = math.inf, False
        self._statuses: Mapping[str, NodeStatus] = {}  # of the stations that were last active

    def stop(self) -> None:
        """End the run once the frames that have arrived by now are solved."""
        self._stopped_at = time.monotonic()

    def assign(self) -> Assignment | None:
        try:
            assignment = self._await_frames()
        except GaveUp:
            self._has_ended = True
            raise
        self._has_ended = assignment is None
        return assignment

    def record(self, chunk: Chunk, tally: Tally) -> None:
        """The tally's next frame and its latest `report` are all that a resumed run needs."""

    def _await_frames(self) -> Assignment | None:
        job = self._job
        while True:
            active = self._membership.await_quorum()
            statuses = self._statuses = {name: self._network.watches[name].status for name in active.held}
            self._check_room(statuses)
            arrivals = {name: status.arrivals for name, status in statuses.items()}
            shaped = {name: held for name, held in active.held.items() if held.kind}
            size = batch_size(job, shaped) if shaped else 1
            busy = time.monotonic() - self._moved_at < IDLE_SECONDS
            # A station lacks a frame only if it says so after the wait. Its heartbeat may be what is slow.
            overdue = min(status.heartbeat_at for status in statuses.values()) - self._max_wait
            self._latest |= {
                name: Latest(max(waiting), max(waiting.values())) for name, waiting in arrivals.items() if waiting
            }
            crowded = all(2 * len(each.arrivals) >= min(each.capacity, ADVERTISED) for each in statuses.values())
            match = match_frames(arrivals, self._next, overdue, size, job.settings.average, busy, self._latest, crowded)
            self._ahead = {**match.ahead, **self._ahead}
            frames = match.frames
            if self._stopped_at < math.inf:
                owed = self._waiting_since(self._stopped_at)
                last = max(owed.intersection(frames), default=-math.inf)
                frames = [number for number in frames if number - number % job.settings.average <= last]
                if not frames and self._is_drained(bool(owed) and overdue < self._stopped_at):
                    return None
            if not frames:
                self._membership.end_outage()
            if not frames or not match.holders <= shaped.keys():
                self._membership.pause(0.05)
                continue
            graph = active.graph
            if len(match.holders) < len(active.held):
                having = graph.subgraph(set(graph) - (active.held.keys() - match.holders))
                graph = working_part(having, job.model.names, job.on_star)
            held = {name: description for name, description in active.held.items() if name in graph}
            if len(held) < job.min_stations:
                self._incomplete += len(frames)
                self._network.metrics.live_frames.labels("incomplete").inc(len(frames))
                self._move_past(frames[-1])
                continue
            self._arrived = [min(arrivals[name][number] for name in held) for number in frames]
            lost = tuple(name for name in job.model.names if name not in active.held)
            sent_at = next(filter(None, (statuses[name].times for name in held)), None)
            times = None if sent_at is None else np.array([sent_at[number] for number in frames])
            return Assignment(np.array(frames, np.int64), graph, held, lost, size, times=times)

    def commit(self, assignment: Assignment) -> None:
        self._move_past(int(assignment.numbers[-1]))
        now = time.monotonic()
        for arrived in self._arrived:
            self._delays.append(now - arrived)
            self._network.metrics.delay_seconds.observe(now - arrived)

    def left(self) -> dict[str, float]:
        """How many frames still wait at the stations."""
        unlisted = max((each.unlisted for each in self._statuses.values()), default=0)
        return {"frames": len(self._waiting_since(math.inf)) + unlisted}

    def report(self, tally: Tally) -> None:
        """Put into the tally what became of the unsolved frames, and the delays of the latest solved ones."""
        stations = {
            name: {
                kind: self._network.watches[name].turned_away[kind]
                + self._earlier.get("stations", {}).get(name, {}).get(kind, 0)
                for kind in TURNED_AWAY
            }
            for name in self._job.model.names
        }
        report: dict[str, Any] = {kind: sum(counts[kind] for counts in stations.values()) for kind in TURNED_AWAY}
        report |= {"incomplete": self._incomplete, "stations": stations, "ahead": self._ahead}
        report["shed"] = self._earlier.get("shed", 0) + min(self._network.watches[name].shed for name in stations)
        if self._has_ended:
            long_ago = min(self._stopped_at, time.monotonic()) - 2 * self._max_wait - 1
            report |= {"unsolved": self.left()["frames"], "overdue": len(self._waiting_since(long_ago))}
        if self._delays:
            report["delay_median_s"], report["delay_p99_s"] = np.percentile(self._delays, [50, 99]).tolist()
        tally.live = report

    def _waiting_since(self, moment: float) -> set[int]:
        """The unsolved frames that had reached some station by this moment."""
        arrivals = (pair for each in self._statuses.values() for pair in each.arrivals.items())
        return {number for number, since in arrivals if number >= self._next and since <= moment}

    def _is_drained(self, may_come: bool) -> bool:
        """Whether a stopping run has no more to solve. `may_come` says that a frame is still awaited from a station."""
        return not may_come and all(
            # A list that was cut short moves on to further frames once the solved ones have been released.
            each.heartbeat_at > self._stopped_at and not (each.unlisted and min(each.arrivals) < self._next)
            for each in self._statuses.values()
        )

    def _check_room(self, statuses: Mapping[str, NodeStatus]) -> None:
        """A group of --average that does not fit a station's buffer would never be complete."""
        for name, status in statuses.items():
            if status.up and (average := self._job.settings.average) > (room := min(status.capacity, ADVERTISED)):
                raise InputError(f"--average: expected at most {room}, as station {name} can offer, found {average}")

    def _move_past(self, frame: int) -> None:
        self._next, self._moved_at = frame + 1, time.monotonic()
        self._network.release(self._next)
