"""Solving arrays and scenarios in this process, on the same node programs as the gRPC services."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from dsisd import geometry, limits, validation
from dsisd.api.arguments import make_model, make_recordings, make_waveform, time_fields
from dsisd.arrays import Array
from dsisd.diagnostics.cures import Stated
from dsisd.errors import InputError, require
from dsisd.keywords import keywords_in_errors, public
from dsisd.model import Model
from dsisd.recording import Recording
from dsisd.registry import Plugin
from dsisd.settings import Settings
from orchestrator.job.timetable import Timetable, open_timetable
from orchestrator.job.topology import Topology
from orchestrator.results.result import Result, for_python
from orchestrator.results.truth import Truth
from orchestrator.running.solve import solve_in_process


class Options(TypedDict, total=False):
    """The flags of `dsisd run` that shape a solve, with the same meanings and defaults."""

    method: str | Plugin
    topology: str | Path | Sequence[tuple[str, str]] | nx.Graph
    rounds: int
    tolerance: float
    batch: int
    projection: str
    prior: str | Plugin
    detector: str | Plugin
    keep_channels: bool
    soft_bits: bool
    bits: int
    average: int
    skip_bad_frames: bool
    noise_power: float
    ridge: float
    scale: float
    rho_f: float
    rho_x: float
    stale: int
    loss: float
    slow: float | Sequence[float]
    seed: int | np.random.Generator
    trace: bool


@public
def solve(
    samples: Mapping[str, ArrayLike | Mapping[int, ArrayLike]] | None = None,
    *,
    channels: Mapping[str, ArrayLike] | None = None,
    pilots: ArrayLike | None = None,
    modulation: str | None = None,
    frequencies_hz: ArrayLike | None = None,
    user: ArrayLike | None = None,
    antennas: Mapping[str, ArrayLike] | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: float = 0.0,
    points: ArrayLike | None = None,
    backgrounds: Mapping[str, ArrayLike] | Literal["learn"] | None = None,
    calibrations: Mapping[str, ArrayLike] | None = None,
    ofdm: Mapping[str, Any] | None = None,
    nr: Mapping[str, Any] | None = None,
    wifi: Mapping[str, Any] | None = None,
    user_position: Literal["known", "unknown"] = "known",
    frame_interval_s: float | None = None,
    frame_times_s: ArrayLike | None = None,
    times_s: Mapping[str, ArrayLike] | None = None,
    positions: Mapping[str, ArrayLike] | None = None,
    carrier_hz: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Decode and image. Mappings go from a station's name to its array, and positions are (n, 2 or 3) in metres.

    samples         (frames, subcarriers, antennas, symbols), or (frames, antennas, time) with `ofdm`. A stream is
                    (antennas, time), or with gaps a mapping of such stretches by their first sample's index
    channels        in place of samples, pilots and modulation: (frames, subcarriers, antennas, user antennas)
    pilots          (user antennas, pilot symbols), or with subcarriers first; they open each frame
    modulation      "bpsk", "qpsk", "16qam", "64qam", "256qam", or "bpsk45" on the diagonal
    frequencies_hz  one for each subcarrier
    user, antennas  the user's antenna positions, and each station's
    x, y, z         the cell centres along each axis and the plane's height; with none, no image is formed
    points          scatterers' known positions, in place of x and y
    backgrounds     (subcarriers, antennas, user antennas): the channel with the scene empty; or "learn", for tracks
    calibrations    (antennas) or (subcarriers, antennas): each receive chain's response
    ofdm            the keys of a scenario's [ofdm] table
    nr              in place of pilots and modulation: the keys of [nr], with `users` as a list of mappings. With
                    `grants`, a path or a list of mappings, the samples are streams
    wifi            in place of pilots and modulation: the keys of [wifi], which may be none; the samples are streams
    user_position   "unknown" makes `user` offsets from a point in the plane, which is found in each frame
    frame_interval_s, frame_times_s    the seconds between frames, or each frame's own
    times_s         in their place: the seconds of each station's own packets, which are then the rows of `channels`
    positions       with "learn", in place of `antennas`: the one position of each station whose array is unknown
    carrier_hz      the carrier, where it is not the middle of `frequencies_hz`

    Raises InputError, naming the argument, for anything that does not fit.
    """
    require(samples is not None or channels is not None, "", "samples or channels", "neither")
    require(samples is None or channels is None, "", "samples or channels", "both")
    kind, arrays = ("samples", samples) if channels is None else ("channels", channels)
    arrays = validation.by_station(kind, arrays)
    learns = isinstance(backgrounds, str) and backgrounds == "learn"
    image, backgrounds = (x, y, z, points), None if learns else backgrounds
    learns |= channels is not None and all(part is None for part in (x, y, points, pilots, nr, wifi))  # motion only
    over_time = time_fields(learns, user_position, frame_interval_s, frame_times_s)
    over_time["carrier_hz"] = None if carrier_hz is None else validation.number("carrier_hz", carrier_hz)
    waveform = make_waveform(ofdm=ofdm, nr=nr, wifi=wifi)
    model = make_model(
        list(arrays), pilots, modulation, frequencies_hz, user, antennas, image, waveform, positions, **over_time
    )
    recordings = make_recordings(model, kind, arrays, backgrounds, calibrations, times_s)
    grants = (nr or {}).get("grants")
    timetable = open_timetable(waveform, Path() if isinstance(grants, str | os.PathLike) else grants)
    return solve_with(options, model, recordings, timetable=timetable)


@public
def solve_scenario(path: str | Path, **options: Unpack[Options]) -> Result:
    """Solve a scenario whose stations all have files, and write nothing. A truth.npz beside it gives error rates."""
    from orchestrator.scenario import load_scenario

    scenario = load_scenario(validation.path("path", path))
    remote = [name for name in scenario.model.names if name not in scenario.captures]
    key, expected = str(scenario.path), "every station's file"
    require(not remote, key, expected, f"an address for {', '.join(remote)}")
    require(not scenario.streams, key, expected, "a live stream; `dsisd run --live` takes it")
    truth = None if scenario.truth is None else Truth(scenario.truth, scenario.model)
    timetable = open_timetable(scenario.model.waveform, scenario.path.parent)
    return solve_with(options, scenario.model, scenario.open_recordings(), truth, scenario.stated, timetable)


def linear_array(centre: ArrayLike, angle_deg: float, spacing: float, count: int) -> Array:
    """Evenly spaced antennas on a level line through `centre`, which runs `angle_deg` anticlockwise from +x.

    The result is (count, 2) or (count, 3), as `centre` is.
    """
    middle, whole = validation.numbers("centre", centre, float, 1), validation.number("count", count)
    require(len(middle) in (2, 3), "centre", "x and y, or x, y and z", validation.shown(centre))
    require(whole.is_integer() and 0 <= whole <= limits.CELLS, "count", "a whole number of antennas", count)
    angle, spacing = validation.number("angle_deg", angle_deg), validation.number("spacing", spacing)
    return geometry.linear_array(middle, angle, spacing, int(whole))


def solve_with(
    options: Options,
    model: Model,
    recordings: Mapping[str, Recording],
    truth: Truth | None = None,
    stated: Stated | None = None,
    timetable: Timetable | None = None,
) -> Result:
    validation.require_among("options", options, Options.__annotations__)
    chosen: dict[str, Any] = {key: validation.plain(value) for key, value in options.items() if value is not None}
    if "seed" in chosen:
        chosen["seed"] = validation.seed(chosen["seed"])
    if "slow" in chosen:
        chosen["slow"] = tuple(validation.numbers("slow", chosen["slow"], float, 1, least=0).tolist())
    topology = _topology(chosen.pop("topology", "star"))
    batch, skip = chosen.pop("batch", None), chosen.pop("skip_bad_frames", False)
    require(isinstance(skip, int), "skip_bad_frames", "True or False", validation.shown(skip))
    batch = None if batch is None else validation.number("batch", batch, int)
    settings = Settings(**chosen)
    rest: dict[str, Any] = {"skip_bad_frames": bool(skip), "truth": truth, "stated": stated, "timetable": timetable}
    with keywords_in_errors(model.names, *options.values()):
        result = solve_in_process(model, recordings, settings, topology, batch, **rest)
    return for_python(result)


def _topology(chosen: Any) -> Topology:
    if isinstance(chosen, str | nx.Graph):
        return chosen
    if isinstance(chosen, os.PathLike):
        return Path(chosen)
    try:
        return [(first, second) for first, second in chosen]
    except (TypeError, ValueError):
        found = validation.shown(chosen)
        raise InputError(
            f"topology: expected a name, a file, a NetworkX graph or pairs of stations, found {found}"
        ) from None
