"""Methods, detectors or priors by name: the built-in ones, and users' plugins.

A name is all that crosses the network. Each host looks it up among its own installed packages.
"""

from collections.abc import Callable, Iterable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require

Plugin = Callable[..., Any]  # a user's function, or an object that can be called


class Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=Named)


def name_of(choice: object) -> str:
    if isinstance(choice, str):
        return choice
    return str(getattr(choice, "name", None) or getattr(choice, "__name__", type(choice).__name__))


class Registry(Generic[T]):
    """`adopt` wraps a plugin, given its name and its function, in the same type as the built-in entries."""

    def __init__(self, kind: str, built_in: Iterable[T], adopt: Callable[[str, Plugin], T]) -> None:
        self.kind, self.built_in, self._adopt = kind, {each.name: each for each in built_in}, adopt
        self._installed: dict[str, T] = {}

    def find(self, choice: object) -> T:
        if not isinstance(choice, str):
            name, expected = name_of(choice), "a function with a name of its own"
            require(name not in self.built_in, f"--{self.kind}", expected, f"the built-in {name!r}")
            return self._adopted(name, choice)
        if choice not in self.built_in and choice not in self._installed:
            self._installed[choice] = self._adopted(choice, self._load(choice))
        return self.built_in.get(choice) or self._installed[choice]

    def _adopted(self, name: str, plugin: Any) -> T:
        is_class = isinstance(plugin, type)
        found = f"the class {plugin.__name__}; pass an instance" if is_class else type(plugin).__name__
        require(callable(plugin) and not is_class, f"--{self.kind}", "a name or a function", found)
        return self._adopt(name, plugin)

    def _load(self, name: str) -> object:
        from importlib.metadata import entry_points

        offered = entry_points(group=f"dsisd.{self.kind}s")
        named = {entry.value: entry for entry in offered if entry.name == name}
        expected = f"one of {', '.join([*self.built_in, *sorted(offered.names)])}"
        require(named, f"--{self.kind}", expected, f"{name!r}, which no package installed here provides")
        key = f"--{self.kind} {name}"
        require(len(named) == 1, key, "one package to provide it", " and ".join(named))
        ((where, entry),) = named.items()
        try:
            return entry.load()
        except Exception as error:
            raise InputError(f"{key}: {where} cannot be loaded: {type(error).__name__}: {error}") from error


def returned(source: str, what: str, values: object, shape: tuple[int, ...]) -> Array:
    """Check the shape and the values of an array that a plugin returned, and convert it to single precision."""
    try:
        found = np.asarray(values)
    except ValueError:
        found = np.empty((), object)
    if found.dtype.kind not in "biufc" or found.shape != shape:
        instead = found.shape if found.dtype.kind in "biufc" else type(values).__name__
        raise InputError(f"{source}: expected {what} of shape {shape}, found {instead}")
    with np.errstate(over="ignore"):
        single = found.astype(np.complex64 if found.dtype.kind == "c" else np.float32)
    require(np.isfinite(single).all(), source, f"{what} that are finite in single precision", "NaN or infinity")
    return single
