"""The checks that need no solve, on the files that are at hand."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import Stated
from dsisd.diagnostics.evidence import Described, Site
from dsisd.diagnostics.finding import Finding
from dsisd.diagnostics.table import examine
from dsisd.errors import InputError
from dsisd.frame import FrameLayout
from dsisd.methods.common.station import StationFrames
from dsisd.model import Model
from dsisd.protocol.program import Batch
from dsisd.recording import Description, Layout, Recording
from dsisd.settings import Settings
from orchestrator.job.admission import describe_all
from orchestrator.job.batching import batch_size, symbols_in_frame
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk
from orchestrator.results.judging import spoiled
from orchestrator.results.tally import Tally
from orchestrator.running.curing import Curing


def check_signals(
    job: Job, curing: Curing, recordings: Mapping[str, Recording], held: Mapping[str, Description]
) -> Tally:
    """Return the findings and the cures, tallied as a run would tally them."""
    tally = Tally()
    findings = [finding for name in held for finding in examine(Described(name, job.model, held[name]))]
    for chunk in _checked_batches(job, curing, recordings, held):
        findings += chunk.findings
    tally.cures = curing.applied
    tally.find(*findings)
    return tally


def cures_for(model: Model, stated: Stated, recordings: Mapping[str, Recording]) -> Curing:
    """The cures that a run would begin with, so that a background is read as the frames will be."""
    curing, job = Curing(model, stated), Job.of(model, Settings(), skip_bad_frames=True)
    try:
        held = describe_all(job, recordings)
    except InputError:  # captures of the empty scene may differ in length, or hold only pilots, as no run's may
        return curing
    next(_checked_batches(job, curing, recordings, held), None)
    return curing


def _checked_batches(
    job: Job, curing: Curing, recordings: Mapping[str, Recording], held: Mapping[str, Description]
) -> Iterator[Chunk]:
    """Yield each batch with what each station finds in it alone, once any cures are applied."""
    if not held or job.model.stream is not None or job.model.is_coded:
        return  # the channels of packets and slots are not known until the stations have decoded together
    first, size = next(iter(held.values())), batch_size(job, held)
    bad = [frame for each in held.values() for frame in each.bad_frames]
    good = np.setdiff1d(np.arange(min(each.shape[0] for each in held.values())), bad).astype(np.int64)

    def check(numbers: Array, model: Model) -> Chunk:
        batch = Batch(numbers, FrameLayout.of(model, symbols_in_frame(model, first)), diagnose=True)
        findings, heard, backgrounds = list[Finding](), [], dict[str, Array]()
        for name, recording in recordings.items():
            frames = recording.select(numbers).reread(Layout.of(job.model, name), Layout.of(model, name))
            station = StationFrames(name, model, batch, frames)
            findings += station.first_estimate().findings
            heard.append(station.rms > 0)
            backgrounds |= {} if station.background is None else {name: station.background}
        findings += examine(Site(model, backgrounds)) if numbers[0] == good[0] else []
        arrays = {"heard": np.column_stack(heard), "reliable": np.any(heard, axis=0) & ~spoiled(numbers, findings)}
        return Chunk(arrays, findings, None)

    for start in range(0, len(good), size):
        attempt = partial(check, good[start : start + size])
        yield curing.treat(attempt(curing.model), attempt, len(good))
