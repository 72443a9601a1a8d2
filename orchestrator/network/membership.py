"""Tracks the active nodes, which are the graph less its lost nodes and links, and ends a run that has too few."""

import logging
import time
from collections.abc import Callable

import networkx as nx

from dsisd.errors import DsisdError, InputError, RunError, require
from dsisd.model import FUSION
from dsisd.recording import Description
from dsisd.telemetry import log
from orchestrator.job.admission import admit, remember
from orchestrator.job.batching import ActiveNodes
from orchestrator.job.job import Job
from orchestrator.job.topology import working_part
from orchestrator.network.remote import GrpcNetwork

FLOOR_GRACE = 3.0  # seconds for which too few stations are tolerated, in case the fault was at this end
POLL_SECONDS, IDLE_SECONDS = 0.1, 0.02


class GaveUp(Exception):
    """The run was told to stop, and so does not wait for nodes that are missing."""


class Membership:
    """`known` holds each station's data as first described. A station that returns with other data is kept out."""

    def __init__(
        self,
        job: Job,
        network: GrpcNetwork,
        live: bool,
        fusion_wait: float,
        known: dict[str, Description],
        on_idle: Callable[[], None],
        note: Callable[[str], None],
    ) -> None:
        self._job, self._network, self._live, self._fusion_wait = job, network, live, fusion_wait
        self.known = known
        self._on_idle, self._note = on_idle, note
        self._missed: set[str] = set()
        self._waited = 0.0
        self._refusals: dict[str, tuple[Description, DsisdError | None]] = {}
        self.under_way = False  # until then, a station that does not fit is the user's error and ends the run
        self.is_stopping = False

    def await_quorum(self) -> ActiveNodes:
        """The active nodes, once there are enough. This waits for first contact, and through a short outage."""
        while True:
            began = time.monotonic()
            self._network.changed.clear()
            active, absent = self.survey()
            fusion_gone = self._job.on_star and FUSION in absent
            enough = not fusion_gone and len(active.held) >= self._job.min_stations
            awaited = None in absent.values() and not (self.under_way and enough)
            if self.is_stopping and (awaited or not enough):
                raise GaveUp
            if awaited or (absent and self._network.waking):
                self.pause(POLL_SECONDS)
                continue
            self._announce(absent)
            if enough:
                return active
            if self._waited > (self._fusion_wait if fusion_gone else FLOOR_GRACE):
                raise RunError(self._failure_message(active, absent, fusion_gone))
            self.pause(POLL_SECONDS)
            self._waited += min(time.monotonic() - began, 10 * POLL_SECONDS)  # time spent frozen is not waiting

    def end_outage(self) -> None:
        """Call this only when the run makes progress, or nodes that come and go could hold it up for ever."""
        self._waited = 0.0

    def idle(self) -> None:
        """Pause because there is nothing to solve, which is no outage."""
        self.end_outage()
        self.pause(IDLE_SECONDS)

    def pause(self, seconds: float) -> None:
        """Sleep for so long, or until a node's status changes."""
        self._on_idle()
        self._network.changed.wait(seconds)

    def survey(self) -> tuple[ActiveNodes, dict[str, str | None]]:
        """The active nodes, and why each other node is absent. The reason is None until a node first answers."""
        job, suspended = self._job, self._network.suspended()
        absent: dict[str, str | None] = {}
        held: dict[str, Description] = {}
        for name, watch in self._network.watches.items():
            status = watch.status
            error = status.refusal or (self._refusal(name, status.description) if status.description else None)
            if error is not None and not self.under_way:
                raise error
            if error is not None or not status.up:
                absent[name] = str(error) if error else status.reason
            elif frozenset([name]) in suspended:
                absent[name] = suspended[frozenset([name])]
            elif status.description is not None:
                held[name] = status.description
            elif name != FUSION:
                absent[name] = None
        cut = [tuple(link) for link in suspended if len(link) == 2]
        graph = nx.restricted_view(job.graph, absent, cut) if absent or cut else job.graph
        if job.method.graphs != "none" and graph is not job.graph:
            graph = working_part(graph, job.model.names, job.on_star)
        for name in () if FUSION in absent else held.keys() - set(graph):
            reasons = [reason for link, reason in suspended.items() if name in link]
            absent[name] = f"its link failed: {reasons[0]}" if reasons else "it is cut off from the others"
        if job.on_star and held and len(graph) == 1:
            absent[FUSION] = f"none of its links works: {next(iter(suspended.values()), '')}"
        held = {name: held[name] for name in job.model.names if name in held and name in graph}
        return ActiveNodes(graph, held), absent

    def _announce(self, absent: dict[str, str | None]) -> None:
        for name, watch in self._network.watches.items():
            if absent.get(name) and name not in self._missed:
                self._missed.add(name)
                self._note(f"{watch.label} is lost: {absent[name]}")
            elif name not in absent and name in self._missed:
                self._missed.remove(name)
                self._note(f"{watch.label} is back")

    def _refusal(self, name: str, description: Description) -> DsisdError | None:
        if name not in self._refusals or self._refusals[name][0] != description:
            try:
                self._admit(name, description)
                self._refusals[name] = description, None
            except DsisdError as error:
                self._refusals[name] = description, error
                log("station refused", logging.WARNING, peer=name, reason=str(error))
        return self._refusals[name][1]

    def _admit(self, name: str, held: Description) -> None:
        label = f"station {name}"
        require(self._live or not held.live, label, "a file", "that it takes live frames; add --live")
        require(held.live or not self._live, label, "live frames", f"that it was started with {held.source}")
        if (method := self._job.method).moves_samples and not held.shares_samples:
            raise InputError(f"{label}: --method {method.name} moves samples, so start it with --share-samples")
        if held.kind:
            admit(self._job, name, held, {other: known for other, known in self.known.items() if other != name})
            remember(self.known, name, held)

    def _failure_message(self, active: ActiveNodes, absent: dict[str, str | None], fusion_gone: bool) -> str:
        def why(name: str) -> str:
            watch = self._network.watches[name]
            return f"{watch.label} at {watch.address} is lost ({absent[name]})"

        if fusion_gone:
            return f"{why(FUSION)}, and did not return within {self._fusion_wait:g} s"
        needed = f"the run needs {self._job.min_stations} of its stations and has {len(active.held)}"
        return f"{'; '.join(map(why, absent))}: {needed}"
