"""How kernels are declared and loaded. Numba is imported only when one is needed, so commands start quickly."""

import sys
import threading
from collections import defaultdict
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from dsisd.simd.cache import Cache
from dsisd.simd.interrupts import deferring_interrupts

F = TypeVar("F", bound=Callable[..., Any])
Note = Callable[[str], None]

COMPILING = "Compiling kernels, which takes some seconds and is done once on a machine."
NOT_STORED = (
    "They could not be stored, so each process will compile them again. Set XDG_CACHE_HOME to a writable folder."
)
HELPERS: list[Callable[..., Any]] = []
KERNELS: dict[str, list["Kernel"]] = defaultdict(list)  # by module
CACHES: dict[str, Cache] = {}  # by module
_loading = threading.Lock()


class Kernel:
    def __init__(self, function: Callable[..., None], signatures: tuple[str, ...]) -> None:
        self.function, self.signatures = function, signatures
        self.dispatcher: Any = None

    def __call__(self, *arguments: Any) -> None:
        if self.dispatcher is None:
            load_modules(self.function.__module__)
        self.dispatcher(*arguments)


def kernel(*signatures: str) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a kernel. All its signatures are compiled together, so that no node compiles in the middle of a batch.

    In a signature, "c8:3" is a contiguous complex64 array of three axes, "f4:2*" is a `scratch` of two axes, and "i8"
    is a number. A kernel writes its results into some of its arrays, and cannot allocate. Its module may import
    nothing of the project's but this package, since the cache is renewed only when one of those two changes.
    """

    def declare(function: Callable[..., None]) -> Kernel:
        if (module := function.__module__) not in CACHES:
            CACHES[module] = Cache(function.__code__.co_filename)
        KERNELS[module].append(made := Kernel(function, signatures))
        return made

    return declare


def helper(function: F) -> F:
    """Declare a function that kernels call. It is compiled into each of them."""
    HELPERS.append(function)
    return function


def _tell_a_terminal(sentence: str) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print(sentence, file=sys.stderr)


def _uncached(modules: tuple[str, ...]) -> list[str]:
    return [name for name in modules if import_module(name) and not CACHES[name].is_complete()]


def compile_modules(*modules: str, note: Note | None = None) -> bool:
    """Compile the kernels that the cache lacks, for other processes. Returns whether the cache now holds them all."""
    load_modules(*_uncached(modules), note=note)
    return not _uncached(modules)


def load_modules(*modules: str, note: Note | None = None) -> None:
    """Make these modules' kernels ready to call. The first time on a machine, that compiles them."""
    note = note or _tell_a_terminal
    with _loading:
        wanted = tuple(name for name in modules if import_module(name) and KERNELS[name][-1].dispatcher is None)
        if not wanted:
            return
        if compiles := _uncached(wanted):
            note(COMPILING)
        with deferring_interrupts():
            from dsisd.simd import jit
        for name in wanted:
            jit.load(KERNELS[name], HELPERS, CACHES[name])
        if compiles and _uncached(wanted):
            note(NOT_STORED)
