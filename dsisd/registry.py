"""Methods, detectors or priors by name: the built-in ones, and a user's own.

A name is all that crosses the network. Each host looks it up among its own installed packages.
"""

from collections.abc import Callable, Iterable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError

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
    """`adopt` makes a user's function, with its name, into what the built-in ones are."""

    def __init__(self, kind: str, built_in: Iterable[T], adopt: Callable[[str, Plugin], T]) -> None:
        self.kind, self.built_in, self._adopt = kind, {each.name: each for each in built_in}, adopt
        self._installed: dict[str, T] = {}

    def find(self, choice: object) -> T:
        if not isinstance(choice, str):
            if (name := name_of(choice)) in self.built_in:
                raise InputError(
                    f"--{self.kind}: expected a function with a name of its own, found the built-in {name!r}"
                )
            return self._adopted(name, choice)
        if choice not in self.built_in and choice not in self._installed:
            self._installed[choice] = self._adopted(choice, self._load(choice))
        return self.built_in.get(choice) or self._installed[choice]

    def _adopted(self, name: str, own: object) -> T:
        if isinstance(own, type) or not callable(own):
            found = f"the class {own.__name__}; pass an instance" if isinstance(own, type) else type(own).__name__
            raise InputError(f"--{self.kind}: expected a name or a function, found {found}")
        return self._adopt(name, own)

    def _load(self, name: str) -> object:
        from importlib.metadata import entry_points

        offered = entry_points(group=f"dsisd.{self.kind}s")
        named = {entry.value: entry for entry in offered if entry.name == name}
        if not named:
            raise InputError(
                f"--{self.kind}: expected one of {', '.join([*self.built_in, *sorted(offered.names)])}, found"
                f" {name!r}, which no package installed here provides"
            )
        if len(named) > 1:
            raise InputError(f"--{self.kind} {name}: expected one package to provide it, found {' and '.join(named)}")
        ((where, entry),) = named.items()
        try:
            return entry.load()
        except Exception as error:
            raise InputError(
                f"--{self.kind} {name}: {where} cannot be loaded: {type(error).__name__}: {error}"
            ) from error


def returned(source: str, what: str, values: object, shape: tuple[int, ...]) -> Array:
    """An array from a user's code, once it is known to be safe to go on with."""
    try:
        found = np.asarray(values)
    except ValueError:
        found = np.empty((), object)
    if found.dtype.kind not in "biufc" or found.shape != shape:
        instead = found.shape if found.dtype.kind in "biufc" else type(values).__name__
        raise InputError(f"{source}: expected {what} of shape {shape}, found {instead}")
    with np.errstate(over="ignore"):
        single = found.astype(np.complex64 if found.dtype.kind == "c" else np.float32)
    if not np.isfinite(single).all():
        raise InputError(f"{source}: expected {what} that are finite in single precision, found NaN or infinity")
    return single
