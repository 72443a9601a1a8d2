"""A study's `scenario` and `[simulate]`: what is simulated, and where."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from dsisd.arrays import Array
from dsisd.errors import InputError, naming
from dsisd.files.axes import Axis
from dsisd.files.capture import ArrayFile
from dsisd.model import Model
from dsisd.simulation.fading import Fading, listed
from dsisd.simulation.setup import WALLED_SCENES
from dsisd.simulation.stage import Stage, fading_counts, fading_stage, refuse_cell
from dsisd.simulation.staging import Faults, for_simulation, make_stage
from dsisd.validation import shown
from orchestrator.scenario import Scenario, load_scenario

SIMULATE_KEYS = ("scatterers", "amplitudes", "channels", "backgrounds", *Faults.__annotations__)
NO_CELLS = "To sweep its block errors, list the users in the scenario, with no grants and no stream"
FADING_KEYS = (*Fading.__annotations__, "extra_noise_db")


def open_scenario(path: Path, uncoded: bool) -> Scenario:
    """With `uncoded`, a scenario of streams keeps only its geometry and tones, to resume a sweep that did so."""
    scenario = load_scenario(path)
    refuse_cell(model := scenario.model, NO_CELLS)
    return replace(scenario, model=model.in_frames()) if uncoded and model.stream and model.is_coded else scenario


def read_stage(scenario: Scenario, table: dict[str, Any], folder: Path) -> Stage:
    """Files that `table` names are in `folder`."""
    if scenario.model.is_coded:
        return _fading_stage(scenario, table)
    model, length = for_simulation(scenario.model), scenario.frame_length()
    with naming("simulate"):
        scene = {key: table[key] for key in table if key not in Faults.__annotations__}
        scene |= {key: _read(key, scene[key], model, folder) for key in ("channels", "backgrounds") if key in scene}
        return make_stage(model, {key: table[key] for key in table.keys() - scene.keys()}, symbols=length, **scene)


def _fading_stage(scenario: Scenario, table: dict[str, Any]) -> Stage:
    with naming("simulate"):
        counts, extra = fading_counts(scenario.model, scenario.antenna_counts()), listed(table.get("extra_noise_db", 0))
        return fading_stage(scenario.model, counts, Fading.of(**table), extra_noise_db=extra)


def described(stage: Stage) -> str:
    if stage.is_fading:
        return f"fresh fading in each {stage.setup.transmitter.unit}"
    scene = stage.scene
    if stage.setup.scene in WALLED_SCENES:
        return f"the room of --scene {stage.setup.scene}"
    if scene.channels is not None:
        return f"the {scene.frames:,} given channels in turn"
    return f"{stage.setup.scatterers} random scatterers in each" if scene.positions is None else "the given scatterers"


def _read(key: str, files: object, model: Model, folder: Path) -> dict[str, Array]:
    if not isinstance(files, dict) or not all(isinstance(file, str) for file in files.values()):
        raise InputError(f"{key}: expected a table with a file for each station, found {shown(files)}")
    tones = len(model.spec.tones) if model.spec.tones and key == "channels" else model.subcarriers
    counts = {station.name: len(station.antennas) for station in model.stations if station.antennas is not None}
    arrays = {}
    for name, text in files.items():
        axes = [Axis("subcarrier", tones), Axis("antenna", counts.get(name)), Axis("user", model.user_antennas)]
        with naming(f"{key}.{name}: {text}"):
            arrays[name] = ArrayFile.parse(text, folder).load(key, [Axis("frame")] * (key == "channels") + axes)
    return arrays
