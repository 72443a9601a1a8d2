"""`dsisd import`, `dsisd export` and `dsisd calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsisd.errors import InputError, require
from orchestrator.cli.flags import Force, command_guard, split_numbers

if TYPE_CHECKING:
    from dsisd.files.capture import Capture
    from orchestrator.scenario import Scenario
    from orchestrator.tools.calibrate import Background
    from orchestrator.tools.chains import Chains

app = typer.Typer()
importers = typer.Typer(no_args_is_help=True, help="Build a scenario from a published data set.")
app.add_typer(importers, name="import")

_UNSTEADY_DB = -10  # frames that differ by more than this from their mean make a doubtful background
_FEW_PLACES = 10


@importers.command()
def fresnel(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table such as twodielTM_8f.txt.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The scenario's folder. By default, one named as FILE is.")
    ] = None,
    ghz: Annotated[
        str | None, typer.Option(metavar="F,F,…", help="Frequencies to use. By default, the file's from 2 to 4 GHz.")
    ] = None,
    rotation: Annotated[int, typer.Option(metavar="DEG", help="Rotate the antennas, in steps of 10.")] = 0,
    snr: Annotated[float, typer.Option(metavar="DB", help="The SNR to simulate.")] = 20.0,
    frames: Annotated[int, typer.Option(metavar="N", help="Each has new symbols and noise.")] = 10,
    modulation: Annotated[str, typer.Option(metavar="NAME", help="bpsk, qpsk, 16qam or 64qam.")] = "qpsk",
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the symbols and the noise.")] = 0,
    total_field: Annotated[
        bool, typer.Option("--total-field", help="Keep the direct path, with backgrounds and random station phases.")
    ] = False,
    force: Force = False,
) -> None:
    """Channels measured by Institut Fresnel (2001), with simulated symbols and noise."""
    from orchestrator.scenario import write_scenario
    from orchestrator.tools.fresnel import import_fresnel

    model, recordings, truth = import_fresnel(
        file,
        ghz=None if ghz is None else list(split_numbers("--ghz", ghz)),
        rotation_deg=rotation,
        snr_db=snr,
        frames=frames,
        modulation=modulation,
        seed=seed,
        total_field=total_field,
    )
    simulated = "symbols, noise and station phases" if total_field else "symbols and noise"
    note = f"The channels are measured (Institut Fresnel, {file.name!r}). The {simulated} are simulated, at {snr:g} dB."
    guard = command_guard(force, [file])
    path = write_scenario(out or Path(file.stem), model, recordings, comment=note, truth=truth, guard=guard)
    typer.echo(f"Wrote {path}\n{note}")


@app.command()
def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT_DIR", help="The folder that `dsisd run` wrote.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The ending, .mat or .h5, picks the format.")],
    force: Force = False,
) -> None:
    """Write a result's arrays and summary as a MATLAB or HDF5 file."""
    from orchestrator.tools.export import export_result

    guard = command_guard(force, [result, result / "result.npz", result / "summary.json"])
    typer.echo(f"Wrote {out}: {', '.join(export_result(result, out, guard))}")


def _empty_captures(scenario: "Scenario", station: str | None, given: dict[str, str]) -> dict[str, "Capture"]:
    """The captures to calibrate from. Their backgrounds are left out, since those need not exist yet."""
    from dataclasses import replace

    from dsisd.files.capture import ArrayFile, Capture

    names = scenario.model.names
    role = "samples" if scenario.model.spec.holds_samples else "channels"
    require(station is None or station in names, "--station", f"one of {', '.join(names)}", repr(station))
    for key in given:
        require(station is not None, f"--{key}", "--station NAME with it", "none")
    if wrong := given.keys() - {role, "calibration"}:
        raise InputError(f"--{wrong.pop()}: expected --{role}, which is what the stations of {scenario.path} hold")
    captures = {name: replace(each, background=None) for name, each in scenario.captures.items()}
    captures = {name: each for name, each in captures.items() if name == station or name not in scenario.streams}
    if station is not None:
        files = captures.get(station, Capture()).files() | {key: ArrayFile.parse(text) for key, text in given.items()}
        files.pop("times", None)  # They belong to the scenario's own channels, and a calibration needs none.
        captures = {station: Capture(**files, stream=None)} if role in files else {}
    if not captures:
        raise InputError(
            f"{scenario.path}: expected a station with {role}, found only an address for {station or 'each'}. "
            f"At the station's own host, add --station NAME --{role} FILE"
        )
    return captures


def _describe(name: str, background: "Background") -> str:
    text = f"{name}: {background.frames} frame{'s' * (background.frames > 1)} averaged"
    if background.left_out:
        text += f", {background.left_out} left out for NaN or no signal"
    if background.frames > 1:
        text += f"; each differs from the mean by {max(background.spread_db, -150):.0f} dB"
    if background.anchored:
        text += "\n  The background's phase and delay are the free-space direct path's: the frames' own are in doubt."
    if background.spread_db > _UNSTEADY_DB:
        text += "\n  warning: the frames agree poorly. The scene may have moved, or the signal is weak."
    return text


def _describe_chains(name: str, chains: "Chains") -> str:
    text = f"{name}: {chains.frames} frames at {chains.places} places"
    text += f"; the direct path has {chains.explained:.0%} of their power"
    if chains.places < _FEW_PLACES:
        text += "\n  warning: at so few places, reflections pass for the chains' response. Survey ten or more."
    elif chains.explained < chains.chance < 1:
        text += "\n  warning: wrong positions would fit as well. Check them, their order, and the antennas'."
    return text


@app.command()
def calibrate(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="Its files are the frames to calibrate from.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For each NAME-empty.npy, or NAME-chains.npy.")],
    station: Annotated[str | None, typer.Option(metavar="NAME", help="Only this station.")] = None,
    samples: Annotated[str | None, typer.Option(metavar="FILE", help="Samples of the empty scene.")] = None,
    channels: Annotated[str | None, typer.Option(metavar="FILE", help="Channel estimates, in their place.")] = None,
    calibration: Annotated[str | None, typer.Option(metavar="FILE", help="The receive chains' response.")] = None,
    positions: Annotated[
        str | None, typer.Option(metavar="FILE", help="The user's surveyed place in each frame: fit the chains.")
    ] = None,
    force: Force = False,
) -> None:
    """Make each station's background from a capture of the empty scene, or with --positions, fit its receive chains.

    --samples, --channels and --calibration replace the scenario's files for one --station, as at its own host.
    """
    import shlex
    from dataclasses import replace

    import numpy as np
    import tomli_w

    from dsisd.files.arrayfile import ArrayFile
    from dsisd.files.atomic import make_folder
    from dsisd.recording import Layout
    from orchestrator.results.summary import notes_on
    from orchestrator.scenario import load_scenario
    from orchestrator.scenario.inputs import input_files
    from orchestrator.scenario.writer import ENDINGS, file_stems
    from orchestrator.tools.calibrate import estimate_background, in_frames
    from orchestrator.tools.chains import fit_chains, read_places
    from orchestrator.tools.checking import cures_for

    loaded = load_scenario(scenario)
    flags = {"samples": samples, "channels": channels, "calibration": calibration}
    captures = _empty_captures(loaded, station, {role: text for role, text in flags.items() if text is not None})
    model, stems = loaded.model, file_stems(loaded.model.names)
    role = "background" if positions is None else "calibration"
    if positions is None and model.user_moves:
        raise InputError(f"--positions: expected a file, since a background means nothing with {model.tracking_key}")
    if positions is not None and calibration is not None:
        raise InputError("--calibration does not apply with --positions, which makes that file")
    for name, capture in captures.items():
        require(
            model.station(name).position is None,
            f"station {name}",
            "antennas",
            "a position, which needs no calibration",
        )
        is_timed = capture.is_log or capture.times is not None
        require(not is_timed, f"station {name}", "an array of frames to calibrate from", "packets with their own times")
    captures = {name: replace(capture, **{role: None}) for name, capture in captures.items()}
    paths = {name: out.resolve() / (stems[name] + ENDINGS[role]) for name in captures}
    earlier = {file.path for each in loaded.captures.values() if (file := getattr(each, role))}  # to be replaced
    read = {file.path for capture in captures.values() for file in capture.files().values()}
    read |= set() if positions is None else {ArrayFile.parse(positions).path}
    guard = command_guard(force, set(input_files(loaded.path)) - earlier | read)
    guard.check(paths.values())
    recordings = {name: capture.open(Layout.of(model, name)) for name, capture in captures.items()}
    curing = cures_for(model.only(recordings), loaded.stated, recordings)
    for note in notes_on(curing.applied):
        typer.echo(f"note: {note}", err=True)
    model = curing.model
    recordings = {name: capture.open(Layout.of(model, name)) for name, capture in captures.items()}
    model, recordings = in_frames(model, recordings, loaded.stated)
    places = None if positions is None else read_places(positions, model)
    make_folder(out)
    made = {}
    for name, recording in recordings.items():
        if places is None:
            background = estimate_background(model, name, recording)
            made[name] = background.channel, _describe(name, background)
        else:
            chains = fit_chains(model, name, recording, places)
            made[name] = chains.response, _describe_chains(name, chains)

    home = loaded.path.resolve().parent
    for name, (values, words) in made.items():
        for tone in model.skip_tones if places is None or len(values) > 1 else ():  # files have every subcarrier
            values = np.insert(values, tone, places is not None, axis=0)
        with guard.writing(path := paths[name]) as temporary:
            np.save(temporary, values, allow_pickle=False)
        typer.echo(words)
        if name in loaded.addresses:
            typer.echo(f"  Start it with: --{role} {shlex.quote(str(path))}")
        else:
            shown = path.relative_to(home) if path.is_relative_to(home) else path
            typer.echo(f"  Add to its [[stations]] table: {tomli_w.dumps({role: shown.as_posix()}).strip()}")
    if station is None and (elsewhere := [name for name in loaded.model.names if name not in captures]):
        typer.echo(f"Calibrate the stations with an address at their own hosts, with --station: {', '.join(elsewhere)}")
