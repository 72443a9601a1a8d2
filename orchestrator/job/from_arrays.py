"""A model and recordings from a caller's plain arrays, checked as a scenario's files would be."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsisd.arrays import Array
from dsisd.checks import check_model, check_pilots
from dsisd.errors import InputError
from dsisd.geometry import in_space
from dsisd.model import Grid, Model, Ofdm, Station
from dsisd.recording import Recording

Maybe = ArrayLike | None


def make_model(
    names: list[str],
    pilots: Maybe,
    modulation: str | None,
    frequencies: Maybe,
    user: Maybe,
    antennas: Mapping[str, ArrayLike] | None,
    image: tuple[Maybe, Maybe, float, Maybe],
    ofdm: Mapping[str, Any] | None,
) -> Model:
    x, y, z, points = image

    def positions(key: str, given: Maybe) -> Array | None:
        if given is None:
            return None
        if (values := _numbers(key, given, float, 2)).shape[1] not in (2, 3):
            raise InputError(f"{key}: expected positions of shape (n, 2) or (n, 3), found {values.shape}")
        return in_space(values, z)

    grid = None
    if (x is None) != (y is None) or (x is not None and points is not None):
        raise InputError("expected x and y together, or else points")
    if points is not None:
        grid = Grid(z=z, points=positions("points", points))
    elif x is not None and y is not None:
        grid = Grid(_numbers("x", x, float, 1), _numbers("y", y, float, 1), z)
    _require_known("antennas", antennas or {}, names)
    model = Model(
        tuple(Station(name, positions(f"antennas[{name!r}]", (antennas or {}).get(name))) for name in names),
        modulation and modulation.lower(),
        None if pilots is None else _numbers("pilots", pilots, complex, 3, least=2),
        None if frequencies is None else _numbers("frequencies_hz", frequencies, float, 1, least=0),
        positions("user", user),
        grid,
        None if ofdm is None else _ofdm(ofdm),
    )
    check_model(model)
    if model.pilots is not None:
        check_pilots(model)
    return model


def make_recordings(
    model: Model,
    kind: str,
    arrays: Mapping[str, ArrayLike],
    backgrounds: Mapping[str, ArrayLike],
    calibrations: Mapping[str, ArrayLike],
) -> dict[str, Recording]:
    _require_known("backgrounds", backgrounds, model.names)
    _require_known("calibrations", calibrations, model.names)
    recordings = {}
    for name, given in arrays.items():
        frames = _numbers(f"{kind}[{name!r}]", given, np.complex64, 3 if model.ofdm else 4)
        if not frames.size:
            raise InputError(f"{kind}[{name!r}]: expected no empty axis, found the shape {frames.shape}")
        subcarriers, antennas = model.subcarriers or frames.shape[1], frames.shape[-2]
        background = _extra("backgrounds", backgrounds, name, [(subcarriers, antennas, model.user_antennas)])
        calibration = _extra("calibrations", calibrations, name, [(subcarriers, antennas), (1, antennas)])
        if calibration is not None and not calibration.all():
            raise InputError(f"calibrations[{name!r}]: expected responses that can be divided by, found 0")
        recordings[name] = Recording(**{kind: frames}, background=background, calibration=calibration)
    return recordings


def _numbers(key: str, given: ArrayLike, dtype: Any, axes: int, least: int | None = None) -> Array:
    """With `least`, leading axes of length 1 may be left out, down to so many axes."""
    try:
        values = np.asarray(given)
        with np.errstate(over="ignore"):
            values = values.astype(dtype, order="C", casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected an array of {'real ' * (dtype is float)}numbers, found others") from None
    if not (axes if least is None else least) <= values.ndim <= axes:
        raise InputError(f"{key}: expected {axes} axes, found the shape {values.shape}")
    return values.reshape((1,) * (axes - values.ndim) + values.shape)


def _extra(what: str, given: Mapping[str, ArrayLike], name: str, shapes: list[tuple[int, ...]]) -> Array | None:
    if name not in given:
        return None
    key, axes = f"{what}[{name!r}]", len(shapes[0])
    values = _numbers(key, given[name], np.complex64, axes, least=axes - 1)
    if values.shape not in shapes:
        raise InputError(f"{key}: expected the shape {shapes[0]}, found {np.shape(given[name])}")
    if not np.isfinite(values).all():
        raise InputError(f"{key}: expected finite values, found NaN or infinity")
    return values


def _require_known(what: str, given: Mapping[str, Any], names: tuple[str, ...] | list[str]) -> None:
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"{what}: expected the stations {', '.join(names)}, found {unknown[0]!r}")


def _ofdm(table: Mapping[str, Any]) -> Ofdm:
    try:
        fields: dict[str, Any] = {
            key: np.asarray(value, complex) if key == "tracking_values" else _whole(value)
            for key, value in table.items()
        }
        return Ofdm(**fields)
    except (TypeError, ValueError) as error:
        raise InputError(f"ofdm: expected the keys and values of a scenario's [ofdm] table: {error}") from None


def _whole(value: Any) -> int | tuple[int, ...]:
    return tuple(map(operator.index, value)) if np.ndim(value) else operator.index(value)
