"""A run's solved batches on disk, one atomic file each. An npz can be neither appended to nor resumed; these can."""

import io
import json
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, RunError
from dsisd.files.atomic import PARTIAL, replacing
from dsisd.files.outputs import Guard, Owner, ours_if
from orchestrator.results.chunk import FORMAT_VERSION
from orchestrator.results.owners import array_names
from orchestrator.results.packets import PACKETS

SMALL_BYTES = 2**20
_NAME = re.compile(r"(?P<first>\d{19})-(?P<count>\d+)(-(?P<packets>\d+))?\.npz")
_STATE, _FOLD = "state_json", "fold_"


class Batches:
    """Each file holds a batch's arrays and the run's state after it, so the last file is all that a resume needs."""

    def __init__(self, out: Path) -> None:
        self.folder = out / "batches"
        self._previous = out / "batches-previous"

    def claim(self, guard: Guard) -> None:
        """From here on, whatever has a batch's name is one."""
        folders = self.folder, self._previous
        paths = [path for folder in folders for path in (_batch_files(folder) if folder.is_dir() else [folder])]
        guard.check(paths, _batch_owner)
        guard.make_room(paths, _batch_owner)

    def files(self) -> list[Path]:
        return _batch_files(self.folder)

    def last_state(self) -> dict[str, Any] | None:
        if not (files := self.files()):
            return None
        state = json.loads(_load(files[-1], [_STATE])[_STATE].tobytes())
        if (version := state.get("format_version")) != FORMAT_VERSION:
            raise InputError(f"{files[-1]}: expected format version {FORMAT_VERSION}, found {version}")
        return state

    def last_fold(self) -> dict[str, Array]:
        file = self.files()[-1]
        keys = [key for key in array_names(file) if key.startswith(_FOLD)]
        return {key.removeprefix(_FOLD): values for key, values in _load(file, keys).items()}

    def set_aside(self) -> None:
        """Make room for a new run. An earlier one's batches outlive it by one run, in case that was a slip."""
        if files := self.files():
            _remove(self._previous)
            self._previous.mkdir(exist_ok=True)
            for file in files:
                file.replace(self._previous / file.name)

    def add(
        self, arrays: Mapping[str, Array], state: Mapping[str, Any], fold: Mapping[str, Array], number: int
    ) -> None:
        """A file is named by a rising `number`, its frames, and any packets."""
        counts = "-".join(str(len(arrays[key])) for key in ("frame_numbers", PACKETS) if key in arrays)
        text = json.dumps({"format_version": FORMAT_VERSION, **state}).encode()
        stored: dict[str, Any] = {**arrays, _STATE: np.frombuffer(text, np.uint8)}
        stored |= {_FOLD + key: values for key, values in fold.items()}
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

    def prune(self, files: list[Path], keep: int) -> list[Path]:
        """Delete the oldest of these files that the newest `keep` frames, or packets, do not need. Return the rest."""
        count = sum(map(rows_in, files))
        while len(files) > 1 and count - rows_in(files[0]) >= keep:
            count -= rows_in(files[0])
            files[0].unlink()
            files = files[1:]
        return files

    def clear(self) -> None:
        _remove(self.folder)


def frames_in(file: Path) -> int:
    return int(file.stem.split("-")[1])


def rows_in(file: Path) -> int:
    """Its packets, or else its frames."""
    return int(file.stem.split("-")[-1])


def read_batches(files: Iterable[Path], only: Collection[str] | None = None) -> Iterator[dict[str, Array]]:
    return (_load(file, only and [key for key in array_names(file) if key in only]) for file in files)


def _load(file: Path, keys: Collection[str] | None = None) -> dict[str, Array]:
    try:
        with np.load(file) as stored:
            results = (key for key in stored if key != _STATE and not key.startswith(_FOLD))
            return {key: stored[key] for key in (results if keys is None else keys)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file}: expected a whole batch file, found a damaged one ({error})") from None


def _batch_owner(path: Path) -> Owner:
    return ours_if(_STATE in array_names(path))


def _batch_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.npz") if _NAME.fullmatch(path.name))


def _remove(folder: Path) -> None:
    """Only our own files go, and the folder if that leaves it empty."""
    for file in (*_batch_files(folder), *folder.glob(f"{PARTIAL}*.npz")):
        file.unlink()
    with suppress(OSError):
        folder.rmdir()
