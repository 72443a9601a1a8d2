"""A study file: its keys, and the points that they stand for."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any

from dsisd import limits
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.errors import InputError, naming
from dsisd.files.text import parse_toml, read_text
from dsisd.methods.common.method import Method
from dsisd.methods.table import DETECTORS, METHODS, PRIORS, default_method, resolve
from dsisd.registry import Plugin, Registry, name_of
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

Kind = tuple[str, Callable[[Any], bool]]  # what is expected, and the test of it


def _whole(least: int, most: int) -> Kind:
    return f"a whole number from {least} to {most:,}", lambda value: type(value) is int and least <= value <= most


def _one_of(choices: Collection[str]) -> Kind:
    return f"one of {', '.join(choices)}", lambda value: isinstance(value, str) and value in choices


_NAME: Kind = "a name", lambda value: isinstance(value, str)
KINDS: dict[str, Kind] = {
    "method": _NAME,
    "snr_db": ("a number from -200 to 200", lambda value: type(value) in (int, float) and abs(value) <= 200),
    "modulation": _one_of(BITS_PER_SYMBOL),
    "stations": _whole(1, limits.STATIONS),
    "antennas": _whole(1, limits.STATION_ANTENNAS),
    "pilots": _whole(1, MOST_SYMBOLS - 1),
    "topology": _one_of(NAMED),
    "rounds": _whole(1, limits.ROUNDS),
    "bits": _whole(0, 16),
    "symbols": _whole(2, MOST_SYMBOLS),
    "prior": _NAME,
    "detector": _NAME,
}
CODED_KINDS = {key: KINDS[key] for key in ("snr_db", "stations", "antennas", "topology", "bits")}
CODED_KINDS |= {"method": _one_of(("weighted", BOUND)), "mcs": _whole(0, 31)}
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
    # The version comes first: a newer file's other keys would only mislead.
    if type(version := given.get("format")) is not int or version != FORMAT:
        found = "no such key" if version is None else shown(version)
        raise InputError(f"format: expected {FORMAT}, the only format version that this release reads, found {found}")
    _table("", given, ("format", "seed", "scenario", "simulate", "vary", "stop"))
    stage, notes = None, []
    if "scenario" in given:
        path = folder / _value("scenario", given["scenario"], ("a path", lambda value: isinstance(value, str)))
        scenario = load_scenario(path)
        keys = FADING_KEYS if scenario.model.is_coded else SIMULATE_KEYS
        stage = read_stage(scenario, _table("simulate", given.get("simulate", {}), keys), folder)
        notes = [f"frames are simulated in the geometry and signal of {path}, with {described(stage)}."]
    elif "simulate" in given:
        raise InputError("simulate: expected a scenario with it, found none; `dsisd simulate DIR` writes the paper's")
    study = make_study(given.get("vary", {}), given.get("stop", {}), given.get("seed", 0), stage)
    return replace(study, notes=(*notes, *study.notes))


def make_study(vary: Any, stop: Any, seed: Any, stage: Stage | None) -> Study:
    """From the tables of a study file. In `vary`, a user's functions may stand beside names."""
    seed = _value("seed", seed, _whole(0, 2**63 - 1))
    keys = ("block_errors", "frames") if stage is not None and stage.model.is_coded else STOP_DEFAULTS
    stop = STOP_DEFAULTS | _table("stop", stop, keys)
    stop = {key: _value(f"stop.{key}", value, _whole(1, 10**12)) for key, value in stop.items()}
    if stage is not None and stage.model.is_coded:
        vary = _table("vary", vary, CODED_KINDS)
        lists = {key: _values(f"vary.{key}", values, CODED_KINDS[key]) for key, values in vary.items()}
        limits.require_within("vary: combinations", math.prod(map(len, lists.values())), MOST_POINTS)
        with naming("vary"):
            return Study(coded := CodedTrial(seed, stage), Stop(**stop), coded_points(coded, lists))
    vary, own = _named(_table("vary", vary, KINDS))
    usual = PAPER if stage is None else _as_staged(stage)
    shared = {key: _values(f"vary.{key}", vary[key], KINDS[key]) if key in vary else [usual[key]] for key in usual}
    shared["snr_db"] = [float(value) for value in shared["snr_db"]]
    if (antennas := max(shared["stations"]) * max(count or 1 for count in shared["antennas"])) > MOST_ANTENNAS:
        raise InputError(f"vary.antennas: expected at most {MOST_ANTENNAS:,} over all stations, found {antennas:,}")
    if max(shared["pilots"]) > (most := min(shared["symbols"]) - 1):
        raise InputError(f"vary.pilots: expected 1 to {most}, to leave a data symbol, found {max(shared['pilots'])}")

    has = {
        name: {} if name == BOUND else _settings_of(METHODS.find(own.get(("method", name), name)))
        for name in shared["method"]
    }
    by_method = {key: _by_method(key, vary.get(key), has) for key in BY_METHOD}
    axes = [
        shared | {"method": [method]} | {key: values[method] for key, values in by_method.items() if method in values}
        for method in has
    ]
    if (count := sum(math.prod(map(len, part.values())) for part in axes)) > MOST_POINTS:
        raise InputError(f"vary: expected at most {MOST_POINTS:,} combinations, found {count:,}")
    points = [Point(**dict(zip(part, values, strict=True))) for part in axes for values in product(*part.values())]
    trial = Trial(seed, stage, own)
    with naming("vary"):
        for point in {replace(point, snr_db=0, topology=None) for point in points if stage is not None or own}:
            model = trial.staged(point).model
            if point.method != BOUND:
                resolve(trial.settings(point), model)
    notes = [
        f"{key} does not apply to {', '.join(others)}, and is left out there."
        for key in BY_METHOD
        if key in vary and (others := [method for method in has if key not in has[method]])
    ]
    return Study(trial, Stop(**stop), tuple(points), tuple(notes))


def _named(vary: dict[str, Any]) -> tuple[dict[str, Any], dict[tuple[str, str], Plugin]]:
    """`vary` with a name in place of each function, and those functions. Every name is looked up."""
    named, own = dict(vary), {}
    for key in REGISTRIES.keys() & vary.keys():
        named[key] = []
        for choice in vary[key] if isinstance(vary[key], list) else [vary[key]]:
            named[key].append(name := name_of(choice))
            if not isinstance(choice, str):
                own[key, name] = choice
                if name == BOUND:
                    raise InputError(f"vary.{key}: expected a function with a name of its own, found {name!r}")
            try:
                if (key, name) != ("method", BOUND):
                    REGISTRIES[key].find(choice)
            except InputError as error:
                problem = (
                    str(error).removeprefix(f"--{key}").replace("one of ", "one of " + f"{BOUND}, " * (key == "method"))
                )
                raise InputError(f"vary.{key}{problem}") from None
    return named, own


def _as_staged(stage: Stage) -> dict[str, Any]:
    model, counts = stage.model, stage.setup.antenna_counts
    if model.pilots is None:
        raise InputError("scenario: expected symbols to count errors in, found a simulation of channel estimates")
    sizes = len(counts), counts[0] if len(set(counts)) == 1 else None, model.pilots.shape[-1], stage.length
    return dict(zip(PAPER, (default_method(model).name, stage.setup.snr_db, model.modulation, *sizes), strict=True))


def _settings_of(method: Method) -> dict[str, Any]:
    """Those of BY_METHOD that a study varies for a method, with their defaults. A baseline's rounds stay fixed."""
    settings: dict[str, Any] = {
        key: value for key, value in {"bits": 0, "detector": None}.items() if key in method.flags
    }
    if method.graphs == "any":
        settings |= {"topology": "star"} | {key: method.flags[key] for key in {"rounds"} & method.flags.keys()}
    return settings | {"prior": None}


def _by_method(key: str, given: object, has: dict[str, dict[str, Any]]) -> dict[str, list[Any]]:
    """The values for each of the study's methods that has this setting."""
    name, values = f"vary.{key}", {method: [settings[key]] for method, settings in has.items() if key in settings}
    could = [method.name for method in METHODS.built_in.values() if key in _settings_of(method)]
    if key == "rounds" and isinstance(given, dict):
        for method, rounds in _table(name, given, list(dict.fromkeys([*could, *values]))).items():
            if method not in values:
                raise InputError(f"{name}.{method}: expected {method} in vary.method, found {', '.join(has)}")
            values[method] = _values(f"{name}.{method}", rounds, KINDS[key])
    elif given is not None:
        if not values:
            raise InputError(f"{name}: expected {' or '.join(could)} in vary.method, found {', '.join(has)}")
        values = dict.fromkeys(values, _values(name, given, KINDS[key]))
    return values


def _table(name: str, given: object, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{name}: expected a table, found {shown(given)}")
    for key in given:
        if key not in keys:
            close = get_close_matches(str(key).lower(), keys, n=1, cutoff=0.5)
            hint = "; it belongs under [vary]" if key in KINDS else f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{name}{': ' * bool(name)}expected keys among {', '.join(keys)}, found {key!r}{hint}")
    return given


def _values(name: str, given: object, kind: Kind) -> list[Any]:
    values = [_value(name, value, kind) for value in (given if isinstance(given, list) else [given])]
    if not values:
        raise InputError(f"{name}: expected a value or a list of them, found an empty list")
    if len(set(values)) < len(values):
        raise InputError(f"{name}: expected each value once, found {shown(values)}")
    return values


def _value(name: str, given: Any, kind: Kind) -> Any:
    expected, accepts = kind
    if not accepts(given):
        raise InputError(f"{name}: expected {expected}, found {shown(given)}")
    return given
