"""A run's output folder: what it has stored, how it resumes, and when the result's files are written."""

import hashlib
import json
import logging
import secrets
import time
from concurrent.futures import Future, ThreadPoolExecutor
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
from dsisd.telemetry import log
from dsisd.wire.codec import encode
from dsisd.wire.v1 import plan_pb2
from orchestrator.job.job import Job
from orchestrator.results.assemble import assemble
from orchestrator.results.batches import Batches, frames_in, read_batches, rows_in
from orchestrator.results.chunk import Chunk, fixed_arrays
from orchestrator.results.owners import read_summary
from orchestrator.results.preview import stored_preview
from orchestrator.results.publish import PACKET_FILES, TRACKS, check_result_files, publish, withdraw
from orchestrator.results.summary import summarise
from orchestrator.results.tally import Tally

REFRESH_SECONDS = 15.0
REFRESH_BYTES = 64 * 2**20  # past this, a live run leaves result.npz until it stops


def fingerprint(job: Job, live: bool) -> str:
    """Changes with anything in the job that changes a result."""
    parts = [encode(job.model, plan_pb2.Model()), encode(job.settings, plan_pb2.Settings())]
    rest = json.dumps([sorted(map(sorted, job.graph.edges)), job.skip_bad_frames, live]).encode()
    return hashlib.sha256(b"".join(part.SerializeToString() for part in parts) + rest).hexdigest()[:16]


class OutFolder:
    """Nothing that is there already is touched until this run has a batch of its own."""

    def __init__(self, path: Path, job: Job, live: bool, resume: bool, keep: int | None, guard: Guard) -> None:
        self.path, self._job, self._live, self._keep = path, job, live, keep
        self._batches, self._fingerprint, self._guard = Batches(path), fingerprint(job, live), guard
        self.run_id, self.tally = secrets.token_hex(8), Tally()
        self.known: dict[str, Description] = {}
        self.finished: dict[str, Any] | None = None  # the summary, where a resumed run had nothing left to do
        self.true_targets: Array | None = None
        self.fold: dict[str, Array] = {}  # as the run that is resumed left it
        self._stored = deepcopy(self.tally)
        # One lasting thread: each new one could get a heap of its own, and leave the pictures' memory in it.
        self._refresher = ThreadPoolExecutor(1, thread_name_prefix="publish")
        self._refreshing: Future[None] | None = None
        self._refresh_after, self._refreshed_rows = 0.0, 0
        make_folder(path)
        with ExitStack() as stack:
            stack.enter_context(locked(path))
            check_result_files(
                path, guard, [TRACKS] * job.model.learns_background + PACKET_FILES * bool(job.model.wifi)
            )
            self._batches.claim(guard)
            if resume:
                self._resume()
            self._lock = stack.pop_all()

    def close(self) -> None:
        self._refresher.shutdown()
        self._lock.close()

    def store(self, chunk: Chunk) -> None:
        """Write a batch that `tally` has counted. If that fails, the tally goes back to what is on disk."""
        try:
            if self._stored.is_empty:
                self._batches.set_aside()
            number = self.tally.batches or int(chunk.arrays["frame_numbers"][0])
            self._batches.add(chunk.arrays, self._identity() | {"tally": vars(self.tally)}, chunk.fold, number)
        except BaseException:
            self.tally = deepcopy(self._stored)
            raise
        self._stored = deepcopy(self.tally)

    @property
    def has_batches(self) -> bool:
        return not self._stored.is_empty

    def refresh(self) -> None:
        """Now and then, rewrite a live run's files on another thread."""
        due = time.monotonic() > self._refresh_after and self._stored.rows > self._refreshed_rows
        if due and (self._refreshing is None or self._refreshing.done()):
            self._await_refresh()
            self._refresh_after, self._refreshed_rows = time.monotonic() + REFRESH_SECONDS, self._stored.rows
            arguments = self._summary(complete=False), self._batches.files(), self.tally.most_rounds
            self._refreshing = self._refresher.submit(self._refresh, *arguments)

    def finish(self) -> dict[str, Any]:
        summary = self._publish(self.path, complete=True)
        if not self._live:
            self._batches.clear()
        if read_summary(self.path / "partial").get("run_id") == self.run_id:
            withdraw(self.path / "partial", self._guard)
        return summary

    def salvage(self) -> str:
        """After a failure: write what there is without replacing another run's result, and say where it is."""
        if self._stored.is_empty:
            return ""
        foreign = (self.path / "result.npz").exists() and read_summary(self.path).get("run_id") != self.run_id
        where = self._batches.folder
        with suppress(DsisdError):
            self._publish(self.path / "partial" if foreign else self.path, complete=False)
            where = self.path / "partial" if foreign else self.path
        done = "packets decoded" if self._job.model.wifi else "frames solved"
        return f". The {self.tally.rows:,} {done} so far are in {where}, and --resume goes on from them"

    def _identity(self) -> dict[str, Any]:
        data = {name: {"shape": held.shape, "checksum": held.checksum} for name, held in self.known.items()}
        return {"run_id": self.run_id, "fingerprint": self._fingerprint, "station_data": data}

    def _summary(self, complete: bool) -> dict[str, Any]:
        return deepcopy(summarise(self._job, self.tally, complete)) | self._identity()

    def _resume(self) -> None:
        state, summary = self._batches.last_state(), read_summary(self.path)
        if (earlier := state or summary).get("fingerprint", self._fingerprint) != self._fingerprint:
            raise InputError(f"--resume: expected the scenario and flags that the run in {self.path} had, found others")
        whole = summary.get("complete") and not self._live and (self.path / "result.npz").exists()
        if whole or state is not None:
            for name, held in earlier.get("station_data", {}).items():
                self.known[name] = Description(shape=tuple(held["shape"]), checksum=held["checksum"])
        if whole and earlier.get("run_id") == summary.get("run_id"):
            self._batches.clear()  # any that are left were being deleted when the run was killed
            self.finished = summary
        elif state is not None:
            self.run_id, self.tally = state["run_id"], Tally(**state["tally"])
            self._stored, self.fold = deepcopy(self.tally), self._batches.last_fold()
            if not self._live and (found := sum(map(rows_in, self._batches.files()))) != self.tally.rows:
                expected = f"{self.tally.rows:,} {'packets' if self._job.model.wifi else 'frames'}"
                raise InputError(f"--resume: expected {expected} in {self._batches.folder}, found {found:,}")

    def _kept(self, files: list[Path]) -> list[Path]:
        return files if self._keep is None else self._batches.prune(files, self._keep)

    def _publish(self, folder: Path, complete: bool) -> dict[str, Any]:
        self._await_refresh()
        files = self._kept(self._batches.files())
        summary = self._summary(complete) | {"result_frames": sum(map(frames_in, files))}
        self._write(folder, summary, files, self.tally.most_rounds)
        return summary

    def _write(
        self, folder: Path, summary: dict[str, Any], files: list[Path], rounds: int, with_data: bool = True
    ) -> None:
        def write_data(path: Path) -> None:
            assemble(path, fixed_arrays(model), read_batches(files), rounds)

        model = self._job.model
        shown = stored_preview(model, files, rounds, self.true_targets, newest=self._live)
        publish(folder, model, summary, write_data if with_data else None, shown, self._guard)

    def _refresh(self, summary: dict[str, Any], files: list[Path], rounds: int) -> None:
        try:
            files, before = self._kept(files), read_summary(self.path)
            size = sum(file.stat().st_size for file in files)
            whole = size <= REFRESH_BYTES or before.get("run_id") != self.run_id
            summary["result_frames"] = sum(map(frames_in, files)) if whole else before.get("result_frames")
            self._write(self.path, summary, files, rounds, with_data=whole)
        except (DsisdError, OSError) as error:
            log("result not refreshed", logging.WARNING, reason=str(error))

    def _await_refresh(self) -> None:
        refreshing, self._refreshing = self._refreshing, None
        if refreshing is not None and (error := refreshing.exception()) is not None:
            log("result not refreshed", logging.WARNING, reason=str(error), exc_info=error)
