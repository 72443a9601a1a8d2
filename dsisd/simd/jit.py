"""Hands kernels to `numba.njit`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import models, register_jitable, register_model

from dsisd.simd import access  # noqa: F401, since importing it teaches Numba the lanes
from dsisd.simd.cache import Cache
from dsisd.simd.interrupts import deferring_interrupts
from dsisd.simd.lanes import lanes_dtype
from dsisd.simd.vectors import LanesType

if TYPE_CHECKING:
    from dsisd.simd.kernels import Kernel

# Sums may be reordered, which lets loops use vector instructions. Without Numba's runtime, no references are counted.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}


def load(kernels: Sequence["Kernel"], helpers: Sequence[Callable[..., Any]], cache: Cache) -> None:
    """Give each of one module's kernels its dispatcher, from the cache or newly compiled."""
    for helper in helpers:
        _register(helper)
    try:
        with cache.opened() as folder, _only_loading() if cache.is_complete() else nullcontext():
            dispatchers = [_dispatcher(kernel, folder, cache.stamp) for kernel in kernels]
    except Exception:
        # A damaged file or a full disk can raise almost anything. An error in a kernel is raised again here.
        cache.discard()
        dispatchers = [_dispatcher(kernel, None, cache.stamp) for kernel in kernels]
    for kernel, dispatcher in zip(kernels, dispatchers, strict=True):
        kernel.dispatcher = dispatcher


@cache
def _register(helper: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(helper)


def _dispatcher(kernel: "Kernel", folder: Path | None, stamp: str) -> Any:
    with _overridden(numba.config, DISABLE_JIT=False, CACHE_LOCATOR_CLASSES=f"{__name__}.Locator"):
        Locator.chosen = folder, stamp
        dispatcher = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(kernel.function)
    for signature in kernel.signatures:
        with deferring_interrupts(), _overridden(numba.config, DISABLE_JIT=False):
            dispatcher.compile(tuple(map(_argument_type, signature.split())))
    dispatcher.disable_compile()
    return dispatcher


def _only_loading() -> AbstractContextManager[None]:
    """Numba imports its whole library before it reads a cache. That takes 0.4 s and 50 MB, and no kernel needs it."""
    return _overridden(cpu_target.target_context, refresh=lambda: None)


@contextmanager
def _overridden(owner: object, **attributes: object) -> Iterator[None]:
    """Numba's state is global, so the lock keeps a user's own kernels from seeing the change."""
    with global_compiler_lock:
        before = {name: value for name, value in vars(owner).items() if name in attributes}
        vars(owner).update(attributes)
        try:
            yield
        finally:
            for name in attributes:
                delattr(owner, name)
            vars(owner).update(before)


class Locator:
    """Numba's interface for a cache's place. Each instance keeps the folder and the stamp that were last chosen."""

    chosen: tuple[Path | None, str]

    def __init__(self) -> None:
        self._folder, self._stamp = self.chosen

    @classmethod
    def from_function(cls, function: object, file: str) -> "Locator":
        return cls()

    def ensure_cache_path(self) -> None:
        """`Cache` has made the folder."""

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return "0"


class KernelArray(types.Array):
    """An array as a kernel takes it. Conversions are global, so only this type gets the lenient ones below."""


register_model(KernelArray)(models.ArrayModel)


@cache
def _argument_type(text: str) -> Any:
    name, _, axes = text.removesuffix("*").partition(":")
    element = numba.from_dtype(np.dtype(name))
    if not axes:
        return element
    if text.endswith("*"):
        element, given = LanesType.of(element), [numba.typeof(np.empty((1,) * int(axes), lanes_dtype(name)))]
    else:
        # A signature does not say which arrays are inputs, and those that come off the wire are read-only.
        given = [types.Array(element, int(axes), "C", readonly=readonly) for readonly in (False, True)]
    wanted = KernelArray(element, int(axes), "C")
    for kind in given:
        cpu_target.typing_context.tm.set_safe_convert(kind, wanted)
    return wanted
