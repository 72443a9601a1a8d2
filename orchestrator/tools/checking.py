"""The checks that need no solve, on the files that are at hand."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.frame import FrameLayout
from dsisd.methods.common.station import StationFrames
from dsisd.protocol.program import Batch
from dsisd.recording import Description, Recording
from dsisd.trust.evidence import Described, Site
from dsisd.trust.finding import Finding
from dsisd.trust.table import examine
from orchestrator.job.batching import batch_size, symbols_in_frame
from orchestrator.job.job import Job
from orchestrator.results.tally import Tally
from orchestrator.results.warnings import warnings_for


def check_signals(
    job: Job, recordings: Mapping[str, Recording], held: Mapping[str, Description]
) -> list[tuple[str, str]]:
    """The warnings, as a run would give them."""
    findings: list[Finding] = []
    backgrounds: dict[str, Array] = {}
    for name, recording in recordings.items():
        findings += examine(Described(name, job.model, held[name]))
        if recording.air is not None or job.model.nr is not None:
            continue  # its channels are not known until the stations have decoded together
        layout = FrameLayout.of(job.model, symbols_in_frame(job.model, held[name]))
        numbers, size = np.setdiff1d(np.arange(held[name].shape[0]), held[name].bad_frames), batch_size(job, held)
        for start in range(0, len(numbers), size):
            batch = Batch(numbers[start : start + size].astype(np.int64), layout, diagnose=True)
            station = StationFrames(name, job.model, batch, recording.select(batch.numbers))
            findings += station.first_estimate().findings
            backgrounds |= {} if station.background is None else {name: station.background}
    tally = Tally()
    tally.find(*findings, *examine(Site(job.model, backgrounds)))
    return warnings_for(job, tally)
