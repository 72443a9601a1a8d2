"""The one loop that solves batch after batch, on either network."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Protocol

import networkx as nx

from dsisd.arrays import Array
from dsisd.protocol.control import Start
from orchestrator.job.batching import Assignment, frame_times, symbols_in_frame
from orchestrator.job.job import Job
from orchestrator.job.setting_up import SetUp
from orchestrator.job.wiring import Wiring
from orchestrator.network.base import Interrupted, Network
from orchestrator.network.pacing import Pacer
from orchestrator.results.chunk import Chunk, make_chunk
from orchestrator.results.following import Following

DIAGNOSE_EVERY = 30.0  # seconds


class Schedule(Protocol):
    @property
    def total(self) -> int | None:
        """The run's frames, once that is known."""

    def assign(self) -> Assignment | None:
        """The first frames that are not yet stored, on the nodes that answer now. None ends the run."""

    def commit(self, assignment: Assignment) -> None:
        """These frames are safely stored."""


def drive(
    job: Job,
    network: Network,
    schedule: Schedule,
    on_round: Callable[[Assignment, int], None] | None = None,
    set_up: SetUp | None = None,
    fold: Mapping[str, Array] | None = None,
) -> Iterator[tuple[Assignment, Chunk]]:
    """Each batch once it is solved. The caller stores it, and then commits it to the schedule.

    `fold` is the last stored batch's, for a run that is resumed.
    """
    following = Following(job.model, job.settings.keep_channels, fold or {}) if job.model.follows else None

    @lru_cache(maxsize=1 if job.model.grid is not None and job.model.grid.cells > 2**14 else 8)
    def wire(nodes: frozenset[str], edges: frozenset[frozenset[str]]) -> Wiring:
        graph = nx.Graph(list(map(tuple, edges)))
        graph.add_nodes_from(nodes)
        assert assignment is not None
        return (set_up or SetUp()).wire(job, assignment, graph, schedule.total)

    diagnosed, seconds = -math.inf, 0.0
    while (assignment := schedule.assign()) is not None:
        began, times = time.perf_counter(), frame_times(job.model, assignment)
        wiring = wire(frozenset(assignment.graph), frozenset(map(frozenset, assignment.graph.edges)))
        seconds += time.perf_counter() - began
        symbols = symbols_in_frame(job.model, next(iter(assignment.held.values())))
        start = Start(assignment.numbers, symbols, diagnose=began - diagnosed > DIAGNOSE_EVERY)
        pacer = Pacer(len(assignment.numbers), job.settings.tolerance, on_round and partial(on_round, assignment))
        try:
            network.connect(wiring.plans)
            began = time.perf_counter()
            finished = network.solve(start, pacer)
        except Interrupted:
            continue
        chunk = make_chunk(job, wiring, assignment.numbers, finished, pacer)
        chunk.arrays |= {} if times is None else {"times_s": times}
        if following is not None:
            following.add(chunk)
        chunk.seconds, seconds = seconds + time.perf_counter() - began, 0.0
        diagnosed = began if start.diagnose else diagnosed
        yield assignment, chunk
