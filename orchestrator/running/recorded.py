"""The schedule of a run on recorded frames: in order, a batch at a time."""

from collections.abc import Callable

import numpy as np

from dsisd.errors import require
from orchestrator.job.batching import ActiveNodes, Assignment, batch_size
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally


class RecordedSchedule:
    def __init__(self, job: Job, active_nodes: Callable[[], ActiveNodes], first_frame: int = 0) -> None:
        self._job = job
        self._active_nodes = active_nodes
        self._next = first_frame
        self.total: int | None = None

    def assign(self) -> Assignment | None:
        job = self._job
        if self.total is not None and self._next >= self.total:
            return None
        active = self._active_nodes()
        self.total = next(iter(active.held.values())).shape[0]
        size = batch_size(job, active.held)
        bad = np.unique([frame for held in active.held.values() for frame in held.bad_frames]).astype(np.int64)
        good = np.setdiff1d(np.arange(self._next, min(self._next + size + len(bad), self.total)), bad)
        if len(good) == 0:
            require(self._next > 0, "", "a frame with no NaN at any station", f"none among {self.total}")
            return None
        # A batch ends with a whole group of --average, wherever it starts.
        frames = good[good < good[0] - good[0] % job.settings.average + size]
        lost = tuple(name for name in job.model.names if name not in active.held)
        return Assignment(frames, active.graph, active.held, lost, size, tuple(bad[bad >= self._next].tolist()))

    def record(self, chunk: Chunk, tally: Tally) -> None:
        """The tally's next frame is all that a resumed run needs."""

    def commit(self, assignment: Assignment) -> None:
        self._next = int(assignment.numbers[-1]) + 1
