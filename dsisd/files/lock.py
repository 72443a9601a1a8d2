"""One writer to a folder. The system releases the lock even if its holder is killed."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from dsisd.errors import InputError, coded

LOCK = ".dsisd-lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            # The file outlives the run, and the next run may be another user's.
            stack.enter_context(FileLock(folder / LOCK, timeout=0, mode=0o666, thread_local=False))
        except Timeout:
            sentence = f"{folder}: expected a folder of its own, found another run writing to it"
            raise InputError(coded(sentence, "folder_in_use")) from None
        except (OSError, NotImplementedError):
            pass  # The file system has no locks.
        yield
