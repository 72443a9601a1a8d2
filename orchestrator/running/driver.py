"""The one loop that solves batch after batch, on either network."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

import networkx as nx

from dsisd.arrays import Array
from dsisd.diagnostics.table import cause_of
from dsisd.model import Model
from dsisd.protocol.control import Finished, Start
from dsisd.waveforms.report import report_for
from orchestrator.job.batching import Assignment, frame_times, symbols_in_frame
from orchestrator.job.job import Job
from orchestrator.job.setting_up import SetUp
from orchestrator.job.wiring import Wiring
from orchestrator.network.base import Interrupted, Network
from orchestrator.network.pacing import Pacer
from orchestrator.results.chunk import Chunk, empty_chunk, make_chunk
from orchestrator.running.continuity import Continuity
from orchestrator.running.curing import Curing

DIAGNOSE_EVERY = 30.0  # seconds between runs of the slow checks
STARTUP_BATCHES = 16  # Until a frame is reliable, so many batches are all diagnosed, since they may be noise alone.


class Schedule(Protocol):
    @property
    def total(self) -> int | None:
        """The run's frames, once that is known."""

    def assign(self) -> Assignment | None:
        """The first frames that are not yet stored, on the nodes that answer now. None ends the run."""

    def commit(self, assignment: Assignment) -> None:
        """Record that the assignment's frames are safely stored."""


class Driver:
    """`tracker_state` is the last stored batch's, for a run that is resumed. `live_run` names a live run."""

    def __init__(
        self,
        job: Job,
        network: Network,
        curing: Curing,
        on_round: Callable[[Assignment, int], None] | None = None,
        set_up: SetUp | None = None,
        tracker_state: Mapping[str, Array] | None = None,
        live_run: str | None = None,
    ) -> None:
        self._job, self._network, self._on_round, self._set_up = job, network, on_round, set_up or SetUp()
        self._curing = curing
        self._continuity = Continuity(job, tracker_state or {}, live_run)
        self._wirings: dict[tuple[Model, object, object], Wiring] = {}
        self._total: int | None = None
        self._diagnosed, self._has_reliable_frame = -math.inf, False
        self._had_anomaly = False  # whether the slow checks last ran on an anomaly, and found no cause
        self._seconds, self._traffic = 0.0, Counter[tuple[str, str]]()  # since the last batch

    def batches(self, schedule: Schedule) -> Iterator[tuple[Assignment, Chunk]]:
        """Yield each batch once it is solved. The caller stores it, and then commits it to the schedule."""
        while True:
            try:
                if (assignment := schedule.assign()) is None:
                    return
                self._total = schedule.total
                chunk = self._solve(assignment) if len(assignment.numbers) else empty_chunk()
            except Interrupted:
                continue
            with self.timed():
                chunk.arrays |= report_for(self._job.model).arrays(chunk.decoded, assignment.timeline)
            self._continuity.keep(chunk)
            chunk.seconds, chunk.traffic = self._seconds, dict(self._traffic)
            self._seconds, self._traffic = 0.0, Counter()
            yield replace(assignment.narrowed(chunk.decoded), packets=chunk.packets), chunk

    def step(self, assignment: Assignment, start: Start) -> dict[str, Finished]:
        """One exchange on the assignment's nodes, whose time and bytes go to the next batch. It may be Interrupted."""
        start = self._continuity.for_decoders(start)
        finished = self._exchange(self._wire(assignment, self._curing.model), start, Pacer(0, None))
        self._continuity.take_up(end.solution for end in finished.values())
        return finished

    def _exchange(self, wiring: Wiring, start: Start, pacer: Pacer) -> dict[str, Finished]:
        self._network.connect(wiring.plans)
        with self.timed():
            finished = self._network.solve(start, pacer)
        self._traffic.update({(name, link.peer): link.size for name, end in finished.items() for link in end.traffic})
        return finished

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds += time.perf_counter() - began

    def _solve(self, assignment: Assignment) -> Chunk:
        began, before = time.perf_counter(), self._curing.model
        diagnose = began - self._diagnosed > DIAGNOSE_EVERY
        chunk = self._attempt(assignment, diagnose, before)
        if not len(chunk.arrays["frame_numbers"]):
            self._diagnosed = began if diagnose and assignment.schedule is not None else self._diagnosed
            return chunk
        times = frame_times(self._job.model, assignment.narrowed(chunk.decoded))
        if chunk.has_anomaly and not (diagnose or self._had_anomaly or self._curing.is_simulated):
            # A fault may have just begun. If the checks find none, such batches wait for their next turn.
            chunk = self._attempt(assignment, diagnose := True, before)
        chunk = self._curing.treat(chunk, partial(self._attempt, assignment, True), self._total)
        model = self._curing.model
        with self.timed():
            chunk.arrays |= {} if times is None else {"times_s": times}
            if model.tracking_key:
                self._continuity.track(model, chunk)
        # The slow checks go on until they have seen a signal, and for as long as a fault stands or a cure is new.
        is_suspect = model is not before or any(cause_of(each.code).is_sampled for each in chunk.findings)
        self._has_reliable_frame |= bool(chunk.arrays["reliable"].any())
        if is_suspect or (not self._has_reliable_frame and self._curing.batches < STARTUP_BATCHES):
            self._diagnosed = -math.inf
        elif diagnose and chunk.arrays["heard"].any():
            self._diagnosed, self._had_anomaly = began, chunk.has_anomaly
        return chunk

    def _attempt(self, assignment: Assignment, diagnose: bool, model: Model) -> Chunk:
        job, wiring = replace(self._job, model=model), self._wire(assignment, model)
        symbols = symbols_in_frame(model, next(iter(assignment.held.values())))
        start = Start(assignment.numbers, symbols, diagnose, schedule=assignment.schedule)
        start = replace(start, requests=assignment.requests, timeline=assignment.timeline)
        start = self._continuity.for_mappers(self._continuity.for_decoders(start), assignment)
        on_round = self._on_round and partial(self._on_round, assignment)
        finished = self._exchange(wiring, start, pacer := Pacer(len(start.frames), job.settings.tolerance, on_round))
        with self.timed():
            return make_chunk(job, wiring, assignment, finished, pacer)

    def _wire(self, assignment: Assignment, model: Model) -> Wiring:
        """Return the wiring for these nodes. The latest few are cached, since lost nodes often come back."""
        key = model, frozenset(assignment.graph), frozenset(map(frozenset, assignment.graph.edges))
        if (wiring := self._wirings.pop(key, None)) is None:
            self._wirings = {other: kept for other, kept in self._wirings.items() if other[0] is model}
            if len(self._wirings) >= (1 if model.grid is not None and model.grid.cells > 2**14 else 8):
                del self._wirings[next(iter(self._wirings))]
            with self.timed():
                job = replace(self._job, model=model)
                wiring = self._set_up.wire(job, assignment, nx.Graph(assignment.graph), self._total)
        self._wirings[key] = wiring
        return wiring
