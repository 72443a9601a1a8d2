"""A live run's pcap and CSV tables, which grow with each batch and hold just what its batch files hold."""

import os
import shutil
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from dsisd.arrays import Array
from dsisd.errors import RunError
from dsisd.files.atomic import replacing
from dsisd.files.manifest import stamp, update_manifest
from dsisd.files.outputs import Guard
from orchestrator.results.batches import array_names
from orchestrator.results.tables import Tables, tables_of


class GrowingTables:
    """One thread appends, while another may drop the oldest rows."""

    def __init__(self, folder: Path, tables: Tables, guard: Guard) -> None:
        self._folder, self._tables, self._guard = folder, tables, guard
        self._stats: dict[str, tuple[int, int]] | None = None  # each file's inode and size, as this run left them
        self._lock = threading.Lock()

    def render(self, arrays: Mapping[str, Array]) -> dict[str, bytes]:
        """A batch's rows, by file."""
        return {name: b"".join(self._tables.rows(name, arrays)) for name in tables_of(arrays)}

    def append(self, rendered: Mapping[str, bytes]) -> bool:
        """Append the rows. Returns False, and `restore` is needed, if a table is new or was moved or changed."""
        with self._lock:
            stats, self._stats = self._stats, None  # until every file has its rows
            if stats is None or not self._are_untouched(stats) or rendered.keys() - stats:
                return False
            for name in filter(rendered.__getitem__, rendered):
                try:
                    with (self._folder / name).open("ab") as file:
                        file.write(rendered[name])
                except OSError as error:
                    os.truncate(self._folder / name, stats[name][1])  # so that no record is cut
                    raise RunError(f"could not write {self._folder / name}: {error.strerror}") from None
                stats[name] = stats[name][0], stats[name][1] + len(rendered[name])
            self._stats = stats
            return True

    def restore(self, files: list[Path]) -> None:
        """Write each table afresh from all the batch files."""
        names = tables_of({key for file in files for key in array_names(file)})
        with self._guard.staging(self._folder, "tables", growing=True) as staging:
            for name in names:
                self._tables.write(staging / name, files)
        self._stats = {name: stat for name in names if (stat := self._stat(name))}

    def drop(self, files: list[Path]) -> None:
        """Remove the rows of these batch files, which are the oldest."""
        try:
            self._drop(files)
        except BaseException:
            self.invalidate()  # some tables may have lost the rows, and others not
            raise

    def invalidate(self) -> None:
        """Have the next `append` ask for `restore`."""
        with self._lock:
            self._stats = None

    def finish(self) -> None:
        """List the tables by their hashes, now that they have stopped growing."""
        if names := self._current_stats():
            update_manifest(self._folder, {name: [stamp(self._folder / name)] for name in names})
            self.invalidate()

    def _are_untouched(self, stats: Mapping[str, tuple[int, int]]) -> bool:
        """Whether no other program changed a table. A changed one leaves the manifest, so `restore` moves it aside."""
        if changed := [name for name, stat in stats.items() if self._stat(name) != stat]:
            update_manifest(self._folder, {name: [] for name in changed})
        return not changed

    def _drop(self, files: list[Path]) -> None:
        for name in list(self._current_stats()):
            path, first = self._folder / name, self._tables.header(name)
            dropped = sum(map(len, self._tables.stored_rows(name, files)))
            with ExitStack() as locked:
                with replacing(path) as temporary, path.open("rb") as old, temporary.open("wb") as new:
                    new.write(first)
                    old.seek(len(first) + dropped)
                    shutil.copyfileobj(old, new)
                    new.flush()
                    os.fsync(new.fileno())
                    locked.enter_context(self._lock)  # appends wait only while the last few rows are copied
                    if self._stats is None or not self._are_untouched(self._stats):
                        raise RunError(f"{path} was changed by another program")
                    shutil.copyfileobj(old, new)
                self._stats[name] = self._stat(name) or (0, 0)

    def _current_stats(self) -> dict[str, tuple[int, int]]:
        with self._lock:
            return dict(self._stats or {})

    def _stat(self, name: str) -> tuple[int, int] | None:
        try:
            status = (self._folder / name).lstat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_size
