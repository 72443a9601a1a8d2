"""A kernel as Python calls it, and the loading of a module's kernels."""

import ctypes
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dsisd.compiled.signature import Signature
from dsisd.errors import RunError

F = TypeVar("F", bound=Callable[..., Any])

COMPILING = "Compiling kernels, which takes some seconds and is done once on a machine."
NOT_STORED = (
    "They could not be stored, so each process will compile them again. Set XDG_CACHE_HOME to a writable folder."
)
MOST_COMPILERS = 2  # at once, since each takes about 200 MB
HELPERS: list[Callable[..., Any]] = []
KERNELS: dict[str, list["Kernel"]] = defaultdict(list)  # by module
# It takes places for a result and for an error, which are not read, and then the table. A call releases the GIL.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_char_p)
_UNREAD = ctypes.create_string_buffer(64)
_loading = threading.Lock()


class Kernel:
    def __init__(self, function: Callable[..., Any], signatures: list[Signature], long_loops: bool) -> None:
        self.function, self.signatures, self.long_loops = function, signatures, long_loops
        self.entries: dict[tuple[object, ...], tuple[Callable[..., int], Callable[..., bytes]]] = {}

    def __call__(self, *arguments: Any) -> None:
        if not self.entries:
            load(self.function.__module__)
        key = [(it.dtype, it.ndim, it.flags.c_contiguous) if isinstance(it, np.ndarray) else None for it in arguments]
        if (entry := self.entries.get(tuple(key))) is None:
            raise TypeError(f"{self.function.__name__} takes contiguous arrays of its declared types, found {key}")
        call, pack = entry
        table = pack(*[each if kind is None else id(each) for each, kind in zip(arguments, key, strict=True)])
        if call(_UNREAD, _UNREAD, table):
            raise RuntimeError(f"the kernel {self.function.__name__} failed")

    def label(self, signature: Signature) -> str:
        return f"{self.function.__name__} {signature.text}"

    def bind(self, addresses: Mapping[str, int]) -> None:
        if any(self.label(each) not in addresses for each in self.signatures):
            raise RunError(f"{self.function.__module__} has changed since this process started; start it again")
        self.entries = {each.key: (_ENTRY(addresses[self.label(each)]), each.table.pack) for each in self.signatures}


def kernel(*signatures: str, long_loops: bool = False) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a kernel for these types, each written as `Argument` describes.

    It takes contiguous arrays, writes its results into some of them, and cannot allocate. Indices are not checked, so
    its caller must be sure of them. Its module may import nothing of the project's but this package, since the stored
    code is renewed only when one of those two changes. With `long_loops`, LLVM vectorises its plain loops, which only
    slows short ones.
    """

    def declare(function: Callable[..., None]) -> Kernel:
        made = Kernel(function, [Signature(each) for each in signatures], long_loops)
        KERNELS[function.__module__].append(made)
        return made

    return declare


def helper(function: F) -> F:
    """A function that kernels call. It is compiled into each of them."""
    HELPERS.append(function)
    return function


def _tell_a_terminal(sentence: str) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print(sentence, file=sys.stderr)


def _sources(modules: Iterable[str]) -> dict[str, Path]:
    return {name: Path(str(import_module(name).__file__)) for name in modules}


def store(*modules: str) -> None:
    """Compile these modules' kernels for later processes. It is an error if the code cannot be kept."""
    load(*modules)
    from dsisd.compiled import machine

    if any(machine.stored(source) is None for source in _sources(modules).values()):
        raise RunError("the compiled kernels could not be stored. Set XDG_CACHE_HOME to a writable folder")


def load(*modules: str, note: Callable[[str], None] | None = None) -> None:
    """Make these modules' kernels ready. The first time on a machine, that compiles them."""
    sources = _sources(modules)
    with _loading:
        if not (wanted := [name for name in sources if not all(each.entries for each in KERNELS[name])]):
            return
        try:
            from dsisd.compiled import machine
        except OSError as error:
            raise RunError(
                f"LLVM, which links the kernels, could not be loaded: {error.__context__ or error}"
            ) from None

        codes = {name: machine.stored(sources[name]) for name in wanted}
        if missing := [name for name in wanted if codes[name] is None]:
            (note or _tell_a_terminal)(COMPILING)
            with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_COMPILERS)) as pool:
                made = pool.map(lambda name: machine.compiled(name, sources[name]), missing)
                codes.update(zip(missing, made, strict=True))
            if machine.stored(sources[missing[0]]) is None:
                (note or _tell_a_terminal)(NOT_STORED)
        for name, code in codes.items():
            addresses = machine.link(code or {})
            for each in KERNELS[name]:
                each.bind(addresses)
