"""Simulation from Python, in any geometry."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from dsisd import limits, validation
from dsisd.api.arguments import make_model, make_waveform
from dsisd.api.solving import Options, solve_with
from dsisd.arrays import Array
from dsisd.checks import check_model
from dsisd.diagnostics.cures import SIMULATED
from dsisd.errors import InputError, require
from dsisd.files.outputs import Guard
from dsisd.imaging.basis import antenna_slices
from dsisd.keywords import public
from dsisd.memory import refusing_memory_errors
from dsisd.model import Model
from dsisd.recording import Recording
from dsisd.schema import Within, checked
from dsisd.simulation import Setup, build_model
from dsisd.simulation.setup import Antennas, Stations
from dsisd.simulation.stage import FADING_ANTENNAS, Stage
from dsisd.simulation.staging import Faults, completed_table, for_simulation, make_stage, named_stage, read_channels
from dsisd.simulation.symbols import SymbolLink
from dsisd.streams.tuning import tuned
from dsisd.waveforms import registry
from dsisd.waveforms.interface import CodedWaveform
from orchestrator.job.timetable import open_timetable
from orchestrator.results.result import Result
from orchestrator.results.truth import Truth

__all__ = ["Faults", "Simulation", "simulate"]


class Simulation:
    """Frames with known answers, as `simulate` returns them.

    samples  each station's frames by name, shaped as `solve` takes them
    times_s  in the scene "cards", each station's packet times by name, as `solve` takes them; otherwise None
    truth    `symbols`, `channels` by station, `noise_power`, and `targets` and `amplitudes` where there are scatterers;
             for a coded waveform, `packets`, `transport_blocks` or a cell's `pdus` in place of symbols
    grants   a cell's table, as a list of mappings that `solve` takes; otherwise None
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, self._made = stage, stage.link().simulate()
        made = self._made
        self.samples: Mapping[str, Any] = {name: _as_arrays(each) for name, each in made.recordings.items()}
        self.grants: Sequence[Mapping[str, Any]] | None = made.grants
        times = {name: each.sampling.times for name, each in made.recordings.items() if each.sampling}
        self.times_s: Mapping[str, Array] | None = times or None
        truth: dict[str, Any] = {key: made.truth[key] for key in made.truth if key != "echo"}
        if "channels" in truth:
            stations = zip(made.model.names, antenna_slices(list(stage.setup.antenna_counts)), strict=True)
            truth["channels"] = {name: truth["channels"][:, :, rows] for name, rows in stations}
        self.truth: Mapping[str, Any] = truth

    def __repr__(self) -> str:
        setup = self._stage.setup
        first = list(self.samples.items())[:4]
        shapes = ", ".join(f"{name} {getattr(values, 'shape', 'stream')}" for name, values in first)
        shapes += f" and {setup.stations - 4} more" * (setup.stations > 4)
        return f"<dsisd simulation at {setup.snr_db:g} dB; samples: {shapes}; truth: {', '.join(self.truth)}>"

    @public
    def solve(self, **options: Unpack[Options]) -> Result:
        """Solve these frames. The truth is used only afterwards, for the error rates in the summary."""
        made = self._made
        model, recordings = made.model, dict(made.recordings)
        for name, each in made.recordings.items():
            if each.stream and model.stream:  # A cell's stations may record at any rate.
                recordings[name] = replace(each, stream=tuned(each.stream, model.stream, False, model.waveform.name))
        truth, timetable = Truth(made.stored_truth, model), open_timetable(model.waveform, made.grants)
        return solve_with(options, model, recordings, truth, SIMULATED, timetable)

    @public
    def save(self, folder: str | Path, *, force: bool = False) -> Path:
        """Write a scenario folder with its truth.npz, for `dsisd run`. Returns the path of its scenario.toml.

        A changed file, or a scenario that no manifest lists, is refused, or with `force` moved aside.
        """
        from orchestrator.scenario import write_scenario

        made, setup = self._made, self._stage.setup
        comment = f"Simulated from Python, at {setup.snr_db:g} dB with the seed {setup.seed}."
        rest: dict[str, Any] = {"truth": made.stored_truth, "grants": made.grants, "guard": Guard(force)}
        return write_scenario(validation.path("folder", folder), made.model, made.recordings, comment=comment, **rest)


@public
@refusing_memory_errors()
def simulate(
    scenario: str | Path | None = None,
    *,
    stations: int | None = None,
    scene: str | None = None,
    user: ArrayLike | None = None,
    antennas: int | Mapping[str, ArrayLike] | None = None,
    frequencies_hz: ArrayLike | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: float | None = None,
    points: ArrayLike | None = None,
    pilots: int | ArrayLike | None = None,
    modulation: str | None = None,
    ofdm: Mapping[str, Any] | None = None,
    nr: Mapping[str, Any] | None = None,
    wifi: Mapping[str, Any] | None = None,
    fading: Mapping[str, Any] | None = None,
    scatterers: int | ArrayLike | None = None,
    amplitudes: ArrayLike | None = None,
    channels: Mapping[str, ArrayLike] | None = None,
    backgrounds: Mapping[str, ArrayLike] | None = None,
    symbols: int | None = None,
    estimates: bool = False,
    snr_db: float | None = None,
    frames: int | None = None,
    seed: int | np.random.Generator = 0,
    **faults: Unpack[Faults],
) -> Simulation:
    """Simulate Y = HX + noise at each station. Frame k depends only on the arguments, the seed and k.

    The geometry and signal are a `scenario` file's, or the arguments from `user` to `wifi`, which are as in `solve`.
    With no antennas and no channels, they are the paper's.

    Wi-Fi and NR cross a scene only if there are cells or scatterers. Otherwise each frame meets fresh fading, and
    `antennas` may give each station a number of antennas; by default three stations have four each.

    An `nr` table with `grants` or `stream` gives a cell's continuous recordings, and `frames` counts its slots. With no
    `grants` and no `users`, the simulator makes the grants, as `dsisd simulate --output nr-cell` does.

    stations     how many, in the layout of `dsisd simulate`; `antennas` may then be one number for all
    scene        a scene of `dsisd simulate`, with its layout and defaults, in place of any geometry and waveform
    pilots       an array, or a number of DFT pilots; by default one for each user antenna
    modulation   by default "bpsk"
    scatterers   positions (n, 2 or 3), or with frames first; or how many to draw from the cells in each frame (12)
    amplitudes   their reflectivities, (n) or (frames, n); by default 1, with a random phase in each frame
    channels     in place of scatterers: (frames, subcarriers, antennas, user antennas), or only the last two
    backgrounds  with channels: each station's with the scene empty, (subcarriers, antennas, user antennas)
    fading       the keys of a study's [simulate] table that describe fading, such as delay_spread_s
    symbols      in a frame, with the pilots; by default as in the scenario's files, or 100
    estimates    whether stations hold noisy channel estimates, in place of samples
    snr_db       the mean signal over the noise at an antenna; by default 10, or the scene's; inf for no noise
    frames       by default as many as the scatterers or channels have, or 20; fewer of those are repeated
    seed         a whole number, or a generator to draw one from
    """
    described = {"stations": stations, "user": user, "antennas": antennas, "frequencies_hz": frequencies_hz}
    described |= {"x": x, "y": y, "z": z, "points": points, "pilots": pilots, "modulation": modulation}
    described |= {"ofdm": ofdm, "nr": None if nr is None else completed_table("nr", nr), "wifi": wifi}
    described = {key: validation.plain(value) for key, value in described.items() if value is not None}
    contents = {"scatterers": scatterers, "amplitudes": amplitudes, "channels": channels, "backgrounds": backgrounds}
    run = {"symbols": symbols, "snr_db": snr_db, "frames": frames, "seed": validation.seed(seed)}
    checked("estimates", estimates, bool)
    if estimates and (sent := described.keys() & {"pilots", "modulation", *registry.TABLES}):
        raise InputError(f"expected {min(sent)} or estimates, found both")
    if scene is not None:
        given = {"scenario": scenario, "fading": fading} | described | contents | run
        return Simulation(named_stage(scene, faults, estimates, given))
    if scenario is None:
        described = _with_stations(described, channels is not None)
        counts = _antenna_counts(described.get("antennas")) if nr is not None or wifi is not None else {}
        model = _model(described, read_channels("channels", channels), counts)
        grants = Path() if isinstance(grants := (nr or {}).get("grants"), str | os.PathLike) else grants
    elif described:
        raise InputError(f"expected a scenario or {next(iter(described))}, found both")
    else:
        from orchestrator.scenario import load_scenario

        loaded = load_scenario(validation.path("scenario", scenario))
        model = for_simulation(loaded.model.in_frames() if estimates and loaded.model.is_coded else loaded.model)
        if any(capture.times is not None for capture in loaded.captures.values()):
            model = replace(model, frame_interval=_packet_interval(loaded.open_recordings()))
        counts, grants = loaded.antenna_counts() if model.is_coded else {}, loaded.path.parent
        run["symbols"] = loaded.frame_length() if symbols is None and not estimates else symbols
    if estimates:
        require(model.grid, "estimates", "an image's cells, since channel estimates can only be imaged", "none")
        check_model(model := replace(model, pilots=None, modulation=None, waveform=registry.default_waveform()))
    height = 0.0 if z is None else validation.number("z", z)
    stage = make_stage(model, faults, **contents, z=height, fading=fading, counts=counts, **run)
    timetable = None if grants is None else open_timetable(model.waveform, grants)
    if timetable and timetable.source and not timetable.live_source:
        stage = stage.with_slots(timetable.slots(), frames is not None)
    return Simulation(stage)


def _packet_interval(recordings: Mapping[str, Recording]) -> float:
    """The usual seconds between the packets of stations with their own times."""
    intervals = np.concatenate([np.diff(each.sampling.times) for each in recordings.values() if each.sampling])
    require(intervals.any(), "times_s", "two different times, to take the packets' interval from", "one")
    return float(np.median(intervals[intervals > 0]))


def _as_arrays(recording: Recording) -> Array | dict[int, Array]:
    if (stream := recording.stream) is None:
        return np.asarray(recording.frames)
    extent = stream.extent()
    return {start: stream.read(start, stop).T for start, stop in stream.runs(extent.first, extent.end).tolist()}


def _with_stations(described: dict[str, Any], has_channels: bool) -> dict[str, Any]:
    """The arguments, with any numbers of stations and antennas replaced by the built-in layout of that size."""
    sizes = {key: described[key] for key in ("stations", "antennas") if key in described}
    if "stations" not in sizes and not isinstance(sizes.get("antennas"), int):
        return described
    key, rest = next(iter(sizes)), {key: value for key, value in described.items() if key not in sizes}
    require(not has_channels, "", f"a number of {key} or channels", "both")
    require(not isinstance(sizes.get("antennas"), Mapping), "", "a number of stations or antennas by name", "both")
    require("user" not in rest, "", f"a number of {key} or the user's positions", "both")
    if not rest.keys() & {"nr", "wifi"}:
        return _paper(Setup(**sizes), "points" not in rest) | rest
    stations = checked("stations", sizes.get("stations", Setup.stations), Stations)
    antennas = checked("antennas", sizes.get("antennas", FADING_ANTENNAS), Antennas)
    return rest | {"antennas": {f"bs{n + 1}": antennas for n in range(stations)}}


def _antenna_counts(antennas: Any) -> dict[str, int]:
    """The stations whose antennas are given as a number, and not as positions."""
    antennas = validation.by_station("antennas", antennas)
    counts = {name: int(each) for name, each in antennas.items() if isinstance(each, int | np.integer)}
    require(not counts or len(counts) == len(antennas), "antennas", "numbers or positions for all stations", "a mix")
    return counts


def _model(described: dict[str, Any], channels: dict[str, Array], counts: dict[str, int]) -> Model:
    waveform = make_waveform(**{name: described.get(name) for name in registry.TABLES})
    if isinstance(waveform, CodedWaveform):
        stream = None if waveform.scheduler() else waveform.stream
        if stream is not None and stream.recorded_rate not in (None, stream.rate):
            expected = f"none, since streams are simulated at {stream.rate / 1e6:g} MS/s"
            raise InputError(f"{waveform.name}.sample_rate_hz: expected {expected}, found {stream.recorded_rate:g}")
        default_names = [f"bs{n + 1}" for n in range(Setup.stations)]
        names = list(validation.by_station("antennas", described.get("antennas"))) or default_names
        get = {**described, "antennas": None}.get if counts else described.get
        pilots, modulation = get("pilots"), get("modulation")
    else:
        require(waveform.stream is None, waveform.name, "no stream, since its bursts are simulated as frames", "one")
        if not channels and not described.keys() & {"user", "antennas"}:
            described = _paper(Setup(), "points" not in described) | described
        get = described.get
        names = list(channels or validation.by_station("antennas", get("antennas")))
        if not names or not (channels or "user" in described):
            raise InputError("expected user and antennas together, or else channels")
        pilots, modulation = get("pilots"), get("modulation", Setup.modulation)
        if pilots is None or isinstance(pilots, int | np.integer):
            count = checked("pilots", validation.plain(pilots), Annotated[int, Within(1, limits.SUBCARRIERS)] | None)
            streams = channels[names[0]].shape[-1] if channels else len(validation.positions("user", get("user"), 0))
            pilots = cast(type[SymbolLink], waveform.transmitter()).default_pilots(waveform, streams, count)
    image = get("x"), get("y"), get("z", 0.0), get("points")
    return make_model(names, pilots, modulation, get("frequencies_hz"), get("user"), get("antennas"), image, waveform)


def _paper(setup: Setup, with_cells: bool) -> dict[str, Any]:
    model = build_model(setup)
    assert model.grid is not None
    antennas = {station.name: np.asarray(station.antennas)[:, :2] for station in model.stations}
    arrays = {"user": np.asarray(model.user)[:, :2], "antennas": antennas, "frequencies_hz": model.frequencies}
    return arrays | ({"x": model.grid.x, "y": model.grid.y} if with_cells else {})
