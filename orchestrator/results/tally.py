"""Running totals over a run's batches. They stay small however long it runs, and are stored with each batch."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.evidence import Described
from dsisd.diagnostics.finding import Finding
from dsisd.diagnostics.table import examine, unexplained
from dsisd.tracking.maps import MOVING_DB
from dsisd.waveforms.report import report_for
from orchestrator.job.batching import Assignment
from orchestrator.job.job import Job
from orchestrator.results.chunk import TABLES, Chunk
from orchestrator.results.judging import EXPECTED

MOST_LISTED = 100
MOST_CAUSES = 1000


def as_finding(cause: dict[str, Any]) -> Finding:
    return Finding(cause["code"], cause["sentence"], tuple(cause["frames"]), cause["station"], cause["subject"])


@dataclass
class Tally:
    """The fields are stored as JSON, under their own names."""

    frames: int = 0
    next_frame: int = 0
    batch_size: int = 0
    seconds: float = 0.0
    raw_bytes: int = 0
    traffic: dict[str, dict[str, int]] = field(default_factory=dict)  # by sender, then receiver
    most_rounds: int = 0
    most_staleness: list[float] = field(default_factory=list)  # by station
    sums: dict[str, list[float]] = field(default_factory=dict)  # with `weights`, the running means
    weights: dict[str, list[float]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)  # frames of each kind, and the first of their numbers
    listed: dict[str, list[int]] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # only from the frames that release 0.1 stored
    without_background: list[str] = field(default_factory=list)
    without_calibration: list[str] = field(default_factory=list)
    live: dict[str, Any] = field(default_factory=dict)
    causes: list[dict[str, Any]] = field(default_factory=list)  # each a Finding's fields, and its `count` of frames
    skipped_at: list[str] = field(default_factory=list)
    judged: int = 0  # frames with a verdict, which those that release 0.1 stored lack
    tracks: int = 0
    batches: int = 0  # of a run on streams, whose batches may have no frames
    stream: dict[str, Any] = field(default_factory=dict)  # the summary's report on the streams
    matching: dict[str, Any] = field(default_factory=dict)  # the run's position in the streams
    left: dict[str, float] = field(default_factory=dict)  # the frames or seconds that a run left when it was cut short
    cures: list[dict[str, Any]] = field(default_factory=list)
    own: dict[str, Any] = field(default_factory=dict)  # counts that only the waveform's report understands

    @property
    def rows(self) -> int:
        """What the run counts its work in: packets, or else frames."""
        return int(self.stream.get("packets", self.frames))

    @property
    def is_empty(self) -> bool:
        return not (self.frames or self.batches)

    def add(self, job: Job, assignment: Assignment, chunk: Chunk) -> None:
        numbers, held = assignment.numbers, assignment.held
        self.batches += job.model.stream is not None
        self.batch_size = assignment.batch_size
        self.seconds += chunk.seconds
        self.raw_bytes += assignment.raw_bytes
        for (sender, receiver), size in chunk.traffic.items():
            sent = self.traffic.setdefault(sender, {})
            sent[receiver] = sent.get(receiver, 0) + size
        self.skipped = sorted({*self.skipped, *assignment.skipped} - set(numbers.tolist()))
        self.lost = sorted({*self.lost, *assignment.lost})
        self.find(
            *(found for name in held for found in examine(Described(name, job.model, held[name]))), *chunk.findings
        )
        if not len(numbers):
            return
        self.frames, self.next_frame = self.frames + len(numbers), int(numbers[-1]) + 1
        self.cures = chunk.cures
        self.judged += len(numbers)
        report = report_for(job.model)
        idle = np.zeros(len(numbers), bool) if chunk.decoded is None else report.idle_frames(chunk.decoded)
        self._count("idle", numbers[idle])
        self._count("unreliable", numbers[~chunk.arrays["reliable"] & ~idle])
        self.skipped_at = sorted({*self.skipped_at, *(name for name in held if held[name].bad_frames)})
        self.without_background = [name for name in held if not held[name].has_background]
        self.without_calibration = [name for name in held if not held[name].has_calibration]
        self._add_stations(chunk.arrays)
        self._add_rounds(job, chunk.arrays)
        report.count(chunk.arrays, chunk.decoded, self)
        for key in TABLES.keys() & chunk.arrays.keys():
            self.note(key, np.bincount(np.searchsorted(numbers, chunk.arrays[key][:, 0]), minlength=len(numbers)))
        if "tracks" in chunk.arrays:
            self.tracks = int(max(self.tracks, chunk.arrays["tracks"][:, 1].max(initial=-1) + 1))
        if "motion_db" in chunk.arrays:
            self._add_motion(chunk.arrays["motion_db"])
        if chunk.standard_error is not None:
            self._add_fit(chunk.arrays, chunk.standard_error)

    def find(self, *findings: Finding) -> None:
        """Add the findings that no other explains. A known finding keeps its sentence, and gains frames."""
        lasting = [as_finding(cause) for cause in self.causes if not cause["count"]]
        known = {(cause["code"], cause["station"], cause["subject"]): cause for cause in self.causes}
        for finding in unexplained([*lasting, *findings]):
            if (key := (finding.code, finding.station, finding.subject)) not in known and len(known) < MOST_CAUSES:
                known[key] = vars(finding) | {"frames": [], "count": 0}
                del known[key]["cures"]
                self.causes.append(known[key])
            if key in known:
                known[key]["count"] += len(finding.frames)
                known[key]["frames"] = sorted([*known[key]["frames"], *finding.frames])[:MOST_LISTED]

    def mean(self, key: str) -> list[float | None] | None:
        """One value for each column that `note` was given, and None for any that had no weight."""
        if key not in self.sums:
            return None
        pairs = zip(self.sums[key], self.weights[key], strict=True)
        return [total / weight if weight else None for total, weight in pairs]

    def scalar_mean(self, key: str) -> float | None:
        return (self.mean(key) or [None])[0]

    def note(self, key: str, values: Array, weights: Array | None = None) -> None:
        """Add `values`, (frames, ...), to a running mean over frames."""
        values = values.reshape(len(values), -1)
        weights = np.broadcast_to(1.0 if weights is None else weights.reshape(len(values), -1), values.shape)
        self.sums[key] = ((values * weights).sum(axis=0, dtype=float) + self.sums.get(key, 0)).tolist()
        self.weights[key] = (weights.sum(axis=0, dtype=float) + self.weights.get(key, 0)).tolist()

    def _count(self, kind: str, frames: Array) -> None:
        if len(frames):
            self.counts[kind] = self.counts.get(kind, 0) + len(frames)
            self.listed[kind] = (self.listed.get(kind, []) + frames[:MOST_LISTED].tolist())[:MOST_LISTED]

    def _add_stations(self, arrays: dict[str, Array]) -> None:
        frames, heard = arrays["frame_numbers"], arrays["heard"]
        anyone = heard.max(axis=1)
        self._count("silent", frames[~anyone])
        measured, snr_db = heard & ~np.isnan(arrays["snr_db"]), np.nan_to_num(arrays["snr_db"])
        ratios = (10 ** (snr_db / 10) * measured).sum(axis=1) / np.maximum(measured.sum(axis=1), 1)
        self.note("snr_db", 10 * np.log10(np.where(measured.max(axis=1), ratios, 1)), measured.max(axis=1))
        self.note("station_snr_db", snr_db, measured)
        self.note("served", arrays["served"])
        if EXPECTED in arrays:
            self.note(EXPECTED, arrays[EXPECTED], anyone)
        if "evm" in arrays:
            self.note("evm_squared", arrays["evm"] ** 2, anyone)
            self.note("distortion", arrays["distortion"], anyone)

    def _add_motion(self, motion_db: Array) -> None:
        moving, measured = motion_db > MOVING_DB, ~np.isnan(motion_db)
        self.note("motion_share", moving.max(axis=1), measured.max(axis=1))
        self.note("station_motion_share", moving, measured)

    def _add_rounds(self, job: Job, arrays: dict[str, Array]) -> None:
        self.note("rounds", arrays["rounds"])
        if "decision_round" in arrays:
            self.note("decision_round", arrays["decision_round"])
        if "staleness" in arrays:
            self.note("staleness", arrays["staleness"], arrays["served"])
            self.most_staleness = np.maximum(arrays["most_staleness"].max(axis=0), self.most_staleness or 0).tolist()
        if "residuals" in arrays:
            self.most_rounds = max(self.most_rounds, arrays["residuals"].shape[1])
            self.note("residuals", last := arrays["residuals"][:, -1])
            if job.settings.tolerance is not None:
                self._count("unconverged", arrays["frame_numbers"][last.max(axis=1) >= job.settings.tolerance])

    def _add_fit(self, arrays: dict[str, Array], standard_error: Array) -> None:
        occupied = arrays["heard"].max(axis=1) & ~arrays["empty"]
        # Frames whose share is uncertain count for less.
        self.note("explained", arrays["explained"], occupied / np.maximum(standard_error / 0.05, 1) ** 2)
        self.note("ridge", arrays["ridge"], occupied)
