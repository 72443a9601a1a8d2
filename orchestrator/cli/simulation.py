"""`dsisd simulate`."""

import shlex
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from dsisd.errors import InputError, naming, require
from orchestrator.cli.flags import Force, command_guard, split_numbers

if TYPE_CHECKING:
    from dsisd.waveforms.interface import Waveform

app = typer.Typer()

FIRST_PORT = 7001
SCENES_HELP = (
    "cells, between, point, moving, passing or empty. Or, each with its own defaults: points, walkers, visitors,"
    " cards or roaming."
)
_NR_FLAGS = {"nr", "delay_spread", "speed"}
_SCENE_FLAGS = {"layout", "cells", "scatterers", "echo", "random_phase", "gain", "delay", "calibration"}
_SIGNAL_FLAGS = {"modulation", "user_antennas", "symbols", "pilots", "subcarriers", "bandwidth", "frequency", "ofdm"}
_NOT_FOR_NR = _SIGNAL_FLAGS | {"no_geometry", "distortion", "carrier_offset", "drift", "clock", "interval"}
_CELL_FLAGS = _NR_FLAGS | {"folder", "out", "output", "force"}
_CELL_FLAGS |= {"snr", "frames", "seed", "stations", "antennas", "extra_noise", "clock"}


@app.command()
def simulate(
    context: typer.Context,
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="The same as --out.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder to write.")] = None,
    snr: Annotated[float, Option(help="Mean signal over noise at an antenna, in dB; inf for no noise.")] = 10.0,
    frames: Annotated[int, Option(help="How many frames.")] = 20,
    seed: Annotated[int, Option(help="Fixes every random draw.")] = 0,
    layout: Annotated[str, Option(help="paper, room, square, or corner for cards.")] = "paper",
    scene: Annotated[str, Option(help=SCENES_HELP)] = "cells",
    output: Annotated[
        str, Option(help="What stations hold: symbols, channels, time, wifi for packets, nr for slots, or nr-cell.")
    ] = "symbols",
    modulation: Annotated[str, Option(help="bpsk, bpsk45, qpsk, 16qam, 64qam or 256qam.")] = "bpsk",
    stations: Annotated[int, Option(help="How many stations.")] = 3,
    antennas: Annotated[str, Option(metavar="N[,N...]", help="One count, or one for each station.")] = "8",
    user_antennas: Annotated[int, Option(help="How many antennas the user has.")] = 4,
    symbols: Annotated[int, Option(help="Symbols in a frame, with the pilots.")] = 100,
    pilots: Annotated[int | None, Option(help="Pilot symbols.  [default: one for each user antenna]")] = None,
    subcarriers: Annotated[int, Option(help="Spread evenly over the bandwidth.")] = 1,
    bandwidth: Annotated[float, Option(help="The bandwidth, in hertz.")] = 20e6,
    frequency: Annotated[float, Option(help="The carrier, in hertz.")] = 2.4e9,
    ofdm: Annotated[bool, Option("--ofdm", help="The frames of --output time, as clean tones.")] = False,
    cells: Annotated[int, Option(help="Cells along each side of the image.")] = 32,
    scatterers: Annotated[int | None, Option(help="In scenes cells and between.  [default: 12]")] = None,
    position: Annotated[
        str | None, Option(metavar="X,Y", help="The target of scene point, in metres.  [default: 0.2,-0.15]")
    ] = None,
    no_geometry: Annotated[bool, Option("--no-geometry", help="Write no positions and no image.")] = False,
    echo: Annotated[float | None, Option(help="Add a direct path, with the echo at this many dB against it.")] = None,
    extra_noise: Annotated[str | None, Option(metavar="DB[,DB...]", help="More noise at the first stations.")] = None,
    random_phase: Annotated[bool, Option("--random-phase", help="Give each station and frame a phase.")] = False,
    gain: Annotated[float, Option(help="Each station's gain in each frame, within ± this many dB.")] = 0.0,
    delay: Annotated[float, Option(help="Each station's delay in each frame, within ± this many seconds.")] = 0.0,
    calibration: Annotated[bool, Option("--calibration", help="Unequal receive chains, and their files.")] = False,
    distortion: Annotated[float | None, Option(help="The transmitters' error against a symbol, in dB.")] = None,
    carrier_offset: Annotated[float, Option(help="Time samples: each station's, within ± this many tones.")] = 0.0,
    drift: Annotated[float, Option(help="Time samples: each user antenna's phase drift, within ± degrees.")] = 0.0,
    clock: Annotated[float, Option(help="Time samples: each station's sample clock, within ± this many ppm.")] = 0.0,
    people: Annotated[int, Option(help="How many, in scenes walkers, visitors and cards.")] = 2,
    walls: Annotated[float, Option(help="The share of its amplitude that a wave keeps at a wall.")] = 0.4,
    interval: Annotated[float, Option(help="Seconds between frames, where someone walks.")] = 0.024,
    nr: Annotated[Path | None, Option(metavar="FILE", help="NR: a TOML file whose [nr] table is sent.")] = None,
    delay_spread: Annotated[str, Option(metavar="S[,S...]", help="NR: rms seconds, at each station in turn.")] = "1e-7",
    speed: Annotated[str, Option(metavar="V[,V...]", help="NR: metres a second, of each user in turn.")] = "3",
    live: Annotated[bool, Option("--live", help="Also write DIR/live, whose stations have addresses.")] = False,
    force: Force = False,
) -> None:
    """Write a simulated scenario folder, with its truth. The defaults are the paper's scenario."""
    from rich.console import Console

    from dsisd.simulation.fading import Fading
    from dsisd.simulation.link import CellLink
    from dsisd.simulation.setup import FLAGS, PEOPLED_SCENES, WALLED_SCENES, Setup
    from dsisd.simulation.stage import FADING_ANTENNAS, Stage
    from orchestrator.job.timetable import open_timetable
    from orchestrator.scenario.writer import ENDINGS, check_scenario_files, station_files, write_scenario

    target = out or folder
    if target is None or (out and folder):
        raise InputError(f"--out: expected one folder to write, found {'none' if target is None else 'two'}")
    # The source is compared by name, since releases of Typer keep its enumeration in different modules.
    typed = {name for name in context.params if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"}
    scene = "walkers" if output == "wifi" and "scene" not in typed else scene
    waveform, names_grants = _read_nr(nr) if nr and output in ("nr", "nr-cell") else (None, False)
    if waveform is not None:
        require(output == "nr" or waveform.stream, str(nr), "a cell, with no users or with stream = true", "slots")
        output = "nr-cell" if waveform.stream else output
    _check_nr_flags(output, typed)
    scenes_of = {"scatterers": ("cells", "between", "points"), "position": ("point",), "people": PEOPLED_SCENES}
    for flag, scenes in (scenes_of | {"walls": WALLED_SCENES, "interval": WALLED_SCENES}).items():
        require(flag not in typed or scene in scenes, f"--{flag}", f"--scene {' or '.join(scenes)}", scene)

    # Only typed flags are passed on, so that the others take the defaults of the scene and the waveform.
    flags = {field.name: FLAGS.get(field.name, field.name) for field in fields(Setup)}
    given = {name: context.params[flag] for name, flag in flags.items() if flag in typed} | {"scene": scene}
    if "output" in typed:
        given["output"] = output
    if "antennas" in typed:
        counts = split_numbers("--antennas", antennas, int)
        given["antennas"] = counts[0] if len(counts) == 1 else counts
    if position is not None:
        given["position"] = split_numbers("--position", position)
        require(len(given["position"]) == 2, "--position", "X,Y", repr(position))
    if extra_noise is not None:
        given["extra_noise_db"] = split_numbers("--extra-noise", extra_noise)
    if no_geometry:
        given["geometry"] = False
    if output == "nr" and "scene" not in typed:
        given = {"geometry": False, "antennas": FADING_ANTENNAS} | given
    setup = Setup.of(**given)
    spreads, speeds = split_numbers("--delay-spread", delay_spread), split_numbers("--speed", speed)
    fading = Fading.of(delay_spread_s=spreads, speed_m_s=speeds)
    stage = Stage.of(setup, waveform, fading)
    timetable = open_timetable(stage.model.waveform, nr.parent) if nr and names_grants else None
    if timetable and not timetable.live_source:
        stage = stage.with_slots(timetable.slots(), "frames" in typed)
    link = stage.link()
    model, unit, comment = link.model, link.unit, setup.description
    if output in ("nr", "nr-cell"):
        comment = (
            f"Simulated {'NR slots' if output == 'nr' else 'NR cell'}, at {setup.snr_db:g} dB with the seed {seed}."
        )
    elif delay and model.subcarriers == 1:
        raise InputError("--delay: expected more than one subcarrier for a delay to show on, found 1")

    frames, stations = link.slot_count if isinstance(link, CellLink) else setup.frames, setup.stations
    guard = command_guard(force)
    extras = ["background"] * (echo is not None) + ["calibration"] * calibration
    roles = ["stream" if model.stream else "samples", *extras]
    names, has_pilots = model.names, model.pilots is not None
    check_scenario_files(target, guard, has_pilots, station_files(names, roles))
    if live:
        check_scenario_files(target / "live", guard, has_pilots)
    write = partial(write_scenario, comment=comment, guard=guard)
    with Console(stderr=True).status("Simulating"):
        made = link.streamed()
        path = write(target, made.model, made.recordings, truth=made.stored_truth, grants=made.grants)
    unit += "s" * (frames != 1)
    typer.echo(f"Wrote {path}: {frames:,} {unit} at {stations} station{'s' * (stations != 1)}.")
    if live:
        addresses = {name: f"127.0.0.1:{port}" for port, name in enumerate(made.model.names, FIRST_PORT)}
        timed = model if scene == "cards" else made.model  # Live stations share frames, so these keep their interval.
        path = write(target / "live", timed, {}, addresses=addresses)
        typer.echo(f"Wrote {path}, for `dsisd feed` and `dsisd run --live`. Start its stations with:")
        for name, recording in made.recordings.items():
            command = ["dsisd", "station", "--name", name, "--listen", addresses[name]]
            for role in ("background", "calibration"):
                if getattr(recording, role) is not None:
                    command += [f"--{role}", str(target / (name + ENDINGS[role]))]
            typer.echo(f"  {shlex.join(command)}")


def _read_nr(path: Path) -> tuple["Waveform", bool]:
    """The [nr] table of any TOML file, and whether it names its own grants."""
    from dsisd.files.text import parse_toml, read_text
    from dsisd.simulation.staging import completed_table
    from dsisd.waveforms.registry import find

    with naming(str(path)):
        require("nr" in (tables := parse_toml(read_text(path))), "", "an [nr] table", "none")
        return find("nr").from_table(completed_table("nr", tables["nr"])), "grants" in tables["nr"]


def _check_nr_flags(output: str, typed: set[str]) -> None:
    if output == "nr-cell":
        wrong, reason = typed - _CELL_FLAGS, "it does not apply to a cell"
    elif output != "nr":
        wrong, reason = typed & _NR_FLAGS, "expected --output nr with it"
    elif wrong := typed & _NOT_FOR_NR:
        reason = "it does not apply with --output nr"
    elif "scene" not in typed:
        wrong, reason = typed & _SCENE_FLAGS, "expected a --scene with it, for --output nr"
    if wrong:
        raise InputError(f"--{min(wrong).replace('_', '-')}: {reason}")
