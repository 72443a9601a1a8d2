"""A study file: its keys, and the points that they stand for."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from dsisd import limits
from dsisd.errors import InputError, naming, require
from dsisd.files.text import parse_toml, read_text
from dsisd.methods.common.method import Method
from dsisd.methods.table import DETECTORS, METHODS, PRIORS, default_method, resolve
from dsisd.registry import Plugin, Registry, name_of
from dsisd.schema import Within, checked, one_of, require_format, unknown_key
from dsisd.simulation.setup import Antennas, Decibels, Modulation, Stations
from dsisd.simulation.stage import Stage
from dsisd.validation import shown
from orchestrator.experiments.sweep.coded import CodedTrial, coded_points
from orchestrator.experiments.sweep.engine import Stop
from orchestrator.experiments.sweep.point import BOUND, Point, Trial
from orchestrator.experiments.sweep.scenario import FADING_KEYS, SIMULATE_KEYS, described, read_stage
from orchestrator.job.topology import NAMED
from orchestrator.scenario import load_scenario

FORMAT = 1
MOST_POINTS = 10_000
MOST_SYMBOLS = 100_000
MOST_ANTENNAS = 4096  # of all stations together, at which a block of frames takes a third of a gigabyte

# The keys of [vary], with the type of each value.
KINDS: dict[str, Any] = {
    "method": str,
    "snr_db": Decibels,
    "modulation": Modulation,
    "stations": Stations,
    "antennas": Antennas,
    "pilots": Annotated[int, Within(1, MOST_SYMBOLS - 1)],
    "topology": Annotated[str, one_of(NAMED)],
    "rounds": Annotated[int, Within(1, limits.ROUNDS)],
    "bits": Annotated[int, Within(0, 16)],
    "symbols": Annotated[int, Within(2, MOST_SYMBOLS)],
    "prior": str,
    "detector": str,
}
CODED_KINDS = {key: KINDS[key] for key in ("snr_db", "stations", "antennas", "topology", "bits")}
CODED_KINDS |= {"method": Annotated[str, one_of(("weighted", BOUND))], "mcs": Annotated[int, Within(0, 31)]}
REGISTRIES: dict[str, Registry[Any]] = {registry.kind: registry for registry in (METHODS, PRIORS, DETECTORS)}
# A study file's meaning must not move with the simulator's defaults.
PAPER: dict[str, Any] = {
    "method": "dsisd",
    "snr_db": 10.0,
    "modulation": "bpsk",
    "stations": 3,
    "antennas": 8,
    "pilots": 4,
    "symbols": 100,
}
BY_METHOD = ("topology", "rounds", "bits", "prior", "detector")
STOP_DEFAULTS = {"bit_errors": 1000, "frames": 2000}


@dataclass(frozen=True)
class Study:
    trial: Trial | CodedTrial
    stop: Stop
    points: tuple[Point, ...]
    notes: tuple[str, ...] = ()  # on what is simulated, and on the settings that some of its methods do not have


def load_study(path: Path) -> Study:
    with naming(str(path)):
        return parse_study(parse_toml(read_text(path)), path.parent)


def parse_study(given: dict[str, Any], folder: Path = Path()) -> Study:
    require_format(given, FORMAT)
    _table("", given, ("format", "seed", "scenario", "simulate", "vary", "stop"))
    stage, notes = None, []
    if "scenario" in given:
        path = folder / checked("scenario", given["scenario"], str)
        scenario = load_scenario(path)
        keys = FADING_KEYS if scenario.model.is_coded else SIMULATE_KEYS
        stage = read_stage(scenario, _table("simulate", given.get("simulate", {}), keys), folder)
        notes = [f"frames are simulated in the geometry and signal of {path}, with {described(stage)}."]
    elif "simulate" in given:
        raise InputError("simulate: expected a scenario with it, found none; `dsisd simulate DIR` writes the paper's")
    study = make_study(given.get("vary", {}), given.get("stop", {}), given.get("seed", 0), stage)
    return replace(study, notes=(*notes, *study.notes))


def make_study(vary: Any, stop: Any, seed: Any, stage: Stage | None) -> Study:
    """Build a study from the tables of its file. In `vary`, a user's functions may stand beside names."""
    seed = checked("seed", seed, Annotated[int, Within(0, 2**63 - 1)])
    keys = ("block_errors", "frames") if stage is not None and stage.model.is_coded else STOP_DEFAULTS
    stop = STOP_DEFAULTS | _table("stop", stop, keys)
    stop = {key: checked(f"stop.{key}", value, Annotated[int, Within(1, 10**12)]) for key, value in stop.items()}
    if stage is not None and stage.model.is_coded:
        vary = _table("vary", vary, CODED_KINDS)
        lists = {key: _values(f"vary.{key}", values, CODED_KINDS[key]) for key, values in vary.items()}
        limits.require_within("vary: combinations", math.prod(map(len, lists.values())), MOST_POINTS)
        with naming("vary"):
            return Study(coded := CodedTrial(seed, stage), Stop(**stop), coded_points(coded, lists))
    vary, plugins = _named(_table("vary", vary, KINDS))
    usual = PAPER if stage is None else _defaults_of(stage)
    shared = {key: _values(f"vary.{key}", vary[key], KINDS[key]) if key in vary else [usual[key]] for key in usual}
    shared["snr_db"] = [float(value) for value in shared["snr_db"]]
    antennas = max(shared["stations"]) * max(count or 1 for count in shared["antennas"])
    require(antennas <= MOST_ANTENNAS, "vary.antennas", f"at most {MOST_ANTENNAS:,} over all stations", f"{antennas:,}")
    pilots, most = max(shared["pilots"]), min(shared["symbols"]) - 1
    require(pilots <= most, "vary.pilots", f"1 to {most}, to leave a data symbol", pilots)

    defaults = {
        name: {} if name == BOUND else _settings_of(METHODS.find(plugins.get(("method", name), name)))
        for name in shared["method"]
    }
    by_method = {key: _by_method(key, vary.get(key), defaults) for key in BY_METHOD}
    axes = [
        shared | {"method": [method]} | {key: values[method] for key, values in by_method.items() if method in values}
        for method in defaults
    ]
    if (count := sum(math.prod(map(len, part.values())) for part in axes)) > MOST_POINTS:
        raise InputError(f"vary: expected at most {MOST_POINTS:,} combinations, found {count:,}")
    points = [Point(**dict(zip(part, values, strict=True))) for part in axes for values in product(*part.values())]
    trial = Trial(seed, stage, plugins)
    with naming("vary"):
        for point in {replace(point, snr_db=0, topology=None) for point in points if stage is not None or plugins}:
            model = trial.staged(point).model
            if point.method != BOUND:
                resolve(trial.settings(point), model)
    notes = [
        f"{key} does not apply to {', '.join(others)}, and is left out there."
        for key in BY_METHOD
        if key in vary and (others := [method for method in defaults if key not in defaults[method]])
    ]
    return Study(trial, Stop(**stop), tuple(points), tuple(notes))


def _named(vary: dict[str, Any]) -> tuple[dict[str, Any], dict[tuple[str, str], Plugin]]:
    """`vary` with a name in place of each function, and those functions. Every name is looked up."""
    named, plugins = dict(vary), {}
    for key in REGISTRIES.keys() & vary.keys():
        named[key] = []
        for choice in vary[key] if isinstance(vary[key], list) else [vary[key]]:
            named[key].append(name := name_of(choice))
            if not isinstance(choice, str):
                plugins[key, name] = choice
                require(name != BOUND, f"vary.{key}", "a function with a name of its own", repr(name))
            try:
                if (key, name) != ("method", BOUND):
                    REGISTRIES[key].find(choice)
            except InputError as error:
                problem = str(error).removeprefix(f"--{key}")
                problem = problem.replace("one of ", f"one of {BOUND}, ") if key == "method" else problem
                raise InputError(f"vary.{key}{problem}") from None
    return named, plugins


def _defaults_of(stage: Stage) -> dict[str, Any]:
    """The values that a user's scenario gives to the keys of `PAPER`."""
    model, counts = stage.model, stage.setup.antenna_counts
    if model.pilots is None:
        raise InputError("scenario: expected symbols to count errors in, found a simulation of channel estimates")
    sizes = len(counts), counts[0] if len(set(counts)) == 1 else None, model.pilots.shape[-1], stage.length
    return dict(zip(PAPER, (default_method(model).name, stage.setup.snr_db, model.modulation, *sizes), strict=True))


def _settings_of(method: Method) -> dict[str, Any]:
    """The keys of `BY_METHOD` that apply to a method, with their defaults. A baseline's rounds stay fixed."""
    settings: dict[str, Any] = {
        key: value for key, value in {"bits": 0, "detector": None}.items() if key in method.flags
    }
    if method.graphs == "any":
        settings |= {"topology": "star"} | {key: method.flags[key] for key in {"rounds"} & method.flags.keys()}
    return settings | {"prior": None}


def _by_method(key: str, given: object, defaults: dict[str, dict[str, Any]]) -> dict[str, list[Any]]:
    """The values for each of the study's methods that has this setting."""
    name, values = f"vary.{key}", {method: [settings[key]] for method, settings in defaults.items() if key in settings}
    could = [method.name for method in METHODS.built_in.values() if key in _settings_of(method)]
    if key == "rounds" and isinstance(given, dict):
        for method, rounds in _table(name, given, list(dict.fromkeys([*could, *values]))).items():
            require(method in values, f"{name}.{method}", f"{method} in vary.method", ", ".join(defaults))
            values[method] = _values(f"{name}.{method}", rounds, KINDS[key])
    elif given is not None:
        require(values, name, f"{' or '.join(could)} in vary.method", ", ".join(defaults))
        values = dict.fromkeys(values, _values(name, given, KINDS[key]))
    return values


def _table(name: str, given: Any, keys: Collection[str]) -> dict[str, Any]:
    require(isinstance(given, dict), name, "a table", shown(given))
    for key in given:
        if key not in keys:
            require(key not in KINDS, name, f"keys among {', '.join(keys)}", f"{key!r}; it belongs under [vary]")
            raise InputError(f"{name}{': ' * bool(name)}{unknown_key(key, keys)}")
    return given


def _values(name: str, given: object, kind: Any) -> list[Any]:
    values = [checked(name, value, kind) for value in (given if isinstance(given, list) else [given])]
    require(values, name, "a value or a list of them", "an empty list")
    require(len(set(values)) == len(values), name, "each value once", shown(values))
    return values
