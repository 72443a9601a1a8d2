"""A caller's values, as the types that the project works with. Anything else is refused by its name."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.geometry import in_space

_KINDS = {float: "real numbers", int: "whole numbers"}


def numbers(key: str, given: Any, dtype: Any, axes: int, least: int | None = None) -> Array:
    """With `least`, leading axes of length 1 may be left out, down to so many axes."""
    try:
        values = np.asarray(given)
        with np.errstate(over="ignore"):
            values = values.astype(dtype, order="C", casting="same_kind" if values.size else "unsafe", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected an array of {_KINDS.get(dtype, 'numbers')}, found {shown(given)}") from None
    if not (axes if least is None else least) <= values.ndim <= axes:
        raise InputError(f"{key}: expected {axes} axes, found the shape {values.shape}")
    return values.reshape((1,) * (axes - values.ndim) + values.shape)


def number(key: str, given: Any, kind: type = float) -> Any:
    value = given.item() if isinstance(given, np.ndarray | np.generic) and given.size == 1 else given
    if not isinstance(value, (int, kind)):
        raise InputError(f"{key}: expected one {'whole ' * (kind is int)}number, found {shown(given)}")
    return kind(value)


def finite(key: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{key}: expected finite values, found NaN or infinity")
    return values


def positions(key: str, given: Any, z: float, axes: int = 2) -> Array:
    """(n, 3), at the height z where they give none. With 3 `axes`, frames come first."""
    values = numbers(key, given, float, axes, least=2)
    if values.shape[-1] not in (2, 3):
        raise InputError(f"{key}: expected positions of shape (n, 2) or (n, 3), found {np.shape(given)}")
    return in_space(values.reshape(-1, values.shape[-1]), z).reshape(*values.shape[:-1], 3)


def by_station(key: str, given: Any, names: Collection[str] | None = None) -> Mapping[str, Any]:
    """None is an empty mapping. With `names`, it may hold no others."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{key}: expected a mapping from station names to arrays, found {type(given).__name__}")
    for name in given or {}:
        if not isinstance(name, str) or (names is not None and name not in names):
            expected = "text for each station's name" if names is None else f"the stations {', '.join(names)}"
            raise InputError(f"{key}: expected {expected}, found {name!r}")
    return given or {}


def path(key: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{key}: expected a path, found {shown(given)}")
    return Path(given)


def require_among(what: str, given: Collection[Any], known: Collection[str]) -> None:
    if unknown := sorted(str(key) for key in given if key not in known):
        raise InputError(f"expected {what} among {', '.join(known)}, found {', '.join(unknown)}")


def shown(value: object) -> str:
    """A value for a message, short, and as a TOML file would have it."""
    text = "a table" if isinstance(value, dict) else str(value).lower() if isinstance(value, bool) else repr(value)
    text = " ".join(text.split("\n"))
    return text if len(text) <= 60 else f"{text[:60]}…"
