"""Adds up the nodes' reports into residuals, and decides at each checkpoint which frames run on."""

from collections.abc import Callable, Iterable

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol.program import Report


class Pacer:
    """`rounds` is the number of rounds that each frame has run."""

    def __init__(self, frames: int, tolerance: float | None, on_round: Callable[[int], None] | None = None) -> None:
        self._tolerance, self._on_round = tolerance, on_round
        self._reports: dict[int, dict[str, Report]] = {}
        self._residuals: list[tuple[Array, Array]] = []  # each round's `Report.rounds`, and its running frames' values
        self.rounds = np.zeros(frames, np.int64)

    def add_reports(self, node: str, reports: Iterable[Report]) -> None:
        for report in reports:
            if report.errors is not None:
                self._reports.setdefault(report.round, {})[node] = report
                self.rounds = np.maximum(self.rounds, report.rounds)
                if self._on_round is not None:
                    self._on_round(int(self.rounds.max()))

    def grant(self) -> Array:
        """The mask of the running frames that go on. Call it once every node is at the checkpoint."""
        marks = [each.unsettled for each in self._reports[max(self._reports)].values() if each.unsettled is not None]
        self._add_up()
        return np.any(marks, axis=0) if marks else self._residuals[-1][1].max(axis=1) >= self._tolerance

    def residuals(self) -> Array | None:
        """(frames, rounds, kinds). A frame that stopped early keeps its last values."""
        self._add_up()
        if not self._residuals:
            return None
        shape = len(self.rounds), int(self.rounds.max())
        values, source = np.zeros((*shape, self._residuals[0][1].shape[1]), np.float32), np.zeros(shape, np.int64)
        for rounds, residuals in self._residuals:
            at = np.flatnonzero(rounds), rounds[rounds > 0] - 1
            values[at], source[at] = residuals, at[1]
        return np.take_along_axis(values, np.maximum.accumulate(source, axis=1)[..., None], axis=1)

    def _add_up(self) -> None:
        for number in sorted(self._reports):
            reports = [report for _, report in sorted(self._reports.pop(number).items())]
            errors = np.sum([np.asarray(report.errors) for report in reports], axis=0)
            sizes = np.sum([np.asarray(report.sizes) for report in reports], axis=0)
            self._residuals.append((reports[0].rounds, np.sqrt(errors / np.maximum(sizes, 1e-30))))
