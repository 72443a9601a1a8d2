"""How much more memory this process may take, and the refusal when that is too little."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dsisd.errors import LimitError

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By controller, which is "" in version 2: the limit, the use, and the start of memory.stat's names for the file cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
REUSED_BYTES = 31 * 2**20  # glibc heeds no block of 32 MiB or more
BLAS_BYTES = 160 * 2**20  # of address space: SciPy's libraries, and a buffer each for its BLAS and NumPy's


def require_memory(what: str, size: int, advice: str, largest: int | None = None) -> None:
    """Refuse work that needs more bytes than are free. If several processes share `size`, one takes `largest`."""
    import psutil

    for needed, free, where in (
        (size, _free_in_cgroups(), "under the container's limit"),
        (size if largest is None else largest, _free_addresses(), "under ulimit -v"),
        (size, psutil.virtual_memory().available, "on this machine"),
    ):
        if needed > max(free, 0):
            raise LimitError(
                f"{what} needs about {_shown(needed)} of memory, and {_shown(max(free, 0))} is free {where}. {advice}"
                " [out_of_memory]"
            )


@cache
def reserve_blas() -> None:
    """Under ulimit -v, call this before threads take the address space. BLAS ends the process if it finds none."""
    if _free_addresses() < math.inf:
        require_memory("Linear algebra", 0, "Raise the limit", largest=BLAS_BYTES)
        import numpy as np
        from scipy.linalg.blas import zgemm

        matrix = np.eye(256, dtype=complex)
        zgemm(1, matrix, matrix @ matrix)


@contextmanager
def refusing_memory_errors() -> Iterator[None]:
    """Turn a MemoryError that no estimate foresaw into a LimitError with advice."""
    try:
        yield
    except MemoryError as error:
        raise LimitError(
            f"ran out of memory{f' ({error})' if str(error) else ''}. Use fewer frames at a time, antennas, subcarriers"
            " or cells [out_of_memory]"
        ) from None


def _shown(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"


def _free_addresses() -> float:
    import psutil

    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    limit, _ = process.rlimit(psutil.RLIMIT_AS)
    return math.inf if limit == psutil.RLIM_INFINITY else limit - process.memory_info().vms


def _free_in_cgroups() -> float:
    """The least free memory in this process's cgroups and their parents. A container sees its own as the root."""
    free = math.inf
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in _CGROUP_FILES:
                own = Path(group.lstrip("/"))
                folders = (CGROUPS / controller / each for each in (own, *own.parents))
                free = min(free, *(_free_in(folder, *_CGROUP_FILES[controller]) for folder in folders))
    return free


def _free_in(folder: Path, limit: str, used: str, prefix: str) -> float:
    try:
        free = int((folder / limit).read_text()) - int((folder / used).read_text())
    except (OSError, ValueError):  # no such group here, or a limit of "max"
        return math.inf
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        free += sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return free


@cache
def keep_freed_memory() -> None:
    """Let each batch reuse the last one's memory. Fresh pages cost a quarter of the time, on a virtual machine.

    glibc hands a large block back to the system at once, unless a larger one has been freed before.
    """
    import numpy as np

    with suppress(MemoryError):
        np.empty(REUSED_BYTES, np.uint8)


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector for imports. They make no garbage, and collecting takes a tenth of their time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
