"""Running totals over a run's batches. They stay small however long it runs, and are stored with each batch."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsisd.arrays import Array
from orchestrator.job.batching import Assignment
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk

MOST_LISTED = 100
POOR_SHARE = 0.75  # a frame whose image surely explains less than this is a poor fit


@dataclass
class Tally:
    """Holds only what JSON can."""

    frames: int = 0
    next_frame: int = 0
    batch_size: int = 0
    seconds: float = 0.0
    raw_bytes: int = 0
    traffic: dict[str, dict[str, int]] = field(default_factory=dict)  # by sender, then receiver
    most_rounds: int = 0
    sums: dict[str, list[float]] = field(default_factory=dict)  # with `weights`, the running means
    weights: dict[str, list[float]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)  # frames of each kind, and the first of their numbers
    listed: dict[str, list[int]] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    without_background: list[str] = field(default_factory=list)
    without_calibration: list[str] = field(default_factory=list)
    live: dict[str, Any] = field(default_factory=dict)

    def add(self, job: Job, assignment: Assignment, chunk: Chunk) -> None:
        numbers, held = assignment.numbers, assignment.held
        self.frames, self.next_frame = self.frames + len(numbers), int(numbers[-1]) + 1
        self.batch_size = assignment.batch_size
        self.seconds += chunk.seconds
        self.raw_bytes += assignment.raw_bytes
        for (sender, receiver), size in chunk.traffic.items():
            sent = self.traffic.setdefault(sender, {})
            sent[receiver] = sent.get(receiver, 0) + size
        self.skipped = sorted({*self.skipped, *assignment.skipped} - set(numbers.tolist()))
        self.lost = sorted({*self.lost, *assignment.lost})
        self.findings = list(dict.fromkeys([*self.findings, *chunk.findings]))[:MOST_LISTED]
        self.without_background = [name for name in held if not held[name].has_background]
        self.without_calibration = [name for name in held if not held[name].has_calibration]
        self._add_stations(job, chunk.arrays)
        self._add_rounds(job, chunk.arrays)
        if chunk.doubt is not None:
            self._add_fit(chunk.arrays, chunk.doubt)

    def mean(self, key: str) -> list[float | None] | None:
        """One value for each column that `note` was given, and None for any that had no weight."""
        if key not in self.sums:
            return None
        pairs = zip(self.sums[key], self.weights[key], strict=True)
        return [total / weight if weight else None for total, weight in pairs]

    def note(self, key: str, values: Array, weights: Array | None = None) -> None:
        """Add (frames, ...) to a running mean over frames."""
        values = values.reshape(len(values), -1)
        weights = np.broadcast_to(1.0 if weights is None else weights.reshape(len(values), -1), values.shape)
        self.sums[key] = ((values * weights).sum(axis=0, dtype=float) + self.sums.get(key, 0)).tolist()
        self.weights[key] = (weights.sum(axis=0, dtype=float) + self.weights.get(key, 0)).tolist()

    def _count(self, kind: str, frames: Array) -> None:
        if len(frames):
            self.counts[kind] = self.counts.get(kind, 0) + len(frames)
            self.listed[kind] = (self.listed.get(kind, []) + frames[:MOST_LISTED].tolist())[:MOST_LISTED]

    def _add_stations(self, job: Job, arrays: dict[str, Array]) -> None:
        frames, heard = arrays["frame_numbers"], arrays["heard"]
        anyone = heard.max(axis=1)
        self._count("silent", frames[~anyone])
        for name, missed in zip(job.model.names, (arrays["served"] & ~heard & anyone[:, None]).T, strict=True):
            self._count(f"silent at {name}", frames[missed])
        ratios = (10 ** (arrays["snr_db"] / 10) * heard).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
        self.note("snr_db", 10 * np.log10(np.where(anyone, ratios, 1)), anyone)
        self.note("station_snr_db", arrays["snr_db"], heard)
        self.note("served", arrays["served"])
        if "evm" in arrays:
            self.note("evm_squared", arrays["evm"] ** 2, anyone)
            self.note("distortion", arrays["distortion"], anyone)

    def _add_rounds(self, job: Job, arrays: dict[str, Array]) -> None:
        self.note("rounds", arrays["rounds"])
        if "residuals" in arrays:
            self.most_rounds = max(self.most_rounds, arrays["residuals"].shape[1])
            self.note("residuals", last := arrays["residuals"][:, -1])
            if job.settings.tolerance is not None:
                self._count("unconverged", arrays["frame_numbers"][last.max(axis=1) >= job.settings.tolerance])

    def _add_fit(self, arrays: dict[str, Array], doubt: Array) -> None:
        frames, anyone = arrays["frame_numbers"], arrays["heard"].max(axis=1)
        occupied = anyone & ~arrays["empty"]
        self._count("empty", frames[anyone & arrays["empty"]])
        self._count("poor", frames[occupied & (arrays["explained"] + 2 * doubt < POOR_SHARE)])
        # Frames whose share is uncertain count for less.
        self.note("explained", arrays["explained"], occupied / np.maximum(doubt / 0.05, 1) ** 2)
        self.note("ridge", arrays["ridge"], occupied)
