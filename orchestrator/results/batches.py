"""A run's solved batches on disk, in atomic files. An npz can be neither appended to nor resumed; these can."""

import io
import json
import math
import os
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, RunError, require
from dsisd.files.atomic import PARTIAL, replacing
from dsisd.files.outputs import Guard
from dsisd.waveforms.packets import PACKETS
from orchestrator.results.assemble import assemble
from orchestrator.results.chunk import FORMAT_VERSION

SMALL_BYTES = 2**20
PREVIOUS = "batches-previous"
MERGED_BYTES = 64 * 2**20  # the most that a file grows to by merging
GROWTH = 3  # a file is merged only into one that is so many times as large, so that each byte is copied a few times
_NAME = re.compile(r"(?P<first>\d{19})-(?P<frames>\d+)(-(?P<packets>\d+))?(-to-(?P<last>\d+))?\.npz")
_STATE, _TRACKER = "state_json", "fold_"


class Batches:
    """Each file holds a batch's arrays and the run's state after it, so the last file is all that a resume needs.

    A file is named by a rising number, its frames and any packets. A merged one adds the last number that it covers.
    """

    def __init__(self, out: Path, name: str = "batches") -> None:
        self.folder = out / name
        self._previous = out / PREVIOUS

    def claim(self, guard: Guard) -> None:
        """Refuse or move aside any other file that has a batch's name. Batches change too often for a manifest."""
        folders = self.folder, self._previous
        paths = [path for folder in folders for path in (_batch_files(folder) if folder.is_dir() else [folder])]
        strays = [path for path in paths if guard.is_input(path) or not _opens_as_batch(path)]
        guard.check(strays)
        guard.make_room(strays)

    def files(self) -> list[Path]:
        """The batch files in order, without the duplicates that a run may leave if it is killed during a merge."""
        files, covered = [], -1
        spans = {file: _span(file) for file in _batch_files(self.folder)}
        for file, (first, last) in sorted(spans.items(), key=lambda pair: (pair[1][0], -pair[1][1])):
            if first > covered:
                files.append(file)
                covered = last
        return files

    def last_state(self) -> dict[str, Any] | None:
        if not (files := self.files()):
            return None
        state = json.loads(_load(files[-1], [_STATE])[_STATE].tobytes())
        version = state.get("format_version")
        require(version == FORMAT_VERSION, str(files[-1]), f"format version {FORMAT_VERSION}", version)
        return state

    def last_tracker_state(self) -> dict[str, Array]:
        file = self.files()[-1]
        keys = [key for key in array_names(file) if key.startswith(_TRACKER)]
        return {key.removeprefix(_TRACKER): values for key, values in _load(file, keys).items()}

    def set_aside(self) -> None:
        """Make room for a new run. The earlier run's batches are kept for one more run, in case of a mistake."""
        if self.files():
            _remove(self._previous)
            self.move_to(self._previous)

    def move_to(self, folder: Path) -> None:
        for file in _batch_files(self.folder):
            folder.mkdir(exist_ok=True)
            file.replace(folder / file.name)

    def drop_repeats(self) -> None:
        for file in set(_batch_files(self.folder)) - set(self.files()):
            file.unlink()

    def add(
        self, arrays: Mapping[str, Array], state: Mapping[str, Any], tracker_state: Mapping[str, Array], number: int
    ) -> None:
        counts = "-".join(str(len(arrays[key])) for key in ("frame_numbers", PACKETS) if key in arrays)
        text = json.dumps({"format_version": FORMAT_VERSION, **state}).encode()
        stored: dict[str, Any] = {**arrays, _STATE: np.frombuffer(text, np.uint8)}
        stored |= {_TRACKER + key: values for key, values in tracker_state.items()}
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise RunError(f"could not make {self.folder}: {error.strerror}") from None
        with replacing(self.folder / f"{number:019d}-{counts}.npz") as path:
            if sum(each.nbytes for each in stored.values()) > SMALL_BYTES:
                np.savez(path, **stored)
            else:  # as one write, and not a hundred
                np.savez(whole := io.BytesIO(), **stored)
                path.write_bytes(whole.getbuffer())

    def clear(self) -> None:
        _remove(self.folder)


def merge(files: list[Path], rounds: int, most_rows: float = math.inf) -> None:
    """Join runs of small files, each to at most `most_rows`."""
    sizes, start = [file.stat().st_size for file in files], 0
    while start < len(files):
        count = size = rows = 0
        for index in range(start, len(files)):
            if size + sizes[index] > MERGED_BYTES or rows + rows_in(files[index]) > most_rows:
                break
            count, size, rows = count + 1, size + sizes[index], rows + rows_in(files[index])
        if size < GROWTH * sizes[start]:
            count = 1
        if count > 1:
            _join(files[start : start + count], rounds)
        start += count


def _join(files: list[Path], rounds: int) -> None:
    counts = [sum(map(frames_in, files)), *[sum(map(rows_in, files))] * bool(_parsed(files[0])["packets"])]
    path = files[0].with_name(f"{_span(files[0])[0]:019d}-{'-'.join(map(str, counts))}-to-{_span(files[-1])[1]}.npz")
    state = _load(files[-1], [key for key in array_names(files[-1]) if not _is_result(key)])
    with replacing(path) as temporary:
        assemble(temporary, state, read_batches(files), rounds)
    for file in files:
        file.unlink()


def surplus(files: list[Path], keep: int) -> list[Path]:
    """The oldest files, which can be deleted while the newest `keep` frames or packets remain."""
    spare = sum(map(rows_in, files)) - keep
    return files[: sum(rows <= spare for rows in accumulate(map(rows_in, files[:-1])))]


def frames_in(file: Path) -> int:
    return int(_parsed(file)["frames"])


def rows_in(file: Path) -> int:
    """The number of packets in a batch file, or of frames if it has no packets."""
    return int(_parsed(file)["packets"] or frames_in(file))


def _span(file: Path) -> tuple[int, int]:
    name = _parsed(file)
    return int(name["first"]), int(name["last"] or name["first"])


def _parsed(file: Path) -> re.Match[str]:
    name = _NAME.fullmatch(file.name)
    assert name is not None
    return name


def array_names(path: Path) -> list[str]:
    """The names of the arrays in an npz file. A missing or damaged file has none."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    except (FileNotFoundError, zipfile.BadZipFile):
        return []


def _is_result(key: str) -> bool:
    return key != _STATE and not key.startswith(_TRACKER)


def read_batches(files: Iterable[Path], only: Collection[str] | None = None) -> Iterator[dict[str, Array]]:
    return (_load(file, only and [key for key in array_names(file) if key in only]) for file in files)


def _load(file: Path, keys: Collection[str] | None = None) -> dict[str, Array]:
    try:
        with np.load(file) as stored:
            return {key: stored[key] for key in (filter(_is_result, stored) if keys is None else keys)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file}: expected a whole batch file, found a damaged one ({error})") from None


def _opens_as_batch(path: Path) -> bool:
    return path.is_file() and os.access(path, os.R_OK) and _STATE in array_names(path)


def _batch_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.npz") if _NAME.fullmatch(path.name))


def _remove(folder: Path) -> None:
    """Delete the batch files, and then the folder if it is empty."""
    for file in (*_batch_files(folder), *folder.glob(f"{PARTIAL}*.npz")):
        file.unlink()
    with suppress(OSError):
        folder.rmdir()
