"""A model and recordings from a caller's plain arrays, checked as a scenario's files would be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from dsisd import validation
from dsisd.arrays import Array
from dsisd.checks import check_model, check_pilots
from dsisd.errors import InputError, naming, require
from dsisd.model import Grid, Model, Station
from dsisd.recording import Layout, Recording, Sampling
from dsisd.schema import checked
from dsisd.streams.samples import RecordedStream, SampleStream
from dsisd.streams.tuning import tuned
from dsisd.waveforms import registry
from dsisd.waveforms.interface import Waveform


def make_model(
    names: list[str],
    pilots: Any,
    modulation: Any,
    frequencies: Any,
    user: Any,
    antennas: Any,
    image: tuple[Any, ...],
    waveform: Waveform,
    positions: Any = None,
    **over_time: Any,
) -> Model:
    """`image` is x, y, z and points, and `over_time` is from `time_fields`."""
    x, y, z, points = image
    z, antennas = validation.number("z", z), validation.by_station("antennas", antennas, names)
    positions = validation.by_station("positions", positions, names)

    def placed(key: str, positions: Any, height: float = z) -> Array | None:
        return None if positions is None else validation.positions(key, positions, height)

    def station(name: str) -> Station:
        at = None
        if (given := positions.get(name)) is not None:
            key = f"positions[{name!r}]"
            at = validation.positions(key, validation.numbers(key, given, float, 1)[None], z)[0]
        return Station(name, placed(f"antennas[{name!r}]", antennas.get(name)), position=at)

    checked("modulation", modulation, str | None)
    grid = None
    if (x is None) != (y is None) or (x is not None and points is not None):
        raise InputError("expected x and y together, or else points")
    if points is not None:
        grid = Grid(z=z, points=placed("points", points))
    elif x is not None:
        grid = Grid(validation.numbers("x", x, float, 1), validation.numbers("y", y, float, 1), z)
    model = Model(
        tuple(map(station, names)),
        modulation and modulation.lower(),
        None if pilots is None else validation.numbers("pilots", pilots, complex, 3, least=2),
        None if frequencies is None else validation.numbers("frequencies_hz", frequencies, float, 1, least=0),
        placed("user", user, 0.0 if over_time.get("user_moves") else z),
        grid,
        **over_time,
    ).with_waveform(waveform)
    check_model(model)
    check_pilots(model)
    return model


def time_fields(learns: bool, position: Any, interval: Any, times: Any) -> dict[str, Any]:
    checked("user_position", position, Literal["known", "unknown"])
    return {
        "learns_background": learns,
        "user_moves": position == "unknown",
        "frame_interval": None if interval is None else validation.number("frame_interval_s", interval),
        "frame_times": None if times is None else validation.numbers("frame_times_s", times, float, 1),
    }


def make_recordings(
    model: Model, kind: str, arrays: Mapping[str, Any], backgrounds: Any, calibrations: Any, times: Any = None
) -> dict[str, Recording]:
    backgrounds = validation.by_station("backgrounds", backgrounds, model.names)
    calibrations = validation.by_station("calibrations", calibrations, model.names)
    times = validation.by_station("times_s", times, model.names)
    require(not times or kind == "channels", "times_s", "channels beside it", kind)
    recordings = {}
    for name, values in arrays.items():
        key = f"{kind}[{name!r}]"
        if model.stream is not None:
            require(kind == "samples", key, "a stream of samples", kind)
            stream = _stream(key, values, Layout.of(model, name))
            held, subcarriers, antennas = Recording(stream=stream), model.subcarriers or 1, stream.antennas
        else:
            frames = validation.numbers(key, values, np.complex64, 3 if model.spec.time_samples else 4)
            require(frames.size, key, "no empty axis", f"the shape {frames.shape}")
            held = Recording(frames) if kind == "samples" else Recording(channels=frames)
            subcarriers, antennas = model.subcarriers or frames.shape[1], frames.shape[-2]
        background = _extra("backgrounds", backgrounds, name, [(subcarriers, antennas, model.user_antennas)])
        calibration = _extra("calibrations", calibrations, name, [(subcarriers, antennas), (1, antennas)])
        if calibration is not None and not calibration.all():
            raise InputError(f"calibrations[{name!r}]: expected responses that can be divided by, found 0")
        with naming(f"station {name}"):
            sampling = Sampling(validation.numbers("times_s", times[name], float, 1)) if name in times else None
            recordings[name] = replace(held, background=background, calibration=calibration, sampling=sampling)
    return recordings


def make_waveform(**tables: Any) -> Waveform:
    """Build the waveform from the arguments that are named after waveforms. At most one may be given."""
    named = [name for name, table in tables.items() if table is not None]
    require(len(named) < 2, "", " or ".join(named), "more than one")
    return registry.find(named[0]).from_arguments(tables[named[0]]) if named else registry.default_waveform()


def _stream(key: str, values: Any, layout: Layout) -> SampleStream:
    """Build a stream from (antennas, time), or from a mapping of such stretches by their first sample's index."""
    stretches = values if isinstance(values, Mapping) else {0: values}
    starts = sorted(validation.number(f"{key}: a stretch's start", start, int) for start in stretches)
    runs = [validation.numbers(key, stretches[start], np.complex64, 2, least=1).T for start in starts]
    shapes = [run.T.shape for run in runs]
    is_shaped = runs and all(0 < antennas == shapes[0][0] <= time for antennas, time in shapes)
    require(is_shaped, key, "(antennas, time), with the same antennas in every stretch", shapes[:4])
    gaps = [later - start - len(run) for start, later, run in zip(starts, starts[1:], runs, strict=False)]
    require(min(gaps, default=0) >= 0 and max(map(abs, starts)) < 2**60, key, "stretches that do not overlap", "others")
    assert layout.stream is not None
    return tuned(RecordedStream.of(runs, starts), layout.stream, False, layout.waveform.name)


def _extra(what: str, arrays: Mapping[str, Any], name: str, shapes: list[tuple[int, ...]]) -> Array | None:
    if name not in arrays:
        return None
    key, axes = f"{what}[{name!r}]", len(shapes[0])
    values = validation.numbers(key, arrays[name], np.complex64, axes, least=axes - 1)
    require(values.shape in shapes, key, f"the shape {shapes[0]}", np.shape(arrays[name]))
    return validation.finite(key, values)
