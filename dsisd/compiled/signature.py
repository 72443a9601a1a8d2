"""The types of a kernel's arguments, and the table of 8-byte words in which they are handed over."""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Argument:
    """Written "c8:3" for a complex64 array of three axes, "f4:2*" for a `scratch` of two, and "i8" for a number."""

    dtype: np.dtype[Any]
    axes: int
    is_scratch: bool

    @classmethod
    def parse(cls, text: str) -> "Argument":
        dtype, _, axes = text.removesuffix("*").partition(":")
        return cls(np.dtype(dtype), int(axes or 0), text.endswith("*"))


@dataclass(frozen=True)
class Signature:
    text: str

    @cached_property
    def arguments(self) -> list[Argument]:
        return [Argument.parse(each) for each in self.text.split()]

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Each array's type, its axes with a scratch's lanes, and that it is contiguous."""
        return tuple((each.dtype, each.axes + each.is_scratch, True) if each.axes else None for each in self.arguments)

    @cached_property
    def table(self) -> struct.Struct:
        """A word for each number, and for the address of each array's object."""
        return struct.Struct("".join("Q" if each.axes else "qd"[each.dtype.kind == "f"] for each in self.arguments))
