"""Where Numba keeps the compiled kernels of one module.

Numba's own choice would miss an edit to a helper in another file, and would ignore a cache that it cannot write to,
such as that of a read-only installation.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib.metadata import version
from importlib.util import cache_from_source
from pathlib import Path

from dsisd.errors import RunError

COMPLETE = "complete"  # the file that holds the source stamp, once every kernel is in the folder
_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_CPU_", "NUMBA_ENABLE_AVX", "NUMBA_OPT")


class Cache:
    def __init__(self, source: str) -> None:
        self._source = Path(source)
        # The files are read now, since an upgrade may replace them under a running service.
        self.stamp = hashlib.sha256(self._source.read_bytes() + _package_hash()).hexdigest()

    def is_complete(self) -> bool:
        return self._complete_folder() is not None

    @contextmanager
    def opened(self) -> Iterator[Path | None]:
        """Yields the folder with all the kernels, or an empty one to compile into, or None if none is writable."""
        with self._source.open("rb") as source:
            if (folder := self._complete_folder()) is None:
                # Without this lock, every worker of a sweep would compile the same kernels into the same files.
                with suppress(ImportError, OSError):
                    import fcntl

                    fcntl.flock(source, fcntl.LOCK_EX)
                folder = self._complete_folder()
            if folder is not None:
                yield folder
                return
            yield (folder := next(filter(_make_empty, self._folders), None))
            if folder is not None:
                (folder / COMPLETE).write_text(self.stamp)

    def discard(self) -> None:
        """Have the next process compile the kernels again."""
        if (folder := self._complete_folder()) is not None:
            shutil.rmtree(folder, ignore_errors=True)

    def _complete_folder(self) -> Path | None:
        for folder in self._folders:
            with suppress(OSError):
                if (folder / COMPLETE).read_bytes() == self.stamp.encode():
                    return folder
        return None

    @cached_property
    def _folders(self) -> list[Path]:
        """The folder beside the module's bytecode, and then the one in the user's cache."""
        name = f"{self._source.stem}.{hashlib.sha256(f'{self._source}{_target()}'.encode()).hexdigest()[:12]}.numba"
        folders = [Path(cache_from_source(str(self._source))).with_name(name)]
        with suppress(RuntimeError):  # for a user with no home
            folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dsisd", name))
        return folders


def _make_empty(folder: Path) -> bool:
    """Create or empty the folder, and return whether it can be written to."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _package_hash() -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).digest()


@cache
def _target() -> str:
    """All that the compiled code depends on besides its sources: the versions, the processor and Numba's settings."""
    try:
        import llvmlite.binding as llvm
    except OSError as error:
        raise RunError(f"LLVM, which runs the kernels, could not be loaded: {error.__context__ or error}") from None

    features = ""
    with suppress(RuntimeError):  # not every system can list them
        features = llvm.get_host_cpu_features().flatten()
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(_SETTINGS))
    return f"{sys.implementation.cache_tag} {version('numba')} {llvm.get_host_cpu_name()} {features} {settings}"
