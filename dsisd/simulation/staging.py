"""Build a `Stage`, the full description of a simulation, from a user's arguments or study file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, TypedDict

import numpy as np

from dsisd import limits, validation
from dsisd.arrays import Array
from dsisd.checks import TOUCHING
from dsisd.errors import InputError, require
from dsisd.geometry import distances
from dsisd.model import Model
from dsisd.schema import checked, one_of
from dsisd.simulation.cards import is_card, placed_counts
from dsisd.simulation.fading import Fading
from dsisd.simulation.layout import dft_pilots
from dsisd.simulation.scene import CustomScene
from dsisd.simulation.setup import SCENES, Setup, transmitter_for
from dsisd.simulation.stage import Stage, fading_counts, fading_stage, setup_for, walking
from dsisd.waveforms.interface import as_plain

_COUNTS = ("stations", "antennas", "pilots", "symbols", "scatterers")


class Faults(TypedDict, total=False):
    """What real radios and rooms add. Each is off unless given, and docs/simulate.md says what it does."""

    echo_db: float
    extra_noise_db: list[float]
    random_phase: bool
    gain_db: float
    delay_s: float
    calibration: bool
    distortion_db: float
    carrier_offset: float
    drift_deg: float
    clock_ppm: float


def for_simulation(model: Model) -> Model:
    """The model without its corrections for real radios, and with BPSK and DFT pilots if it had no signal."""
    stations = tuple(replace(each, conjugate=False, sample_rate=None) for each in model.stations)
    model = replace(model if model.is_coded else model.in_frames(), skip_tones=(), stations=stations)
    if (times := model.frame_times) is not None:  # any number of frames may be simulated
        model = replace(model, frame_times=None, frame_interval=float(np.ptp(times) / max(len(times) - 1, 1)) or None)
    if model.pilots is not None or model.is_coded:
        return model
    return replace(model, modulation=Setup.modulation, pilots=dft_pilots(model.user_antennas, model.user_antennas))


def read_channels(key: str, arrays: Any, axes: int = 4) -> dict[str, Array]:
    """Each station's channels, with `axes` axes. They may be given with as few as (antennas, user antennas)."""
    found = {}
    for name, values in validation.by_station(key, arrays).items():
        at = f"{key}[{name!r}]"
        found[name] = validation.finite(at, validation.numbers(at, values, np.complex64, axes, least=2))
        require(axes != 4 or np.ndim(values) != 3, at, "4 axes, or 2", "3, of which the first may be frames or tones")
        require(found[name].size, at, "no empty axis", f"the shape {found[name].shape}")
    return found


def make_stage(
    model: Model,
    faults: Mapping[str, Any],
    *,
    scatterers: Any = None,
    amplitudes: Any = None,
    channels: Any = None,
    backgrounds: Any = None,
    symbols: Any = None,
    z: float = 0.0,
    fading: Any = None,
    counts: Mapping[str, int] | None = None,
    **run: Any,
) -> Stage:
    """`run` may hold the setup's snr_db, frames and seed. With no grid, scatterers with no height lie at `z`.

    A coded waveform with no grid and no scatterers crosses `fading`, to stations with these `counts` of antennas.
    """
    validation.require_among("keys", faults, Faults.__annotations__)
    chosen = {key: value for key, value in {**faults, **run}.items() if value is not None}
    chosen |= {key: value.tolist() for key, value in chosen.items() if isinstance(value, np.ndarray | np.generic)}
    if model.is_coded and channels is not None:
        raise InputError(f"channels: expected none with [{model.waveform.name}], which crosses a scene or fading")
    if is_cell := model.waveform.scheduler() is not None:
        require(scatterers is None, "scatterers", "none with a cell, which crosses fading", "some")
    if model.is_coded and model.grid is None and scatterers is None:
        unused = {"amplitudes": amplitudes, "backgrounds": backgrounds, "symbols": symbols} | chosen
        for key in sorted(unused.keys() - {"extra_noise_db", "clock_ppm", *run}):
            is_fixed = is_cell or key in getattr(model.waveform.transmitter(), "fixed", ())
            require(not is_fixed or unused[key] is None, key, f"none with [{model.waveform.name}]", "one")
            require(unused[key] is None, key, "scatterers or an image's cells with it", "neither")
        fading = Fading() if fading is None else read_fading(fading)
        return fading_stage(model, fading_counts(model, counts), fading, **chosen)
    require(fading is None, "fading", "a coded waveform, with no image and no scatterers", "another scene")
    if channels is None:
        if backgrounds is not None:
            raise InputError("backgrounds: expected channels with them; with scatterers, echo_db adds a direct path")
        scene, sizes = _scatterers(model, scatterers, amplitudes, z if model.grid is None else model.grid.z)
        antennas = placed_counts(model)
    else:
        others = {"scatterers": scatterers, "amplitudes": amplitudes, "echo_db": chosen.get("echo_db")}
        for key, value in others.items():
            require(value is None, "", f"{key} or channels", "both")
        (scene, antennas), sizes = _channels(model, channels, backgrounds), {}
    chosen.setdefault("frames", scene.frames if scene.frames > 1 else Setup.frames)
    stage = Stage(setup_for(model, antennas, symbols, **sizes, **chosen), model, scene)
    if stage.setup.delay_s and (model.frequencies is None or len(model.frequencies) < 2):
        raise InputError("delay_s: expected frequencies_hz of several subcarriers for a delay to show on, found fewer")
    if channels is None and stage.setup.echo_db is not None:
        _require_clear("user", np.asarray(model.user), _receivers(model), "stations' antennas, for a direct path")
    return stage


def named_stage(scene: Any, faults: Mapping[str, Any], estimates: bool, given: Mapping[str, Any]) -> Stage:
    """The stage of `dsisd simulate --scene`. Of the arguments in `given`, only those that it has flags for apply."""
    validation.require_among("keys", faults, Faults.__annotations__)
    checked("scene", scene, Annotated[str, one_of(SCENES)])
    chosen = {key: as_plain(value) for key, value in {**given, **faults}.items() if value is not None}
    for key, value in chosen.items():
        if key in _COUNTS:
            require(isinstance(value, int), key, "a number, since the scene is given by name", validation.shown(value))
        else:
            require(key in {"modulation", "snr_db", "frames", "seed", *faults}, "", f"scene or {key}", "both")
    if "scatterers" in chosen:
        require(scene in ("cells", "between", "points"), "scatterers", "the scene cells, between or points", scene)
    setup = Setup.of(scene=scene, **chosen, **({"output": "channels"} if estimates else {}))
    if setup.output == "channels" and (sent := chosen.keys() & {"modulation", "pilots", "symbols"}):
        raise InputError(f"{min(sent)}: expected stations that hold samples, found channel estimates of {scene!r}")
    require(not setup.delay_s or setup.subcarriers > 1, "delay_s", "a scene with several subcarriers", repr(scene))
    return Stage.of(setup)


def completed_table(name: str, table: Any) -> Any:
    """A waveform's table, which may leave it to the simulator to schedule a cell."""
    cell = transmitter_for(name).of_cell()
    return table if cell is None else cell.completed(table)


def read_fading(table: Any) -> Fading:
    require(isinstance(table, Mapping), "fading", "a mapping", validation.shown(table))
    validation.require_among("keys of fading", table, Fading.__annotations__)
    return Fading.of(**as_plain(table))


def _receivers(model: Model) -> Array:
    return np.concatenate([np.asarray(station.antennas) for station in model.stations])


def _require_clear(key: str, points: Array, antennas: Array, what: str) -> None:
    if points.size and (gaps := distances(antennas, points).min(axis=0)).min() < TOUCHING:
        raise InputError(f"{key}: expected positions away from the {what}, found {points[gaps.argmin()].tolist()}")


def _scatterers(model: Model, scatterers: Any, amplitudes: Any, z: float) -> tuple[CustomScene, dict[str, Any]]:
    """The scene of these scatterers, and the fields of `Setup` that say how many there are."""
    if model.user is None or model.frequencies is None or len(placed_counts(model)) < len(model.stations):
        raise InputError("expected channels, or else frequencies and every antenna's position, to simulate from")
    if model.tracking_key and scatterers is None and amplitudes is None:
        require(model.grid, "", "an image's cells, for people to walk among", "none")
        return CustomScene(), walking(model)
    require(not is_card(model).any(), "scatterers", "every station's antennas with them", "only a position")
    if model.user_moves:
        raise InputError(f"scatterers: expected none with {model.tracking_key}, whose room is drawn from the seed")
    if scatterers is None or isinstance(scatterers, int | np.integer):
        if model.grid is None:
            raise InputError("scatterers: expected positions, since there are no image cells to draw them from")
        require(amplitudes is None, "amplitudes", "the scatterers' positions with them", "none")
        cells = model.grid.cells
        count = min(Setup.scatterers, cells) if scatterers is None else scatterers
        require(1 <= count <= cells, "scatterers", f"positions, or a count from 1 to {cells}", count)
        return CustomScene(), {"scatterers": count, "cells": math.isqrt(limits.CELLS)}
    positions = validation.positions("scatterers", scatterers, z, axes=3)
    require(len(positions), "scatterers", "one frame or more", "none")
    antennas = np.concatenate([_receivers(model), model.user])
    _require_clear("scatterers", validation.finite("scatterers", positions).reshape(-1, 3), antennas, "antennas")
    if amplitudes is not None:
        amplitudes = validation.finite("amplitudes", validation.numbers("amplitudes", amplitudes, complex, 2, least=0))
        if amplitudes.shape[1] not in (1, count := positions.shape[1]) or not len(amplitudes):
            raise InputError(f"amplitudes: expected one for each of {count} scatterers, found {amplitudes.shape}")
        amplitudes = np.broadcast_to(amplitudes, (len(amplitudes), count))
    sizes = {"scene": "between", "scatterers": positions.shape[1]} if positions.size else {"scene": "empty"}
    return CustomScene(positions, amplitudes), sizes


def _channels(model: Model, channels: Any, backgrounds: Any) -> tuple[CustomScene, tuple[int, ...]]:
    """The scene of these channels, and each station's number of antennas."""
    found = _of_every_station("channels", model, read_channels("channels", channels))
    tones = len(model.spec.tones) or model.subcarriers or found[0].shape[1]
    counts = tuple(
        part.shape[2] if each.antennas is None else len(each.antennas)
        for each, part in zip(model.stations, found, strict=True)
    )
    scene = CustomScene(channels=_stacked("channels", model, found, (len(found[0]), tones), counts))
    if backgrounds is not None:
        empty = _of_every_station("backgrounds", model, read_channels("backgrounds", backgrounds, 3))
        scene = replace(scene, backgrounds=_stacked("backgrounds", model, empty, (model.subcarriers or tones,), counts))
    return scene, counts


def _of_every_station(key: str, model: Model, arrays: dict[str, Array]) -> list[Array]:
    if arrays.keys() != set(model.names):
        raise InputError(f"{key}: expected the stations {', '.join(model.names)}, found {', '.join(arrays) or 'none'}")
    return [arrays[name] for name in model.names]


def _stacked(key: str, model: Model, parts: list[Array], leading: tuple[int, ...], counts: tuple[int, ...]) -> Array:
    for name, part, count in zip(model.names, parts, counts, strict=True):
        if part.shape != (shape := (*leading, count, model.user_antennas)):
            axes = "frames, " * (len(shape) - 3) + "subcarriers, antennas, user antennas"
            raise InputError(f"{key}[{name!r}]: expected ({axes}) = {shape}, found {part.shape}")
    return np.concatenate(parts, axis=-2)
