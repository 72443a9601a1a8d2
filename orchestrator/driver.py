"""The one loop that solves batch after batch, on either network."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Protocol

import networkx as nx

from dsisd.arrays import Array
from dsisd.protocol.control import Start
from dsisd.recording import Description
from orchestrator.agreement import symbols_in_frame
from orchestrator.job import Job
from orchestrator.network.base import Interrupted, Network
from orchestrator.pacing import Pacer
from orchestrator.results.chunk import Chunk, make_chunk
from orchestrator.wiring import Wiring

DIAGNOSE_EVERY = 30.0  # seconds


@dataclass(frozen=True, eq=False)
class Assignment:
    """Frames to solve, and who is to solve them."""

    frames: Array
    graph: nx.Graph
    held: Mapping[str, Description]  # of the stations in the graph
    lost: tuple[str, ...]  # the stations that cannot be reached
    batch_size: int
    skipped: tuple[int, ...] = ()  # bad frames that were passed over

    @property
    def raw_bytes(self) -> int:
        return len(self.frames) * sum(8 * math.prod(held.shape[1:]) for held in self.held.values())


class Schedule(Protocol):
    def assign(self) -> Assignment | None:
        """The first frames that are not yet stored, on the nodes that answer now. None ends the run."""

    def commit(self, assignment: Assignment) -> None:
        """These frames are safely stored."""


def drive(
    job: Job, network: Network, schedule: Schedule, on_round: Callable[[Assignment, int], None] | None = None
) -> Iterator[tuple[Assignment, Chunk]]:
    """Each batch once it is solved. The caller stores it, and then commits it to the schedule."""

    @lru_cache(maxsize=1 if job.model.grid is not None and job.model.grid.cells > 2**14 else 8)
    def wire(nodes: frozenset[str], edges: frozenset[frozenset[str]]) -> Wiring:
        graph = nx.Graph(list(map(tuple, edges)))
        graph.add_nodes_from(nodes)
        return Wiring(job.model, job.settings, graph)

    diagnosed, seconds = -math.inf, 0.0
    while (assignment := schedule.assign()) is not None:
        began = time.perf_counter()
        wiring = wire(frozenset(assignment.graph), frozenset(map(frozenset, assignment.graph.edges)))
        seconds += time.perf_counter() - began
        symbols = symbols_in_frame(job.model, next(iter(assignment.held.values())))
        start = Start(assignment.frames, symbols, diagnose=began - diagnosed > DIAGNOSE_EVERY)
        pacer = Pacer(len(assignment.frames), job.settings.tolerance, on_round and partial(on_round, assignment))
        try:
            network.connect(wiring.plans)
            began = time.perf_counter()
            finished = network.solve(start, pacer)
        except Interrupted:
            continue
        chunk = make_chunk(job.model, wiring, assignment.frames, finished, pacer)
        chunk.seconds, seconds = seconds + time.perf_counter() - began, 0.0
        diagnosed = began if start.diagnose else diagnosed
        yield assignment, chunk
