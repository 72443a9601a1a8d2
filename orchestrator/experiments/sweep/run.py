"""A whole sweep in a folder: resume, count, save as it goes, and draw."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from dsisd.files.atomic import make_folder
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from orchestrator.experiments.sweep.coded import CodedTrial
from orchestrator.experiments.sweep.engine import advance
from orchestrator.experiments.sweep.results import Row, result_rows, write_results
from orchestrator.experiments.sweep.store import FILE_NAME, Store
from orchestrator.experiments.sweep.study import Study
from orchestrator.experiments.workers import Workers

TABLE = "results.csv"
PLOT_FORMATS = ("png", "pdf", "svg")
PICTURES = ("ber", "ser", "image_error", "channel_error", "bytes", "time", "ber_vs_bytes", "image_error_vs_bytes")
TARGET_PICTURES = ("targets_found", "false_targets", "position_error")
CODED_PICTURES = ("bler", "bytes", "time", "bler_vs_bytes")
SAVE_SECONDS = 1.0
SAVING_SHARE = 0.02  # of the time; a study with thousands of points is saved less often


class Sweep:
    def __init__(self, study: Study, folder: Path, guard: Guard = DEFAULT_GUARD, plot_format: str = "png") -> None:
        self.folder, self._guard = folder, guard
        self._pictures = [f"{name}.{plot_format}" for name in _pictures(study)]
        guard.check([folder / name for name in (FILE_NAME, TABLE, *self._pictures)])
        make_folder(folder)
        self.store = Store(folder, study)
        self.study = self.store.study
        if self.store.is_earlier:
            guard.say(
                f"An earlier release began the sweep in {folder}, so dsisd keeps the nearest detector and its stored"
                " rounds, and bits and detector do not apply to it. Use a new folder for the current defaults."
            )

    @property
    def finished_points(self) -> int:
        return sum(self.study.stop.reason(totals) is not None for totals in self.store.totals.values())

    @property
    def progress(self) -> float:
        return sum(map(self.study.stop.progress, self.store.totals.values())) / len(self.study.points)

    def count(self, pool: AbstractContextManager[Workers], on_progress: Callable[[int], None]) -> None:
        """Whatever ends this, what was counted is kept. `on_progress` is given the number of workers."""
        if self.finished_points == len(self.study.points):
            return
        due, saved = 0.0, self.store.frames
        with pool as workers:
            try:
                for count in advance(self.store.totals, self.study.trial, self.study.stop, workers):
                    on_progress(count)
                    if (began := time.monotonic()) >= due and self.store.frames > saved:
                        self._save()
                        saved = self.store.frames
                        due = began + max(SAVE_SECONDS, (time.monotonic() - began) / SAVING_SHARE)
            finally:
                self._save()

    def rows(self) -> list[Row]:
        return result_rows(self.store.totals, self.study)

    def draw(self) -> None:
        from orchestrator.experiments.sweep.plots import write_plots

        self._write_table()
        with self._guard.staging(self.folder, "plots", self._pictures) as staging:
            write_plots([staging / name for name in self._pictures], self.rows())

    def _save(self) -> None:
        if self.store.frames:
            self.store.save(self._guard)
            self._write_table()

    def _write_table(self) -> None:
        with self._guard.writing(self.folder / TABLE) as temporary:
            write_results(temporary, self.rows())


def _pictures(study: Study) -> tuple[str, ...]:
    if isinstance(study.trial, CodedTrial):
        return CODED_PICTURES
    has_prior, has_tolerance = (any(getattr(point, key) for point in study.points) for key in ("prior", "tolerance"))
    return PICTURES + TARGET_PICTURES * has_prior + ("rounds",) * has_tolerance
