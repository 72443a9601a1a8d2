"""The schedule of a run on recorded frames: in order, a batch at a time."""

from collections.abc import Callable

import numpy as np

from dsisd.errors import require
from dsisd.tracking.maps import STEP_S
from orchestrator.job.batching import ActiveNodes, Assignment, batch_size
from orchestrator.job.job import Job
from orchestrator.job.own_times import has_own_times, steps
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally


class RecordedSchedule:
    def __init__(
        self, job: Job, active_nodes: Callable[[], ActiveNodes], first_frame: int = 0, first_step: int | None = None
    ) -> None:
        self._job = job
        self._active_nodes = active_nodes
        self._next = first_frame
        self._first_step = first_step  # that of frame 0, where stations have their own times
        self.total: int | None = None

    def assign(self) -> Assignment | None:
        job = self._job
        if self.total is not None and self._next >= self.total:
            return None
        active = self._active_nodes()
        size = batch_size(job, active.held)
        lost = tuple(name for name in job.model.names if name not in active.held)
        if has_own_times(active.held):
            return self._assign_steps(active, lost, size)
        self.total = next(iter(active.held.values())).shape[0]
        bad = np.unique([frame for held in active.held.values() for frame in held.bad_frames]).astype(np.int64)
        good = np.setdiff1d(np.arange(self._next, min(self._next + size + len(bad), self.total)), bad)
        if len(good) == 0:
            require(self._next > 0, "", "a frame with no NaN at any station", f"none among {self.total}")
            return None
        # A batch ends with a whole group of --average, wherever it starts.
        frames = good[good < good[0] - good[0] % job.settings.average + size]
        return Assignment(frames, active.graph, active.held, lost, size, tuple(bad[bad >= self._next].tolist()))

    def _assign_steps(self, active: ActiveNodes, lost: tuple[str, ...], size: int) -> Assignment | None:
        held = steps(active.held)
        first = self._first_step = held.start if self._first_step is None or not self._next else self._first_step
        self.total = held.stop - first
        if not len(frames := np.arange(self._next, min(self._next + size, self.total))):
            return None
        times, since = (first + frames) * STEP_S, (first + self._next - 1) * STEP_S
        return Assignment(frames, active.graph, active.held, lost, size, times=times, since=since)

    def record(self, chunk: Chunk, tally: Tally) -> None:
        """The first step is stored, since the station that set it may be lost when the run is resumed."""
        if self._first_step is not None:
            tally.matching = {"first_step": self._first_step}

    def commit(self, assignment: Assignment) -> None:
        self._next = int(assignment.numbers[-1]) + 1
