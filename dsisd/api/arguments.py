"""A model and recordings from a caller's plain arrays, checked as a scenario's files would be."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from dsisd import given
from dsisd.arrays import Array
from dsisd.checks import check_model, check_pilots
from dsisd.errors import InputError
from dsisd.model import Grid, Model, Ofdm, Station
from dsisd.recording import Recording


def make_model(
    names: list[str],
    pilots: Any,
    modulation: Any,
    frequencies: Any,
    user: Any,
    antennas: Any,
    image: tuple[Any, ...],
    ofdm: Any,
    nr: Any = None,
    **over_time: Any,
) -> Model:
    """`image` is x, y, z and points, and `over_time` is from `time_fields`."""
    x, y, z, points = image
    z, antennas = given.number("z", z), given.by_station("antennas", antennas, names)

    def placed(key: str, positions: Any, height: float = z) -> Array | None:
        return None if positions is None else given.positions(key, positions, height)

    if not isinstance(modulation, str | None):
        raise InputError(f"modulation: expected a name such as 'qpsk', found {given.shown(modulation)}")
    grid = None
    if (x is None) != (y is None) or (x is not None and points is not None):
        raise InputError("expected x and y together, or else points")
    if points is not None:
        grid = Grid(z=z, points=placed("points", points))
    elif x is not None:
        grid = Grid(given.numbers("x", x, float, 1), given.numbers("y", y, float, 1), z)
    model = Model(
        tuple(Station(name, placed(f"antennas[{name!r}]", antennas.get(name))) for name in names),
        modulation and modulation.lower(),
        None if pilots is None else given.numbers("pilots", pilots, complex, 3, least=2),
        None if frequencies is None else given.numbers("frequencies_hz", frequencies, float, 1, least=0),
        placed("user", user, 0.0 if over_time.get("user_moves") else z),
        grid,
        None if ofdm is None else make_ofdm(ofdm),
        **over_time,
    )
    if nr is not None:
        from orchestrator.scenario.slots import read_nr, with_slots

        model = with_slots(model, read_nr(as_toml(nr)))
    check_model(model)
    check_pilots(model)
    return model


def as_toml(value: Any) -> Any:
    """In the plain types that a file would give."""
    if isinstance(value, Mapping):
        return {key: as_toml(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [as_toml(each) for each in value] if isinstance(value, list | tuple | range) else value


def time_fields(learns: bool, position: Any, interval: Any, times: Any) -> dict[str, Any]:
    if not isinstance(position, str) or position not in ("known", "unknown"):
        raise InputError(f'user_position: expected "known" or "unknown", found {given.shown(position)}')
    return {
        "learns_background": learns,
        "user_moves": position == "unknown",
        "frame_interval": None if interval is None else given.number("frame_interval_s", interval),
        "frame_times": None if times is None else given.numbers("frame_times_s", times, float, 1),
    }


def make_recordings(
    model: Model, kind: str, arrays: Mapping[str, Any], backgrounds: Any, calibrations: Any
) -> dict[str, Recording]:
    backgrounds = given.by_station("backgrounds", backgrounds, model.names)
    calibrations = given.by_station("calibrations", calibrations, model.names)
    recordings = {}
    for name, values in arrays.items():
        frames = given.numbers(f"{kind}[{name!r}]", values, np.complex64, 3 if model.holds_time else 4)
        if not frames.size:
            raise InputError(f"{kind}[{name!r}]: expected no empty axis, found the shape {frames.shape}")
        subcarriers, antennas = model.subcarriers or frames.shape[1], frames.shape[-2]
        background = _extra("backgrounds", backgrounds, name, [(subcarriers, antennas, model.user_antennas)])
        calibration = _extra("calibrations", calibrations, name, [(subcarriers, antennas), (1, antennas)])
        if calibration is not None and not calibration.all():
            raise InputError(f"calibrations[{name!r}]: expected responses that can be divided by, found 0")
        recordings[name] = Recording(**{kind: frames}, background=background, calibration=calibration, stream=None)
    return recordings


def make_ofdm(table: Any) -> Ofdm:
    keys = {field.name: field for field in fields(Ofdm)}
    if not isinstance(table, Mapping):
        raise InputError(f"ofdm: expected a mapping like a scenario's [ofdm] table, found {given.shown(table)}")
    if wrong := [
        *(key for key in table if key not in keys),
        *(k for k in keys if keys[k].default is MISSING and k not in table),
    ]:
        found = f"no {wrong[0]}" if wrong[0] in keys else repr(wrong[0])
        raise InputError(f"ofdm: expected the keys {', '.join(keys)}, found {found}")

    def value(key: str) -> Any:
        if keys[key].type is int:
            return given.number(f"ofdm.{key}", table[key], int)
        if key == "tracking_values":
            rows = given.numbers(f"ofdm.{key}", table[key], complex, 2, least=1)
            return rows[0] if len(rows) == 1 else rows
        return tuple(given.numbers(f"ofdm.{key}", table[key], int, 1).tolist())

    return Ofdm(**{key: value(key) for key in table})


def _extra(what: str, arrays: Mapping[str, Any], name: str, shapes: list[tuple[int, ...]]) -> Array | None:
    if name not in arrays:
        return None
    key, axes = f"{what}[{name!r}]", len(shapes[0])
    values = given.numbers(key, arrays[name], np.complex64, axes, least=axes - 1)
    if values.shape not in shapes:
        raise InputError(f"{key}: expected the shape {shapes[0]}, found {np.shape(arrays[name])}")
    return given.finite(key, values)
