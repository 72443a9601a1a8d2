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
from orchestrator.job.batching import ActiveNodes
from orchestrator.job.job import Job
from orchestrator.job.topology import Topology
from orchestrator.network.memory import MemoryNetwork, Observer
from orchestrator.results.chunk import ROWS_OF, fixed_arrays, padded_residuals
from orchestrator.results.result import Result
from orchestrator.results.summary import summarise
from orchestrator.results.tally import Tally
from orchestrator.results.truth import Truth
from orchestrator.running.curing import Curing
from orchestrator.running.driver import Driver
from orchestrator.running.recorded import RecordedSchedule
from orchestrator.running.streamed import StreamSchedule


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
) -> Result:
    job = Job.of(model, settings, topology, batch, skip_bad_frames)
    active = ActiveNodes(job.graph, describe_all(job, {name: recordings[name] for name in model.names}))
    driver = Driver(job, MemoryNetwork(model, recordings, observer), Curing(model, stated or Stated()))
    tally, arrays = Tally(), {}
    ragged: dict[str, list[Array]] = {}
    frames = next(iter(active.held.values())).shape[0]
    frames -= len({frame for held in active.held.values() for frame in held.bad_frames})
    streams = model.stream and StreamSchedule(job, driver, lambda: active, tally)
    schedule = streams or RecordedSchedule(job, lambda: active)
    for assignment, chunk in driver.batches(schedule):
        for key, values in chunk.arrays.items():
            if key == "residuals" or key in ROWS_OF or streams:
                ragged.setdefault(key, []).append(values)
            elif len(values) == frames:
                arrays[key] = values
            else:
                if key not in arrays:
                    arrays[key] = np.empty((frames, *values.shape[1:]), values.dtype)
                arrays[key][tally.frames : tally.frames + len(values)] = values
        tally.add(job, assignment, chunk)
        if streams:
            streams.record(chunk, tally)
        if truth is not None:
            truth.score(chunk.arrays, tally)
        schedule.commit(assignment)
    if "residuals" in ragged:
        ragged["residuals"] = [padded_residuals(part, tally.most_rounds) for part in ragged["residuals"]]
    arrays |= {key: np.concatenate(parts) for key, parts in ragged.items()}
    return Result(
        fixed_arrays(model) | arrays,
        summarise(job, tally),
        _model=model,
        _true_targets=None if truth is None else truth.targets,
    )
