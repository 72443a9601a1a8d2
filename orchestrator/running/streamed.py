"""The schedule of a run on streams, recorded or live: list the bursts, match them, and hand them to the nodes."""

import json
from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsisd import limits
from dsisd.protocol.control import Finished, Start
from dsisd.streams.matching import Burst
from dsisd.streams.search import Timeline
from dsisd.waveforms.interface import CodedWaveform
from dsisd.wire.codec import encode
from dsisd.wire.v1 import node_pb2, stream_pb2
from orchestrator.job.batching import ActiveNodes, Assignment, as_frames, batch_size
from orchestrator.job.job import Job
from orchestrator.job.topology import working_part
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally
from orchestrator.running.bursts import Bursts
from orchestrator.running.driver import Driver

CODED_BURSTS = 1024  # the default number of bursts in a batch of a coded waveform
MOST_SENDERS = 64  # senders whose packets are counted


def working_nodes(job: Job, active: ActiveNodes) -> Assignment | None:
    """The nodes that can work, with no frames yet. None while too few live stations have had their first samples."""
    held = {name: as_frames(job.model, each) for name, each in active.held.items() if each.kind}
    graph = active.graph
    if len(held) < len(active.held):
        without_samples = active.held.keys() - held.keys()
        graph = working_part(graph.subgraph(set(graph) - without_samples), job.model.names, job.on_star)
        held = {name: each for name, each in held.items() if name in graph}
    lost = tuple(name for name in job.model.names if name not in active.held)
    return Assignment(np.zeros(0, np.int64), graph, held, lost, 1) if len(held) >= job.min_stations else None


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
        self._job, self._driver, self._active_nodes = job, driver, active_nodes
        self._patience, self._idle = patience, idle
        state = deepcopy(tally.matching)
        self._bursts = Bursts(job.model, patience, state)
        self._state = json.dumps(state.get("log", {}))  # the decoder's state
        self._failures, self._senders = (Counter[str](tally.stream.get(key, {})) for key in ("other_bursts", "senders"))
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
        while (nodes := self._working_nodes()) is None or not self._gather(nodes):
            if nodes is None and self._is_stopping:
                return None
            if nodes is None or (self._patience is not None and self._bursts.caught_up):
                self._idle()
        if self._is_stopping and not self._pending:
            return None
        return self._with_bursts(nodes)

    def record(self, chunk: Chunk, tally: Tally) -> None:
        """Put into the tally what a resumed run needs, and the report, as they stand after this batch."""
        self._counts["bursts"] += len(self._pending)
        if chunk.decoded is not None:
            self._state = chunk.decoded.state or self._state
            self._failures.update(chunk.decoded.failures)
        self._counts["packets"] += len(senders := chunk.arrays.get("packet_senders", np.zeros(0)).tolist())
        for sender in filter(None, senders):
            if sender in self._senders or len(self._senders) < MOST_SENDERS:
                self._senders[sender] += 1
        tally.matching = self._bursts.state() | {"log": json.loads(self._state)}
        self.report(tally)

    def report(self, tally: Tally) -> None:
        report: dict[str, Any] = self._counts | {"stations": self._bursts.report(), "began": self._bursts.matcher.began}
        if self._job.gives_packets:
            report |= {"other_bursts": dict(self._failures), "senders": dict(self._senders)}
        else:
            del report["packets"]
        tally.stream, tally.raw_bytes = report, sum(each["bytes"] for each in report["stations"].values())

    def commit(self, assignment: Assignment) -> None:
        self._next_frame += len(assignment.numbers)
        self._pending, self._is_done = [], self._is_last

    def _working_nodes(self) -> Assignment | None:
        if (nodes := working_nodes(job := self._job, self._active_nodes())) is None:
            return None
        size = batch_size(job, nodes.held)
        if isinstance(job.model.waveform, CodedWaveform):
            if not job.batch:
                size = min(size, CODED_BURSTS) if job.model.waveform.senses(job.model, job.settings) else CODED_BURSTS
            limits.require_within("--batch: bursts in a batch", size, limits.BATCH_BURSTS)
        return replace(nodes, batch_size=size)

    def _gather(self, nodes: Assignment) -> bool:
        """Match bursts for the next batch. True if it is ready, which a live batch is as soon as it has any."""
        if self._bursts.lacks_an_end(nodes.held):
            self._bursts.search(nodes.held, partial(self._search, nodes))
        for searches in (False, True):
            is_full = len(self._pending) >= nodes.batch_size
            if self._is_last or is_full or (self._pending and self._patience is not None):
                return True
            if searches:
                self._bursts.search(nodes.held, partial(self._search, nodes))
            with self._driver.timed():
                bursts, self._is_last = self._bursts.matcher.take(nodes.held, nodes.batch_size - len(self._pending))
            self._pending, self._epochs = self._pending + bursts, self._bursts.epochs()
        self._is_last &= self._patience is None or self._is_stopping or len(nodes.held) == len(self._job.model.names)
        return bool(self._pending and self._patience is not None)

    def _search(self, nodes: Assignment, start: Start) -> dict[str, Finished]:
        finished = self._driver.step(nodes, start)
        listings = [end.solution.detections for end in finished.values() if end.solution and end.solution.detections]
        if any(len(listing.starts) for listing in listings):
            self._count_bytes(start, *listings)
        return finished

    def _count_bytes(self, *messages: Any) -> None:
        """Count the bytes that matching sends between the orchestrator and the nodes."""
        for message in messages:
            empty = node_pb2.Start() if isinstance(message, Start) else stream_pb2.Detections()
            self._counts["matching_bytes"] += encode(message, empty).ByteSize()

    def _with_bursts(self, nodes: Assignment) -> Assignment:
        """Each pending burst is given a frame's number, though a coded waveform may make frames of only some."""
        model, bursts, matcher = self._job.model, self._pending, self._bursts.matcher
        assert model.stream is not None
        numbers = self._next_frame + np.arange(len(bursts))
        times = np.array([burst.time for burst in bursts]) / model.stream.rate
        timeline = None
        if model.is_coded:
            groups = tuple(queue.state.group for queue in matcher.queues.values())
            carrier = next((each.carrier_hz for each in nodes.held.values() if each.carrier_hz), None)
            timeline = Timeline(times, model.names, groups, self._next_frame, self._state, matcher.began, carrier)
        requests = self._bursts.requests(bursts, self._epochs) if bursts else ()
        if bursts:
            self._count_bytes(Start(numbers, 1, requests=requests, timeline=timeline))
        return replace(nodes, numbers=numbers, times=times, requests=requests, timeline=timeline)
