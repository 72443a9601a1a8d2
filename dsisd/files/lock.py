"""One writer to a folder. The system releases the lock even if its holder is killed."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dsisd.errors import InputError


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            _lock(folder, stack)
        except (BlockingIOError, FileExistsError):
            raise InputError(
                f"{folder}: expected a folder of its own, found another run writing to it [folder_in_use]"
            ) from None
        except OSError:
            pass  # a file system with no locks
        yield


def _lock(folder: Path, stack: ExitStack) -> None:
    try:
        import fcntl
    except ImportError:  # Windows, which deletes a temporary file when its holder ends
        path = folder / ".dsisd-lock"
        handle = os.open(path, os.O_CREAT | os.O_EXCL | getattr(os, "O_TEMPORARY", 0))
        stack.callback(path.unlink, missing_ok=True)
        stack.callback(os.close, handle)
    else:  # on the folder itself, as every release does, so that they exclude each other
        stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
