"""Writes that leave the old file whole if they fail."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dsisd.errors import InputError, RunError

PARTIAL = ".partial-dsisd-"  # starts the name of whatever is being written; no other program's file has it


def make_folder(folder: Path) -> None:
    """Make an output folder, or say why it cannot be one."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: expected a folder that can be written to: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: expected a folder that can be written to: permission denied")


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` once it is safely on disk."""
    temporary = path.with_name(PARTIAL + path.name + suffix)
    try:
        temporary.unlink(missing_ok=True)  # a killed command may have left it
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise RunError(f"could not write {path}: {error.strerror or error}") from None
    finally:
        temporary.unlink(missing_ok=True)
