"""Things of one kind, found by name."""

from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar

from dsisd.errors import InputError


class Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=Named)


class Shelf(Generic[T]):
    def __init__(self, kind: str, built_in: Iterable[T]) -> None:
        self.kind, self.built_in = kind, {each.name: each for each in built_in}

    def find(self, name: object) -> T:
        if not isinstance(name, str) or name not in self.built_in:
            raise InputError(f"--{self.kind}: expected one of {', '.join(self.built_in)}, found {name!r}")
        return self.built_in[name]
