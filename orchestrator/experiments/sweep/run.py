"""A whole sweep in a folder: resume, count, save as it goes, and draw."""

import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from dsisd.files.atomic import make_folder
from dsisd.files.outputs import DEFAULT_GUARD, Guard, Owner, first_bytes, ours_if
from orchestrator.experiments.sweep.engine import advance
from orchestrator.experiments.sweep.results import Row, result_rows, table_owner, write_results
from orchestrator.experiments.sweep.slots import SlotTrial
from orchestrator.experiments.sweep.store import FILE_NAME, Store
from orchestrator.experiments.sweep.study import Study
from orchestrator.experiments.workers import Workers
from orchestrator.plots.signature import picture_owner

TABLE = "results.csv"
PICTURES = ("ber.png", "ser.png", "image_error.png", "channel_error.png", "bytes.png", "time.png")
TARGET_PICTURES = ("targets_found.png", "false_targets.png", "position_error.png")
SLOT_PICTURES = ("bler.png", "bytes.png", "time.png")
SAVE_SECONDS = 1.0
SAVING_SHARE = 0.02  # of the time; a study with thousands of points is saved less often


def _owner(path: Path) -> Owner:
    if path.name == FILE_NAME:
        return ours_if(re.match(rb'{\s*"format_version": \d+,\s*"dsisd_versions"', first_bytes(path)))
    if path.name == TABLE:
        return table_owner(path)
    table = path.with_name(TABLE)
    return picture_owner(path, table if table.is_file() and table_owner(table) is Owner.OURS else None)


class Sweep:
    def __init__(self, study: Study, folder: Path, guard: Guard = DEFAULT_GUARD) -> None:
        self.study, self.folder, self._guard = study, folder, guard
        self._pictures: tuple[str, ...] = PICTURES + TARGET_PICTURES * any(point.prior for point in study.points)
        if isinstance(study.trial, SlotTrial):
            self._pictures = SLOT_PICTURES
        guard.check([folder / name for name in (FILE_NAME, TABLE, *self._pictures)], _owner)
        make_folder(folder)
        self._make_room(FILE_NAME)
        self.store = Store(folder, study)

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

        self._make_room(*self._pictures)
        self._write_table()
        write_plots(self.folder, self.rows())

    def _save(self) -> None:
        if self.store.frames:
            self.store.save()
            self._write_table()

    def _write_table(self) -> None:
        self._make_room(TABLE)
        write_results(self.folder / TABLE, self.rows())

    def _make_room(self, *names: str) -> None:
        self._guard.make_room([self.folder / name for name in names], _owner)
