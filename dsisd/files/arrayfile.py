"""Where one array is, and how to find it in its file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, coded, naming, require
from dsisd.files.axes import AXIS_NAMES, Arranged, Axis, MisfitError, arrange, axis_name, described
from dsisd.files.card_logs import CARD_FORMATS
from dsisd.files.formats import read_file
from dsisd.files.raw import FORMATS
from dsisd.files.stored import Stored
from dsisd.files.streams import Stream

_MOST_LISTED = 12


def _listed(arrays: dict[str, Stored]) -> str:
    shown = [f"{name} {stored.shape}" for name, stored in arrays.items()]
    return ", ".join(shown[:_MOST_LISTED]) + (", …" if len(shown) > _MOST_LISTED else "")


def _implied_shape(
    stream: Stream, wanted: Sequence[Axis], names: list[str] | None
) -> tuple[list[str], tuple[int, ...]]:
    """The axes and shape of a stream, where the scenario fixes every length but one."""
    lengths = {axis.name: None if axis.shared and axis.length != 1 else axis.length for axis in wanted}
    if names is None and "time" in lengths:
        lengths["frame"] = 1  # time samples that nothing cuts up are one frame
    names = names or list(lengths)
    shape = tuple(lengths.get(name, 1) or -1 for name in names)
    if shape.count(-1) > 1:
        axes = described([axis for name in names for axis in wanted if axis.name == name])
        raise InputError(
            f"expected a `shape` with the lengths of {axes}, of which one may be -1, "
            f"found a stream of {stream.length:,} values and no `shape`"
        )
    return names, shape


@dataclass(frozen=True)
class ArrayFile:
    """`axes` names the stored axes in order. `shape` gives their lengths in a raw or SigMF file; one may be -1.

    `format` is the type of a raw file's values, where its ending does not tell, or else the card that wrote a log.
    """

    path: Path
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    shape: tuple[int, ...] | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in (known := (*FORMATS, *CARD_FORMATS)):
            sentence = f"format: expected one of {', '.join(known)}, found {self.format!r}"
            raise InputError(coded(sentence, "raw_format"))
        for key in ("variable", "axes", "shape") if self.is_log else ():
            require(getattr(self, key) is None, key, "none with a card's log, which says what it holds", "one")
        if (names := self._axis_names()) is not None:
            is_valid = names and set(names) <= set(AXIS_NAMES) and len(set(names)) == len(names)
            require(is_valid, "axes", f"distinct names among {', '.join(AXIS_NAMES)}", list(self.axes or ()))
        if self.shape is not None:
            odd = [length for length in self.shape if length < 1]
            is_valid = 0 < len(self.shape) <= len(AXIS_NAMES) and odd in ([], [-1])
            require(is_valid, "shape", "an axis's length each, and -1 once at most", list(self.shape))

    @property
    def is_log(self) -> bool:
        return self.format in CARD_FORMATS

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> "ArrayFile":
        """A path, or `PATH?variable=rx&axes=antenna,symbol,frame&shape=8,100,-1&format=sc16` with any of those."""
        name, mark, query = text.rpartition("?")
        if not mark or os.path.lexists(folder / text):
            return cls(folder / text)
        with naming(text):
            options: dict[str, str] = {}
            for option in query.split("&"):
                key, _, value = option.partition("=")
                is_valid = key in ("variable", "axes", "shape", "format") and value and key not in options
                require(is_valid, "", "variable=, axes=, shape= or format= after the ?, once each", repr(option))
                options[key] = value
            try:
                shape = tuple(map(int, options["shape"].split(","))) if "shape" in options else None
            except ValueError:
                raise InputError(f"shape: expected whole numbers and commas, found {options['shape']!r}") from None
            axes = tuple(options["axes"].split(",")) if "axes" in options else None
            return cls(folder / name, options.get("variable"), axes, shape, options.get("format"))

    def to_fields(self) -> dict[str, Any]:
        return vars(self) | {"path": str(self.path.absolute())}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "ArrayFile":
        axes, shape = (None if fields[key] is None else tuple(fields[key]) for key in ("axes", "shape"))
        return cls(Path(fields["path"]), fields["variable"], axes, shape, fields.get("format"))

    def contents(self) -> dict[str, Stored] | Stream:
        """The file's stream, or its candidate arrays by name. It checks all that needs no scenario."""
        require(not self.is_log, "", "an array", "a card's log, which serves only as a station's channels")
        found = read_file(self.path, self.variable, self.format)
        if self.variable is not None and (isinstance(found, Stream) or "" in found):
            raise InputError(f"expected no `variable`, since this format holds one array, found {self.variable!r}")
        if isinstance(found, Stream):
            if self.shape is not None:
                found.lengths(self._of_one_channel(found)[1] or ())
            return found
        require(self.shape is None, "", "no `shape`, which is for raw and SigMF files", list(self.shape or ()))
        if self.variable is None:
            return found
        bare = self.variable.strip("/")
        # MATLAB also calls a lone struct bs(1).
        for name in (self.variable, bare, bare.replace("/", "."), bare.replace("(1)", "")):
            if name in found:
                return {name: found[name]}
        raise InputError(f"expected a numeric variable named {self.variable!r}, found {_listed(found)}")

    def find(self, role: str, wanted: Sequence[Axis]) -> Arranged:
        """The one array in the file that fits the `wanted` axes."""
        found = self.contents()
        if isinstance(found, Stream):
            return self.cut_up(found, wanted)
        names = self._axis_names()
        if len(found) == 1 or role in found:
            return arrange(found.get(role) or next(iter(found.values())), names, wanted)
        fitting: dict[str, Stored] = {}
        for name, stored in found.items():
            try:
                arrange(stored, names, wanted)
            except MisfitError:
                continue
            except InputError:
                pass  # it fits in several ways, which is reported if no other variable fits
            fitting[name] = stored
        if wanted[0].name == "frame":  # real arrays beside complex frames are times, indices and the like
            fitting = {name: stored for name, stored in fitting.items() if stored.is_complex} or fitting
        fitting = {name: stored for name, stored in fitting.items() if not stored.indirect} or fitting
        if not fitting:
            raise InputError(
                f"expected an array of {described(wanted)}, found {_listed(found)}. "
                "Name one with `variable`, and list its `axes` if they are in another order"
            )
        if len(fitting) > 1:
            raise InputError(f"expected one array that fits, found {_listed(fitting)}. Name one with `variable`")
        return arrange(next(iter(fitting.values())), names, wanted)

    def load(self, role: str, wanted: Sequence[Axis], dtype: type = np.complex64) -> Array:
        """The whole array, which must be finite."""
        arranged = self.find(role, wanted)
        values = arranged.read(0, arranged.shape[0], dtype)
        if not np.isfinite(values).all():
            index = np.argwhere(~np.isfinite(values))[0]
            where = ", ".join(f"{axis.name} {at}" for axis, at in zip(wanted, index, strict=True))
            found = "NaN" if np.isnan(values[*index]) else "infinity"
            raise InputError(f"expected finite values, found {found} at {where}")
        return values

    def _axis_names(self) -> list[str] | None:
        return None if self.axes is None else [axis_name(name) for name in self.axes]

    def _of_one_channel(self, stream: Stream) -> tuple[list[str] | None, tuple[int, ...] | None]:
        """`axes` and `shape` without the antennas, where those are a recording's channels."""
        names = self._axis_names()
        if stream.channels == 1 or names is None or "antenna" not in names:
            return names, self.shape
        whole = self.shape is not None and len(self.shape) == len(names)
        if names[-1] != "antenna" or (self.shape and whole and self.shape[-1] != stream.channels):
            raise InputError(
                f"expected `axes` and `shape` to describe one channel, since the recording's {stream.channels} "
                f"channels are the antennas, found the axes {', '.join(names)}"
            )
        return names[:-1], self.shape[:-1] if self.shape and whole else self.shape

    def cut_up(self, stream: Stream, wanted: Sequence[Axis]) -> Arranged:
        names, shape = self._of_one_channel(stream)
        inner = [axis for axis in wanted if stream.channels == 1 or axis.name != "antenna"]
        if shape is None:
            names, shape = _implied_shape(stream, inner, names)
        shape = stream.lengths(shape)
        if names is not None and len(names) != len(shape):
            raise InputError(f"expected one length in `shape` for each of {', '.join(names)}, found {list(shape)}")
        if stream.channels == 1:
            return arrange(stream.shaped(shape), names, wanted)
        stored = stream.shaped((*shape, stream.channels))
        if names is None:
            sources = arrange(replace(stored, shape=shape), None, inner).sources
            names = [axis.name for axis, source in zip(inner, sources, strict=True) if source is not None]
        return arrange(stored, [*names, "antenna"], wanted)
