"""The schedule of a run on scheduled streams, recorded or live: the next slots that have grants, a batch at a time."""

import math
import time
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from itertools import accumulate, islice
from operator import attrgetter
from typing import Any

import numpy as np

from dsisd import limits
from dsisd.protocol.control import Start
from dsisd.streams.search import Reception
from dsisd.waveforms.packets import PACKETS
from dsisd.waveforms.report import report_for
from orchestrator.job.batching import ActiveNodes, Assignment
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally
from orchestrator.running.driver import Driver
from orchestrator.running.live_grants import LiveGrants
from orchestrator.running.receptions import Receptions
from orchestrator.running.streamed import working_nodes

SLOTS, SLOT_BYTES = 1024, 48 * 2**20  # the most in a default batch, and of all stations' Z and G
LIVE_SECONDS = 0.05  # between live batches that are not full, since each has a fixed cost
_NUMBER = attrgetter("number")


class SlotSchedule:
    """With `patience` the streams are live, and `idle` is called while they have nothing new."""

    total = None

    def __init__(
        self,
        job: Job,
        driver: Driver,
        active_nodes: Callable[[], ActiveNodes],
        tally: Tally,
        patience: float | None = None,
        idle: Callable[[], None] = lambda: None,
        grants: LiveGrants | None = None,
    ) -> None:
        assert job.timetable is not None
        self._job, self._driver, self._active_nodes = job, driver, active_nodes
        self._patience, self._idle, self._grants = patience, idle, grants
        self._scheduler, self._is_endless = job.timetable.scheduler, job.timetable.source is None
        self._span = round(self._scheduler.look_ahead_s / self._scheduler.slot_seconds)
        self._size, state = job.batch or SLOTS, deepcopy(tally.matching)
        limits.require_within("--batch: slots in a batch", self._size, limits.BATCH_BURSTS)
        self._slots = iter(()) if grants else job.timetable.slots(state.get("last_slot"))
        self._first: int | None = state.get("first_slot")
        self._receptions = Receptions(job.model, self._scheduler.slot_seconds, patience is not None, state)
        self._counts = {key: tally.stream.get(key, 0) for key in ("slots", "packets", "refused_grants")}
        self._refusal = tally.stream.get("first_refusal", "")
        self._pending: list[Any] = []  # They stay until their batch is stored, so that it can be solved again.
        self._most = self._size  # of them in a full batch
        self._assigned = Assignment(np.zeros(0, np.int64), job.graph, {}, (), self._size)
        self._arrivals = deque[
            tuple[float, int]
        ]()  # when a live slot was first settled at some station, and its number
        self._late: set[str] = set()  # the stations that the last live batch did not wait for
        self._began, self._is_stopping, self._is_last, self._is_done = -math.inf, False, False, False

    def stop(self) -> None:
        """End a live run once the slots that the stations hold now are decoded."""
        self._is_stopping = True
        if self._grants is not None:
            self._grants.end()

    def left(self) -> dict[str, float]:
        return {"seconds": self._receptions.seconds_from(self._pending[0].number) if self._pending else 0}

    def assign(self) -> Assignment | None:
        while not self._is_done:
            nodes = working_nodes(self._job, self._active_nodes())
            count, is_over = self._fill()
            if is_over or (nodes is None and self._is_stopping):
                break
            if nodes is not None and self._patience is not None:
                count = self._settled(nodes, count, self._patience)
            if nodes is not None and count:
                self._assigned = self._with_slots(nodes, count)
                return self._assigned
            self._is_done = self._is_last
            self._idle()
        return None

    def record(self, chunk: Chunk, tally: Tally) -> None:
        """Make the batch's packets, and put into the tally the report and what a resumed run needs."""
        slots, stations = self._pending[: len(self._assigned.numbers)], tuple(self._assigned.held)
        assert chunk.decoded is not None
        self._receptions.add(chunk.receptions)
        self._receptions.count_late(self._late, len(slots))
        clock = self._receptions.clock()
        chunk.arrays |= report_for(self._job.model).add_slots(slots, chunk.decoded, stations, clock, tally)
        self._counts["slots"] += len(slots)
        self._counts["packets"] += len(chunk.arrays[PACKETS])
        tally.matching = self._receptions.state() | {"first_slot": self._first, "last_slot": slots[-1].number}
        tally.matching |= {} if self._grants is None else {"stored_at": time.time()}
        self.report(tally)

    def report(self, tally: Tally) -> None:
        report: dict[str, Any] = self._counts | self._receptions.report()
        if self._is_endless:  # Its last batch runs on past the streams' end.
            report["slots"] = max(each.get("slots", 0) for each in report["stations"].values())
        if self._grants is not None:
            report["refused_grants"] += self._grants.refused
            report["first_refusal"] = self._refusal or self._grants.first_refusal
        tally.stream, tally.raw_bytes = report, sum(each["bytes"] for each in report["stations"].values())

    def commit(self, assignment: Assignment) -> None:
        del self._pending[: len(self._assigned.numbers)]
        self._is_done = self._is_last

    def _fill(self) -> tuple[int, bool]:
        """Take more slots. Returns how many make a batch that has its look-ahead, and whether the run is over."""
        pending, wanted = self._pending, self._size + self._scheduler.look_ahead
        if self._grants is None:
            pending += islice(self._slots, wanted - len(pending))
            is_quiet = has_ended = len(pending) < wanted
        else:
            is_quiet, has_ended = self._grants.extend(pending, wanted)
        if not pending:
            return 0, has_ended
        self._first = pending[0].number if self._first is None else self._first
        foreseen = bisect_right(pending, pending[-1].number - self._span, key=_NUMBER)
        count = len(pending) if is_quiet else max(len(pending) - self._scheduler.look_ahead, foreseen)
        most = (limits.BATCH_BYTES if self._job.batch else SLOT_BYTES) // len(self._job.model.names)
        sizes = accumulate(map(self._scheduler.backhaul_bytes, pending[: self._size]))
        self._most = next((max(index, 1) for index, size in enumerate(sizes) if size > most), self._size)
        is_over = self._is_endless and self._receptions.have_ended_within(pending[0].number - self._first)
        return min(count, self._most), is_over

    def _settled(self, nodes: Assignment, count: int, patience: float) -> int:
        """How many of these live slots to decode now: those that every station holds, or that one has held for long."""
        if (now := time.monotonic()) < self._began + LIVE_SECONDS * (not self._is_stopping) or (
            self._pending and not count
        ):
            return 0
        asked = self._with_slots(nodes, count) if count else replace(nodes, numbers=np.zeros(1, np.int64))
        finished = self._driver.step(nodes, Start(asked.numbers, 1, search=True, schedule=asked.schedule))
        receptions: Mapping[str, Reception] = {
            name: end.solution.reception for name, end in finished.items() if end.solution and end.solution.reception
        }
        self._receptions.add(receptions)
        # A station that has yet to get its first samples is awaited too.
        reached = {name: 0 for name in self._job.model.names if name not in nodes.lost}
        reached |= {name: min(each.settled, count) for name, each in receptions.items()}
        if best := max(reached.values()):
            self._arrivals.append((now, self._pending[best - 1].number))
        overdue = -1
        while self._arrivals and self._arrivals[0][0] < now - patience:
            overdue = max(overdue, self._arrivals.popleft()[1])
        ready = min((each for name, each in reached.items() if each or name not in self._late), default=0)
        ready = best if self._is_stopping else max(ready, bisect_right(self._pending, overdue, hi=best, key=_NUMBER))
        self._is_last = self._is_stopping and (ready < count or not count)
        self._began = -math.inf if ready == self._most else now
        if ready:
            self._late = {name for name, each in reached.items() if each < ready}
        return ready

    def _with_slots(self, nodes: Assignment, count: int) -> Assignment:
        numbers = np.array([slot.number for slot in self._pending[:count]], np.int64)
        beyond = bisect_left(self._pending, numbers[-1] + self._span, key=_NUMBER) + 1
        schedule = self._scheduler.packed(self._pending[: min(count + self._scheduler.look_ahead, beyond)])
        return replace(nodes, numbers=numbers, batch_size=self._size, schedule=schedule)
