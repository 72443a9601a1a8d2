"""Who can work now: the graph less its lost nodes and links, and when the run must stop for want of them."""

import logging
import time
from collections.abc import Callable

import networkx as nx

from dsisd.errors import DsisdError, InputError, RunError
from dsisd.model import FUSION
from dsisd.recording import Description
from dsisd.telemetry import log
from orchestrator.job.admission import admit, remember
from orchestrator.job.batching import ActiveNodes
from orchestrator.job.job import Job
from orchestrator.job.topology import working_part
from orchestrator.network.remote import GrpcNetwork

FLOOR_GRACE = 3.0  # seconds for which too few stations are borne, in case the fault was at this end
POLL_SECONDS = 0.1


class GaveUp(Exception):
    """The run was told to stop, and so does not wait for nodes that are missing."""


class Membership:
    """`known` holds each station's data as first described. One that comes back with other data stays out."""

    def __init__(
        self,
        job: Job,
        network: GrpcNetwork,
        live: bool,
        fusion_wait: float,
        known: dict[str, Description],
        on_idle: Callable[[], None] = lambda: None,
        note: Callable[[str], None] = lambda sentence: None,
    ) -> None:
        self._job, self._network, self._live, self._fusion_wait = job, network, live, fusion_wait
        self.known = known
        self._on_idle, self._note = on_idle, note
        self._missed: set[str] = set()
        self._waited = 0.0
        self._judged: dict[str, tuple[Description, DsisdError | None]] = {}
        self.under_way = False  # until then, a station that does not fit is the user's error and ends the run
        self.is_stopping = False

    def call(self) -> ActiveNodes:
        """Wait for first contact, and through an outage for as long as that is allowed."""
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
                raise RunError(self._excuse(active, absent, fusion_gone))
            self.pause(POLL_SECONDS)
            self._waited += min(time.monotonic() - began, 10 * POLL_SECONDS)  # time spent frozen is not waiting

    def worked(self) -> None:
        """An outage ends only when the run gets on again, or nodes that come and go could hold it up for ever."""
        self._waited = 0.0

    def pause(self, seconds: float) -> None:
        """Sleep until a node has news, or for so long."""
        self._on_idle()
        self._network.changed.wait(seconds)

    def survey(self) -> tuple[ActiveNodes, dict[str, str | None]]:
        """The roll, and why each other node is not on it. None is a node whose first answer is awaited."""
        job, resting = self._job, self._network.resting()
        absent: dict[str, str | None] = {}
        held: dict[str, Description] = {}
        for name, watch in self._network.watches.items():
            seen = watch.seen
            error = seen.refusal or (self._judge(name, seen.description) if seen.description else None)
            if error is not None and not self.under_way:
                raise error
            if error is not None or not seen.up:
                absent[name] = str(error) if error else seen.reason
            elif frozenset([name]) in resting:
                absent[name] = resting[frozenset([name])]
            elif seen.description is not None:
                held[name] = seen.description
            elif name != FUSION:
                absent[name] = None
        cut = [tuple(link) for link in resting if len(link) == 2]
        graph = nx.restricted_view(job.graph, absent, cut) if absent or cut else job.graph
        if job.method.graphs != "none" and graph is not job.graph:
            graph = working_part(graph, job.model.names, job.on_star)
        for name in () if FUSION in absent else held.keys() - set(graph):
            reasons = [reason for link, reason in resting.items() if name in link]
            absent[name] = f"its link failed: {reasons[0]}" if reasons else "it is cut off from the others"
        if job.on_star and held and len(graph) == 1:
            absent[FUSION] = f"none of its links works: {next(iter(resting.values()), '')}"
        return ActiveNodes(
            graph, {name: held[name] for name in job.model.names if name in held and name in graph}
        ), absent

    def _announce(self, absent: dict[str, str | None]) -> None:
        for name, watch in self._network.watches.items():
            if absent.get(name) and name not in self._missed:
                self._missed.add(name)
                self._note(f"{watch.label} is lost: {absent[name]}")
            elif name not in absent and name in self._missed:
                self._missed.remove(name)
                self._note(f"{watch.label} is back")

    def _judge(self, name: str, description: Description) -> DsisdError | None:
        if name not in self._judged or self._judged[name][0] != description:
            try:
                self._admit(name, description)
                self._judged[name] = description, None
            except DsisdError as error:
                self._judged[name] = description, error
                log("station refused", logging.WARNING, peer=name, reason=str(error))
        return self._judged[name][1]

    def _admit(self, name: str, held: Description) -> None:
        if held.live and not self._live:
            raise InputError(f"station {name}: expected a file, found that it takes live frames; add --live")
        if self._live and not held.live:
            raise InputError(f"station {name}: expected live frames, found that it was started with {held.source}")
        if (method := self._job.method).moves_samples and not held.shares_samples:
            raise InputError(f"station {name}: --method {method.name} moves samples, so start it with --share-samples")
        if held.kind:
            admit(self._job, name, held, {other: known for other, known in self.known.items() if other != name})
            remember(self.known, name, held)

    def _excuse(self, active: ActiveNodes, absent: dict[str, str | None], fusion_gone: bool) -> str:
        def why(name: str) -> str:
            watch = self._network.watches[name]
            return f"{watch.label} at {watch.address} is lost ({absent[name]})"

        if fusion_gone:
            return f"{why(FUSION)}, and did not return within {self._fusion_wait:g} s"
        needed = f"the run needs {self._job.min_stations} of its stations and has {len(active.held)}"
        return f"{'; '.join(map(why, absent))}: {needed}"
