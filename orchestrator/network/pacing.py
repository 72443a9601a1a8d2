"""The stopping criterion: sums the nodes' reports into residuals, and decides which frames need more rounds."""

from collections.abc import Callable, Iterable

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol.program import Report


class Pacer:
    def __init__(self, frames: int, tolerance: float | None, on_round: Callable[[int], None] | None = None) -> None:
        self._frames = frames
        self._tolerance = tolerance
        self._on_round = on_round
        self._running = np.arange(frames)
        self._reports: dict[int, dict[str, Report]] = {}
        self._residuals: list[Array] = []
        self.rounds = np.zeros(frames, np.int64)

    def add_reports(self, node: str, reports: Iterable[Report]) -> None:
        for report in reports:
            if report.errors is not None:
                self._reports.setdefault(report.round, {})[node] = report
                if self._on_round is not None:
                    self._on_round(report.round)

    def grant(self) -> Array:
        """The mask of the running frames that have not met the tolerance. Every node must be at the checkpoint."""
        self._settle()
        mask = self._residuals[-1][self._running].max(axis=1) >= self._tolerance
        self._running = self._running[mask]
        return mask

    def residuals(self) -> Array | None:
        """The residuals, (frames, rounds, kinds). A frame that stopped early keeps its last values."""
        self._settle()
        return np.stack(self._residuals, axis=1) if self._residuals else None

    def _settle(self) -> None:
        for number in sorted(self._reports):
            reports = [report for _, report in sorted(self._reports.pop(number).items())]
            errors = np.sum([np.asarray(report.errors) for report in reports], axis=0)
            sizes = np.sum([np.asarray(report.sizes) for report in reports], axis=0)
            values = self._residuals[-1].copy() if self._residuals else np.zeros((self._frames, errors.shape[1]), "f4")
            values[self._running] = np.sqrt(errors / np.maximum(sizes, 1e-30))
            self._residuals.append(values)
            self.rounds[self._running] = number
