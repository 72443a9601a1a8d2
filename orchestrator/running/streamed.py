"""The schedule of a run on streams, recorded or live: list the bursts, match them, and decode any packets."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsisd import limits
from dsisd.protocol.control import DECODE, Finished, Start
from dsisd.streams.matching import Burst
from dsisd.waveforms.packets import PACKETS, Timed, packet_arrays
from dsisd.waveforms.wifi.packets import Packets
from dsisd.waveforms.wifi.selection import PacketLog
from dsisd.wire.codec import encode
from dsisd.wire.v1 import node_pb2, stream_pb2
from orchestrator.job.batching import ActiveNodes, Assignment, as_frames, batch_size
from orchestrator.job.job import Job
from orchestrator.job.topology import working_part
from orchestrator.results.tally import Tally
from orchestrator.running.bursts import Bursts
from orchestrator.running.driver import Driver

WIFI_BURSTS = 1024  # in a batch, by default


class StreamSchedule:
    """With `patience` the streams are live, and `idle` is called while they have nothing new.

    Frames are numbered in the order of their bursts.
    """

    total = None

    def __init__(
        self,
        job: Job,
        driver: Driver,
        active_nodes: Callable[[], ActiveNodes],
        tally: Tally,
        patience: float | None = None,
        idle: Callable[[], None] = lambda: None,
    ) -> None:
        self._job, self._driver, self._active_nodes, self._patience, self._idle = (
            job,
            driver,
            active_nodes,
            patience,
            idle,
        )
        state = deepcopy(tally.matching)
        self._bursts = Bursts(job.model, patience, state)
        self._log = self._next_log = PacketLog(**state.get("log", {}))
        self._next_frame = tally.next_frame
        self._counts = {key: tally.stream.get(key, 0) for key in ("bursts", "packets", "matching_bytes")}
        self._pending: list[Burst] = []  # they stay until their batch is stored, so that it can be solved again
        self._epochs: dict[str, int] = {}
        self._is_last = self._is_done = self._is_stopping = False

    def stop(self) -> None:
        """End a live run once the samples that the stations hold now are decoded."""
        self._is_stopping = True
        self._bursts.stop()

    def left(self) -> dict[str, float]:
        """What the stations hold, and the run has not decoded."""
        return {"seconds": self._bursts.seconds_left(self._pending)}

    def assign(self) -> Assignment | None:
        if self._is_done:
            return None
        while (crew := self._crew()) is None or not self._gather(crew):
            if crew is None and self._is_stopping:
                return None
            if crew is None or (self._patience is not None and self._bursts.caught_up):
                self._idle()
        if self._is_stopping and not self._pending:
            return None
        if self._job.model.wifi is not None:
            return self._decoded(crew)
        return self._framed(crew, self._pending)

    def record(self, assignment: Assignment, tally: Tally) -> None:
        """Put into the tally what a resumed run needs, and the report, as they stand after this batch."""
        self._log = self._next_log
        self._counts["bursts"] += len(self._pending)
        self._counts["packets"] += len(assignment.decoded.get(PACKETS, ()))
        tally.matching = self._bursts.state() | {"log": deepcopy(vars(self._log))}
        self.report(tally)

    def report(self, tally: Tally) -> None:
        report: dict[str, Any] = {
            **self._counts,
            "stations": self._bursts.report(),
            "began": self._bursts.matcher.began,
        }
        if self._job.model.wifi is None:
            del report["packets"]
        else:
            report |= {"other_bursts": dict(self._log.others), "senders": dict(self._log.senders)}
        tally.stream, tally.raw_bytes = report, sum(each["bytes"] for each in report["stations"].values())

    def commit(self, assignment: Assignment) -> None:
        self._next_frame += len(assignment.numbers)
        self._pending, self._is_done = [], self._is_last

    def _crew(self) -> Assignment | None:
        """The nodes that can work, with no frames yet. None while a live station has yet to get its first samples."""
        job, active = self._job, self._active_nodes()
        held = {name: as_frames(job.model, each) for name, each in active.held.items() if each.kind}
        graph = active.graph
        if len(held) < len(active.held):
            graph = working_part(
                graph.subgraph(set(graph) - (active.held.keys() - held.keys())), job.model.names, job.on_star
            )
            held = {name: each for name, each in held.items() if name in graph}
        if len(held) < job.min_stations:
            return None
        size = batch_size(job, held)
        if job.model.wifi is not None:
            size = min(size if job.batch or job.model.wifi.user_address else WIFI_BURSTS, job.batch or WIFI_BURSTS)
            limits.require_within("--batch: bursts in a batch", size, limits.BATCH_BURSTS)
        lost = tuple(name for name in job.model.names if name not in active.held)
        return Assignment(np.zeros(0, np.int64), graph, held, lost, size)

    def _gather(self, crew: Assignment) -> bool:
        """Whether a batch is ready. A live one takes what there is."""
        if self._bursts.lacks_an_end(crew.held):
            self._bursts.listen(crew.held, partial(self._step, crew))
        for has_listened in (False, True):
            if self._is_last or len(self._pending) >= crew.batch_size or (self._pending and self._patience is not None):
                return True
            if has_listened:
                self._bursts.listen(crew.held, partial(self._step, crew))
            with self._driver.timed():
                bursts, self._is_last = self._bursts.matcher.take(crew.held, crew.batch_size - len(self._pending))
            self._pending, self._epochs = self._pending + bursts, self._bursts.epochs()
        self._is_last &= self._patience is None or self._is_stopping or len(crew.held) == len(self._job.model.names)
        return bool(self._pending and self._patience is not None)

    def _step(self, crew: Assignment, start: Start) -> dict[str, Finished]:
        finished = self._driver.step(crew, start)
        listings = [end.solution and end.solution.detections for end in finished.values()]
        if start.step == DECODE or any(listing and len(listing.places) for listing in listings):
            self._count_bytes(crew, start)
            self._counts["matching_bytes"] += sum(
                encode(each, stream_pb2.Detections()).ByteSize() for each in listings if each
            )
        return finished

    def _count_bytes(self, crew: Assignment, start: Start) -> None:
        self._counts["matching_bytes"] += sum(
            encode(start.for_node(name), node_pb2.Start()).ByteSize() for name in crew.held
        )

    def _decoded(self, crew: Assignment) -> Assignment:
        model, bursts, matcher = self._job.model, self._pending, self._bursts.matcher
        assert model.wifi is not None
        timed: list[Timed] = []
        self._next_log = deepcopy(self._log)
        if bursts:
            start = Start(np.arange(len(bursts)), 1, step=DECODE, requests=self._bursts.requests(bursts, self._epochs))
            (decoded,) = (end.solution.packets for end in self._step(crew, start).values() if end.solution)
            assert decoded is not None
            groups = {name: queue.standing.group for name, queue in matcher.queues.items()}
            served = [name for name in model.names if name in crew.held]
            with self._driver.timed():
                timed = self._next_log.add(model, decoded, served, bursts, self._next_frame, groups)
        carrier = model.wifi.carrier_hz or next(
            (each.carrier_hz for each in crew.held.values() if each.carrier_hz), None
        )
        with self._driver.timed():
            crew = replace(crew, decoded=packet_arrays(model.wifi, len(model.names), timed, matcher.began, carrier))
        sensed = [each.packet for each in timed if each.frame >= 0]
        # A station whose outputs were not used may have heard another sender.
        chosen = [bursts[each.burst]._replace(known=list(bursts[each.burst].known * each.heard)) for each in sensed]
        return self._framed(replace(crew, packets=Packets.of(sensed, len(model.names))), chosen)

    def _framed(self, crew: Assignment, bursts: list[Burst]) -> Assignment:
        assert self._job.model.streaming is not None
        if not bursts:
            return crew
        numbers, requests = self._next_frame + np.arange(len(bursts)), self._bursts.requests(bursts, self._epochs)
        self._count_bytes(crew, Start(numbers, 1, requests=requests, packets=crew.packets))
        times = np.array([burst.time for burst in bursts]) / self._job.model.streaming.rate
        return replace(crew, numbers=numbers, times=times, requests=requests)
