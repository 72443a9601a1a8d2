"""Work out which of a stored array's axes is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.parts import along_axis
from dsisd.files.stored import Stored

PARTS = "complex"  # an axis of length 2 that holds the real and imaginary parts
AXIS_NAMES = ("frame", "subcarrier", "antenna", "user", "symbol", "time", PARTS)


class MisfitError(InputError):
    """The array cannot be the one that is wanted, so another in its file may be."""


@dataclass(frozen=True)
class Axis:
    """An axis that a role calls for. With `shared`, one entry may stand for all."""

    name: str
    length: int | None = None
    shared: bool = False
    least: int = 1

    def allows(self, length: int) -> bool:
        return length >= self.least and (self.length in (None, length) or (self.shared and length == 1))

    def __str__(self) -> str:
        noun = {"user": "user antenna", "time": "time sample"}.get(self.name, self.name)
        if self.length is None:
            return f"{noun}s"
        return f"1 {noun}" if self.length == 1 else f"{'1 or ' if self.shared else ''}{self.length} {noun}s"


def axis_name(text: str) -> str:
    return text.strip().lower().removesuffix("s")


def described(wanted: Sequence[Axis]) -> str:
    return f"({', '.join(map(str, wanted))})"


@dataclass(frozen=True)
class Arranged:
    """A stored array, seen with the wanted axes. `sources` has the stored axis of each, or None if it was left out."""

    stored: Stored
    sources: tuple[int | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if source is None else self.stored.shape[source] for source in self.sources)

    def read(self, start: int, stop: int, dtype: type = np.complex64) -> Array:
        """A range of the first axis, as a new array in C order."""
        first = self.sources[0]
        values = self.stored.whole() if first is None else self.stored.slab(first, start, stop)
        order = [source for source in self.sources if source is not None]
        order += [axis for axis in range(values.ndim) if axis not in order]
        with np.errstate(over="ignore", invalid="ignore"):  # what overflows is infinite, and refused as such later
            ordered: Array = np.array(
                values.transpose(order), dtype, order="C", copy=None if self.stored.is_fresh else True
            )
        return ordered.reshape(stop - start, *self.shape[1:])


def _fits(arranged: Arranged, wanted: Sequence[Axis]) -> bool:
    return all(axis.allows(length) for axis, length in zip(wanted, arranged.shape, strict=True))


def _by_name(stored: Stored, names: Sequence[str], wanted: Sequence[Axis]) -> Arranged:
    allowed = [axis.name for axis in wanted]
    if unknown := [name for name in names if name not in (*allowed, PARTS)]:
        raise InputError(f"axes: expected names among {', '.join(allowed)}, found {unknown[0]!r}")
    present = list(range(len(stored.shape)))
    if len(names) < len(present):
        present = [axis for axis in present if stored.shape[axis] != 1]
    # Names to spare are for trailing axes of length 1, which MATLAB drops.
    source = dict(zip(names, present, strict=False))
    if len(names) < len(present):
        raise MisfitError(f"expected the {len(names)} axes {', '.join(names)}, found the shape {stored.shape}")
    if PARTS in names:
        parts = source.pop(PARTS, None)
        if parts is None or stored.is_complex or stored.shape[parts] != 2 or len(stored.shape) == 1:
            kind = "complex" if stored.is_complex else "real"
            raise MisfitError(f"expected real values with a {PARTS!r} axis of length 2, found {kind} {stored.shape}")
        stored = along_axis(stored, parts)
        source = {name: axis - (axis > parts) for name, axis in source.items()}
    arranged = Arranged(stored, tuple(source.get(name) for name in allowed))
    if not _fits(arranged, wanted):
        found = described([Axis(name, length) for name, length in zip(allowed, arranged.shape, strict=True)])
        raise MisfitError(f"expected {described(wanted)}, found {found} with the axes {', '.join(names)}")
    return arranged


def _in_order(stored: Stored, present: Sequence[int], wanted: Sequence[Axis]) -> list[Arranged]:
    """Each distinct way to read the stored axes `present` in the standard order, with the others left out."""
    ways: dict[tuple[int, ...], Arranged] = {}
    for kept in combinations(range(len(wanted)), len(present)):
        source = dict(zip(kept, present, strict=True))
        arranged = Arranged(stored, tuple(source.get(axis) for axis in range(len(wanted))))
        if _fits(arranged, wanted):
            if wanted[0].shared and kept == tuple(range(1, len(wanted))):
                return [arranged]  # the usual short form of pilots and calibration
            ways.setdefault(arranged.shape, arranged)
    return list(ways.values())


def arrange(stored: Stored, names: Sequence[str] | None, wanted: Sequence[Axis]) -> Arranged:
    """See `stored` with the `wanted` axes: by the `names` given, else by the file's own names, else by order."""
    if not stored.shape:
        raise MisfitError(f"expected {described(wanted)}, found a single number")
    allowed = [axis.name for axis in wanted]
    labels = [axis_name(label) for label in stored.labels or ()]
    if names is None and labels and len(set(labels) & set(allowed)) == len(labels):
        names = labels
    if names is not None:
        return _by_name(stored, names, wanted)

    ways = _in_order(stored, range(len(stored.shape)), wanted)
    long = [axis for axis, length in enumerate(stored.shape) if length != 1]
    if not ways and len(long) <= 1:  # a vector, which MATLAB keeps as a row or a column
        ways = _in_order(stored, long, wanted)
    maybe_parts = not stored.is_complex and stored.shape[-1] == 2
    if not ways or (maybe_parts and allowed[-1] in ("symbol", "time") and allowed[0] == "frame"):
        advice = f"If its axes are in another order, list them in `axes`, from {', '.join(allowed)}"
        if maybe_parts:
            advice = f"If its last axis holds real and imaginary parts, list the `axes` with {PARTS!r} last"
        raise MisfitError(f"expected {described(wanted)}, found the shape {stored.shape}. {advice}")
    if len(ways) > 1:
        options = [[name for name, at in zip(allowed, way.sources, strict=True) if at is not None] for way in ways]
        choices = " or ".join(f"axes = {option}".replace("'", '"') for option in options)
        raise InputError(
            f"expected {described(wanted)}, found the shape {stored.shape}, which can be read in {len(ways)} ways. "
            f"Settle it with {choices}"
        )
    return ways[0]
