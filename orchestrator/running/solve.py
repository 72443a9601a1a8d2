"""A whole run in one process, with arrays in and arrays out. The API and the experiments use it."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import Stated
from dsisd.memory import refusing_memory_errors
from dsisd.model import Model
from dsisd.recording import Recording
from dsisd.settings import Settings
from orchestrator.job.admission import describe_all
from orchestrator.job.batching import ActiveNodes, frame_count
from orchestrator.job.job import Job
from orchestrator.job.timetable import Timetable, open_timetable
from orchestrator.job.topology import Topology
from orchestrator.network.memory import MemoryNetwork, Observer
from orchestrator.results.chunk import ROWS_OF, Chunk, fixed_arrays, padded_rounds
from orchestrator.results.hindsight import look_back
from orchestrator.results.iterations import is_per_round
from orchestrator.results.result import Result
from orchestrator.results.summary import summarise
from orchestrator.results.tally import Tally
from orchestrator.results.truth import Truth
from orchestrator.running.curing import Curing
from orchestrator.running.driver import Driver
from orchestrator.running.loop import recorded_schedule, run_loop


@refusing_memory_errors()
def solve_in_process(
    model: Model,
    recordings: Mapping[str, Recording],
    settings: Settings,
    topology: Topology = "star",
    batch: int | None = None,
    *,
    skip_bad_frames: bool = False,
    observer: Observer | None = None,
    truth: Truth | None = None,
    stated: Stated | None = None,
    timetable: Timetable | None = None,
) -> Result:
    job = Job.of(
        model, settings, topology, batch, skip_bad_frames, timetable=timetable or open_timetable(model.waveform)
    )
    active = ActiveNodes(job.graph, describe_all(job, {name: recordings[name] for name in model.names}))
    driver = Driver(job, MemoryNetwork(model, recordings, observer), Curing(model, stated or Stated()))
    tally, store = Tally(), _MemoryStore(None if model.stream else _good_frames(active))
    for _ in run_loop(job, driver, recorded_schedule(job, driver, lambda: active, tally), tally, truth, store.add):
        pass
    arrays = fixed_arrays(model) | store.joined(tally.most_rounds)
    hindsight, targets = look_back([arrays], truth, tally), None if truth is None else truth.targets
    arrays, summary = arrays | hindsight.arrays, summarise(job, tally) | hindsight.figures
    return Result(arrays, summary, _model=model, _true_targets=targets, _true_paths=hindsight.true_paths)


def _good_frames(active: ActiveNodes) -> int:
    bad = {frame for held in active.held.values() if not held.span for frame in held.bad_frames}
    return frame_count(active.held) - len(bad)


class _MemoryStore:
    """Joins the batches' arrays. Given the number of `frames`, it fills them in place, which halves the peak memory."""

    def __init__(self, frames: int | None) -> None:
        self._frames, self._row = frames, 0
        self._whole: dict[str, Array] = {}
        self._parts: dict[str, list[Array]] = {}

    def add(self, chunk: Chunk) -> None:
        for key, values in chunk.arrays.items():
            if self._frames is None or is_per_round(key) or key in ROWS_OF:
                self._parts.setdefault(key, []).append(values)
            elif len(values) == self._frames:
                self._whole[key] = values
            else:
                if key not in self._whole:
                    self._whole[key] = np.empty((self._frames, *values.shape[1:]), values.dtype)
                self._whole[key][self._row : self._row + len(values)] = values
        self._row += len(chunk.arrays["frame_numbers"])

    def joined(self, rounds: int) -> dict[str, Array]:
        for key in filter(is_per_round, self._parts):
            self._parts[key] = [padded_rounds(part, rounds) for part in self._parts[key]]
        return self._whole | {key: np.concatenate(parts) for key, parts in self._parts.items()}
