"""Convert a caller's arguments to arrays, numbers and paths. A refusal names the argument, which is passed as `key`."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.geometry import in_space

_KINDS = {float: "real numbers", int: "whole numbers"}


def numbers(key: str, given: Any, dtype: Any, axes: int, least: int | None = None) -> Array:
    """An array with this many `axes`. If it has at least `least` axes, the missing leading ones get length 1."""
    try:
        values = np.asarray(given)
        with np.errstate(over="ignore"):
            values = values.astype(dtype, order="C", casting="same_kind" if values.size else "unsafe", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected an array of {_KINDS.get(dtype, 'numbers')}, found {shown(given)}") from None
    require((axes if least is None else least) <= values.ndim <= axes, key, f"{axes} axes", f"the shape {values.shape}")
    return values.reshape((1,) * (axes - values.ndim) + values.shape)


def number(key: str, given: Any, kind: type = float) -> Any:
    value = given.item() if isinstance(given, np.ndarray | np.generic) and given.size == 1 else given
    if not isinstance(value, (int, kind)):
        raise InputError(f"{key}: expected one {'whole ' * (kind is int)}number, found {shown(given)}")
    return kind(value)


def seed(given: Any) -> Any:
    """Draw a seed from a NumPy generator, and pass anything else on. JSON holds it exactly, since it has 53 bits."""
    return int(given.integers(2**53)) if isinstance(given, np.random.Generator) else given


def finite(key: str, values: Array) -> Array:
    require(np.isfinite(values).all(), key, "finite values", "NaN or infinity")
    return values


def positions(key: str, given: Any, z: float, axes: int = 2) -> Array:
    """Positions as (n, 3), or (frames, n, 3) with 3 `axes`. A position with no height is put at `z`."""
    values = numbers(key, given, float, axes, least=2)
    require(values.shape[-1] in (2, 3), key, "positions of shape (n, 2) or (n, 3)", np.shape(given))
    return in_space(values.reshape(-1, values.shape[-1]), z).reshape(*values.shape[:-1], 3)


def by_station(key: str, given: Any, names: Collection[str] | None = None) -> Mapping[str, Any]:
    """A mapping whose keys are station names, and are among `names` if given. None counts as empty."""
    require(isinstance(given, Mapping | None), key, "a mapping from station names to arrays", type(given).__name__)
    for name in given or {}:
        if not isinstance(name, str) or (names is not None and name not in names):
            expected = "text for each station's name" if names is None else f"the stations {', '.join(names)}"
            raise InputError(f"{key}: expected {expected}, found {name!r}")
    return given or {}


def path(key: str, given: Any) -> Path:
    require(isinstance(given, str | os.PathLike), key, "a path", shown(given))
    return Path(given)


def require_among(what: str, given: Collection[Any], known: Collection[str]) -> None:
    unknown = sorted(str(key) for key in given if key not in known)
    require(not unknown, "", f"{what} among {', '.join(known)}", ", ".join(unknown))


def plain(value: Any) -> Any:
    """Replace NumPy's scalars with Python's, also inside tuples."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value


def shown(value: object) -> str:
    """Format a value for a message, as a TOML file would have it, and cut it short."""
    text = "a table" if isinstance(value, dict) else str(value).lower() if isinstance(value, bool) else repr(value)
    text = " ".join(text.split("\n"))
    return text if len(text) <= 60 else f"{text[:60]}…"
