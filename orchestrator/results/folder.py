"""A run's output folder: what it has stored, how it resumes, and when the result's files are written."""

import math
import secrets
import time
from contextlib import ExitStack, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from dsisd.arrays import Array
from dsisd.errors import DsisdError, InputError
from dsisd.files.atomic import make_folder
from dsisd.files.lock import locked
from dsisd.files.outputs import Guard
from dsisd.recording import Description
from orchestrator.job.fingerprint import continuing, run_fingerprint
from orchestrator.job.job import Job
from orchestrator.plots import MOTION_PICTURE
from orchestrator.results.assemble import assemble
from orchestrator.results.background import BackgroundWorker
from orchestrator.results.batches import Batches, frames_in, merge, read_batches, rows_in, surplus
from orchestrator.results.chunk import Chunk, fixed_arrays
from orchestrator.results.earlier import keep_live_result, read_summary
from orchestrator.results.growing import GrowingTables
from orchestrator.results.hindsight import TRACK_ARRAYS, Hindsight, look_back
from orchestrator.results.names import ARRAYS, PACKET_FILES, SMOOTHED_TRACKS, TRACKS
from orchestrator.results.preview import stored_preview
from orchestrator.results.publish import check_result_files, publish, withdraw
from orchestrator.results.summary import summarise
from orchestrator.results.tables import SOURCES, Tables
from orchestrator.results.tally import Tally
from orchestrator.results.truth import Truth

REFRESH_SECONDS = 15.0
REFRESH_BYTES = 64 * 2**20  # past this, a live run leaves result.npz until it stops
IDLE_SECONDS = 1.0  # between the batches that a live run stores while it keeps nothing
TIDY_EVERY, TIDY_SECONDS = 16, 5.0  # files are merged after so many batches, or else after so long
KEPT_FILES = 8  # The kept rows span at least so many files, since old rows are deleted a whole file at a time.
KEPT_SLACK = 1.25  # Old rows are deleted only past this multiple of --keep, since each deletion copies the tables.


def resumed_job(path: Path, job: Job, live: bool) -> Job:
    """The job with which `--resume` continues the run in this folder."""
    return continuing(job, live, (Batches(path).last_state() or read_summary(path)).get("fingerprint"))


class OutFolder:
    """No file that is already in the folder is touched until this run has a batch of its own to store."""

    def __init__(
        self, path: Path, job: Job, guard: Guard, live: bool, resume: bool, replace: bool, keep: int | None
    ) -> None:
        self.path, self._job, self._live, self._replace, self._keep = path, job, live, replace, keep
        self._batches, self._fingerprint, self._guard = Batches(path), run_fingerprint(job, live), guard
        self._tables = GrowingTables(path, Tables(job.model.names, job.model.waveform.report()), guard)
        self.run_id, self.tally = secrets.token_hex(8), Tally()
        self.known: dict[str, Description] = {}
        self.finished: dict[str, Any] | None = None  # the summary, where a resumed run had nothing left to do
        self.truth: Truth | None = None
        self.tracker_state: dict[str, Array] = {}  # as the run that is resumed left it
        self.has_batches = self._has_made_room = False
        self._refresher = BackgroundWorker("result not refreshed")
        self._tidier = BackgroundWorker("batches not merged")
        self._refresh_after = self._tidy_after = self._idle_until = 0.0
        self._is_stale, self._untidy = False, 0
        self._being_read: list[Path] = []  # by the refresher
        has_tracks = job.model.learns_background and job.model.grid is not None
        self._smooths = has_tracks and not live
        extras = [TRACKS] * has_tracks + [SMOOTHED_TRACKS] * self._smooths
        extras += [MOTION_PICTURE] * job.model.learns_background + PACKET_FILES * job.gives_packets
        make_folder(path)
        with ExitStack() as stack:
            stack.enter_context(locked(path))
            check_result_files(path, guard, extras)
            self._batches.claim(guard)
            if resume:
                self._resume()
            self._lock = stack.pop_all()

    def close(self) -> None:
        self._refresher.close()
        self._tidier.close()
        self._lock.close()

    def store(self, chunk: Chunk) -> None:
        """Write a batch that `tally` has counted. If that fails, the tally goes back to what is on disk."""
        rows = self._tables.render(chunk.arrays) if self._live else {}
        is_idle = self._live and not len(chunk.arrays["frame_numbers"]) and not any(rows.values())
        self._is_stale = True
        if is_idle and time.monotonic() < self._idle_until:
            return
        try:
            self._make_room()
            number = self.tally.batches or int(chunk.arrays["frame_numbers"][0])
            self._batches.add(chunk.arrays, self._identity() | {"tally": vars(self.tally)}, chunk.tracker_state, number)
            self.has_batches, self._untidy, self._idle_until = True, self._untidy + 1, time.monotonic() + IDLE_SECONDS
            if self._live and not self._tables.append(rows):
                self._tables.restore(self._settled_files())
        except DsisdError:
            self.reload()
            raise
        except KeyboardInterrupt:
            self._tables.invalidate()  # the batch may be stored without its rows
            raise

    def reload(self) -> None:
        """Put the tally back to what the stored batches hold, after a batch was cut short."""
        self._settled_files()
        state = self._batches.last_state() if self.has_batches else None
        self.tally = Tally() if state is None else Tally(**state["tally"])

    def refresh(self) -> None:
        """Now and then, on other threads, merge a live run's batches and rewrite its result."""
        if not self.has_batches or self._tidier.is_busy:
            return
        if self._is_stale and time.monotonic() > self._refresh_after and not self._refresher.is_busy:
            self._refresh_after, self._is_stale = time.monotonic() + REFRESH_SECONDS, False
            self._being_read = self._batches.files()
            self._refresher.start(self._refresh, self._summary(complete=False), self._being_read)
        elif self._untidy >= TIDY_EVERY or (self._untidy and time.monotonic() > self._tidy_after):
            # The files that the refresher is reading are left for the next time.
            spared = len(self._being_read) if self._refresher.is_busy else 0
            self._untidy, self._tidy_after = min(spared, 1), time.monotonic() + TIDY_SECONDS
            self._tidier.start(self._tidy, self._batches.files()[spared:], spared == 0)

    def finish(self, complete: bool = True) -> dict[str, Any]:
        summary = self._publish(self.path, complete)
        if not self._live:
            self._batches.clear()
        if read_summary(self.path / "partial").get("run_id") == self.run_id:
            withdraw(self.path / "partial", self._guard)
        return summary

    def salvage(self) -> str:
        """After a failure, write the partial result without replacing another run's. The returned text says where."""
        if not self.has_batches:
            return ""
        foreign = (self.path / ARRAYS).exists() and read_summary(self.path).get("run_id") != self.run_id
        where, target = self._batches.folder, self.path / "partial" if foreign and not self._live else self.path
        with suppress(DsisdError):
            self._publish(target, complete=False)
            where = target
        done = "packets decoded" if self._job.gives_packets else "frames solved"
        return f". The {self.tally.rows:,} {done} so far are in {where}, and --resume goes on from them"

    def _make_room(self) -> None:
        """Move any earlier result out of the way, once, before this run first writes."""
        if self._has_made_room:
            return
        if not self._replace:
            keep_live_result(self.path, self._guard.say, self.run_id if self.has_batches else None)
        if self.has_batches:
            self._batches.drop_repeats()
        else:
            if self._live or (self._replace and self._batches.files()):
                self._guard.remove(self.path, SOURCES)  # Their rows are those of the batches that go.
            self._batches.set_aside()
        self._has_made_room = True

    def _identity(self) -> dict[str, Any]:
        data = {name: {"shape": held.shape, "checksum": held.checksum} for name, held in self.known.items()}
        return {"run_id": self.run_id, "fingerprint": self._fingerprint, "station_data": data}

    def _summary(self, complete: bool) -> dict[str, Any]:
        return deepcopy(summarise(self._job, self.tally, complete)) | self._identity()

    def _resume(self) -> None:
        state, summary = self._batches.last_state(), read_summary(self.path)
        if (earlier := state or summary).get("fingerprint", self._fingerprint) != self._fingerprint:
            given = "scenario" if self._job.timetable is None else "scenario, table of grants"
            raise InputError(f"--resume: expected the {given} and flags that the run in {self.path} had, found others")
        whole = summary.get("complete") and not self._live and (self.path / ARRAYS).exists()
        if whole or state is not None:
            for name, held in earlier.get("station_data", {}).items():
                self.known[name] = Description(shape=tuple(held["shape"]), checksum=held["checksum"])
        if whole and earlier.get("run_id") == summary.get("run_id"):
            self._batches.clear()  # any that are left were being deleted when the run was killed
            self.finished = summary
        elif state is not None:
            self.run_id, self.tally = state["run_id"], Tally(**state["tally"])
            self.has_batches, self.tracker_state = True, self._batches.last_tracker_state()
            if not self._live and (found := sum(map(rows_in, self._batches.files()))) != self.tally.rows:
                expected = f"{self.tally.rows:,} {'packets' if self._job.gives_packets else 'frames'}"
                raise InputError(f"--resume: expected {expected} in {self._batches.folder}, found {found:,}")

    def _settled_files(self) -> list[Path]:
        """Wait until no other thread is using the batch files, and return them."""
        self._refresher.wait()
        self._tidier.wait()
        return self._batches.files()

    def _tidy(self, files: list[Path], may_prune: bool) -> None:
        most_rows = math.inf if self._keep is None else self._keep / KEPT_FILES
        if self._keep is not None and may_prune and sum(map(rows_in, files)) > KEPT_SLACK * self._keep:
            files = self._pruned(files, self._keep)
        merge(files, self.tally.most_rounds, most_rows)

    def _pruned(self, files: list[Path], keep: int) -> list[Path]:
        if oldest := surplus(files, keep):
            self._tables.drop(oldest)
        for file in oldest:
            file.unlink()
        return files[len(oldest) :]

    def _publish(self, folder: Path, complete: bool) -> dict[str, Any]:
        self._make_room()
        files = self._settled_files()
        if self._live and not self._tables.append({}):
            self._tables.restore(files)
        files = files if self._keep is None else self._pruned(files, self._keep)
        self._tables.finish()
        hindsight = look_back(
            read_batches(files if self._smooths else [], TRACK_ARRAYS), self.truth, self.tally, complete
        )
        summary = self._summary(complete) | hindsight.figures | {"result_frames": sum(map(frames_in, files))}
        self._write(folder, summary, files, hindsight)
        return summary

    def _write(
        self, folder: Path, summary: dict[str, Any], files: list[Path], hindsight: Hindsight, with_data: bool = True
    ) -> None:
        def write_data(path: Path) -> None:
            assemble(path, fixed_arrays(model) | hindsight.arrays, read_batches(files), rounds)

        model, rounds = self._job.model, self.tally.most_rounds
        targets = None if self.truth is None else self.truth.targets
        shown = stored_preview(model, files, rounds, targets, hindsight, self._live)
        publish(folder, model, summary, write_data if with_data else None, shown, self._guard, not self._live)

    def _refresh(self, summary: dict[str, Any], files: list[Path]) -> None:
        before, size = read_summary(self.path), sum(file.stat().st_size for file in files)
        whole = size <= REFRESH_BYTES or before.get("run_id") != self.run_id
        summary["result_frames"] = sum(map(frames_in, files)) if whole else before.get("result_frames")
        self._write(self.path, summary, files, Hindsight(), with_data=whole)
