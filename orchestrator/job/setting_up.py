"""Wires a job within this machine's memory, and reports progress if that takes long."""

import math
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import networkx as nx

from dsisd.imaging.basis import Watcher
from dsisd.memory import refusing_memory_errors, reserve_blas
from orchestrator.job.batching import Assignment
from orchestrator.job.job import Job
from orchestrator.job.memory import Placement, require_for_basis, require_for_solving
from orchestrator.job.wiring import Wiring

LONG_WORK = 2e9  # multiplications; fewer take about a second
POLL_SECONDS = 0.1
FIRST_SECONDS, EVERY_SECONDS = 2.0, 10.0


@dataclass
class SetUp(Watcher):
    """By default the set-up reports nothing, and assumes that the whole run is in this process."""

    placement: Placement = field(default_factory=Placement)
    note: Callable[[str], None] = lambda _: None
    wants_to_stop: Callable[[], bool] = lambda: False
    _stage: str = ""
    _ended: threading.Event | None = None  # while a thread reports progress

    @refusing_memory_errors()
    def wire(self, job: Job, assignment: Assignment, graph: nx.Graph, total: int | None) -> Wiring:
        reserve_blas()
        try:
            wiring = Wiring(job, graph, self)
            require_for_solving(job, wiring.plans, assignment, total, self.placement)
            self.reached("preparing to draw the cells")
            wiring.prepare_renderers()
            return wiring
        finally:
            ended, self._ended = self._ended, None
            if ended is not None:
                ended.set()

    def sized(self, shape: tuple[int, int, int], cells: int, rank: int) -> None:
        require_for_basis(shape, cells, rank)
        self.reached("building the operator")
        rows = math.prod(shape)
        if self._ended is None and rows * cells * min(rows, cells) > LONG_WORK:
            self._ended = threading.Event()
            threading.Thread(target=self._report_progress, args=(self._ended,), name="set-up", daemon=True).start()

    def reached(self, stage: str) -> None:
        self._stage = stage

    def _report_progress(self, ended: threading.Event) -> None:
        """Report progress from a thread of its own, since an eigendecomposition is one call that can take minutes."""
        began, due = time.monotonic(), FIRST_SECONDS
        while not ended.wait(POLL_SECONDS):
            if self.wants_to_stop():  # to a live run, one signal means "after this batch", which is too far off
                signal.raise_signal(signal.SIGINT)
                return
            if (seconds := time.monotonic() - began) > due:
                self.note(f"Setting up the image, {seconds:.0f} s so far: {self._stage}.")
                due += EVERY_SECONDS
