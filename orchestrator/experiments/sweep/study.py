"""A study file: its keys, and the points that they stand for."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from dsisd import limits
from dsisd.detection.detectors import NEAREST
from dsisd.errors import InputError, naming, require
from dsisd.files.text import parse_toml, read_text
from dsisd.methods.common.method import Method
from dsisd.methods.table import DETECTORS, DSISD, METHODS, PRIORS, default_method, resolve
from dsisd.model import Model
from dsisd.registry import Plugin, Registry, name_of
from dsisd.schema import Within, checked, one_of, require_format, unknown_key
from dsisd.settings import PROJECTIONS
from dsisd.simulation.setup import Antennas, Decibels, Modulation, Setup, Stations
from dsisd.simulation.stage import Stage, refuse_cell
from dsisd.validation import shown
from orchestrator.experiments.sweep.coded import CodedTrial, coded_points
from orchestrator.experiments.sweep.engine import Stop
from orchestrator.experiments.sweep.graphs import Edges, read_graphs
from orchestrator.experiments.sweep.point import BOUND, Point, Trial
from orchestrator.experiments.sweep.scenario import (
    FADING_KEYS,
    NO_CELLS,
    SIMULATE_KEYS,
    described,
    open_scenario,
    read_stage,
)

FORMAT = 1
MOST_POINTS = 10_000
MOST_SYMBOLS = 100_000
MOST_ANTENNAS = 4096  # of all stations together, at which a block of frames takes a third of a gigabyte
EARLIER_ROUNDS = 30  # the default of `dsisd` on any graph, in releases up to 0.3

Axes = dict[str, list[Any]]  # the values of each key, for one method


def _positive(value: float) -> float:
    require(value > 0, "", "a positive number", f"{value:g}")
    return value


Positive = Annotated[float, AfterValidator(_positive)]
# The keys of [vary], with the type of each value.
KINDS: dict[str, Any] = {
    "method": str,
    "snr_db": Decibels,
    "modulation": Modulation,
    "stations": Stations,
    "antennas": Antennas,
    "pilots": Annotated[int, Within(1, MOST_SYMBOLS - 1)],
    "topology": str,  # Each graph has been replaced with its label by then.
    "rounds": Annotated[int, Within(1, limits.ROUNDS)],
    "bits": Annotated[int, Within(0, 16)],
    "symbols": Annotated[int, Within(2, MOST_SYMBOLS)],
    "prior": str,
    "detector": str,
    "projection": Annotated[str, one_of(PROJECTIONS)],
    "rho_f": Positive,
    "rho_x": Positive,
    "ridge": Positive,
    "tolerance": Positive,
    "stale": Annotated[int, Within(0, 1000)],
    "loss": Annotated[float, Within(0, 0.9)],
    "slow": Annotated[float, Within(1, 100)],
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
BY_METHOD = tuple(key for key in KINDS if key not in PAPER)
# These keys have an effect only beside certain values of another.
NEEDS = {"ridge": "the ridge prior", "loss": "stale above 0", "slow": "stale above 0"}
STOP_DEFAULTS = {"bit_errors": 1000, "frames": 2000}


@dataclass(frozen=True)
class Study:
    trial: Trial | CodedTrial
    stop: Stop
    points: tuple[Point, ...]
    notes: tuple[str, ...] = ()  # on what is simulated, and on the settings that some of its methods do not have
    earlier_points: tuple[Point, ...] = ()  # what the same file stood for in releases up to 0.3


def load_study(path: Path, uncoded: bool = False) -> Study:
    with naming(str(path)):
        return parse_study(parse_toml(read_text(path)), path.parent, uncoded)


def parse_study(given: dict[str, Any], folder: Path = Path(), uncoded: bool = False) -> Study:
    require_format(given, FORMAT)
    _table("", given, ("format", "seed", "scenario", "simulate", "vary", "stop"))
    stage, notes = None, []
    if "scenario" in given:
        path = folder / checked("scenario", given["scenario"], str)
        scenario = open_scenario(path, uncoded)
        keys = FADING_KEYS if scenario.model.is_coded else SIMULATE_KEYS
        stage = read_stage(scenario, _table("simulate", given.get("simulate", {}), keys), folder)
        notes = [f"frames are simulated in the geometry and signal of {path}, with {described(stage)}."]
    elif "simulate" in given:
        raise InputError("simulate: expected a scenario with it, found none; `dsisd simulate DIR` writes the paper's")
    study = make_study(given.get("vary", {}), given.get("stop", {}), given.get("seed", 0), stage, folder)
    return replace(study, notes=(*notes, *study.notes))


def make_study(vary: Any, stop: Any, seed: Any, stage: Stage | None, folder: Path = Path()) -> Study:
    """Build a study from the tables of its file. In `vary`, a user's functions and graphs may stand beside names."""
    seed = checked("seed", seed, Annotated[int, Within(0, 2**63 - 1)])
    if stage is not None:
        refuse_cell(stage.model, NO_CELLS)
    keys = ("block_errors", "frames") if stage is not None and stage.model.is_coded else STOP_DEFAULTS
    stop = STOP_DEFAULTS | _table("stop", stop, keys)
    stop = {key: checked(f"stop.{key}", value, Annotated[int, Within(1, 10**12)]) for key, value in stop.items()}
    if stage is not None and stage.model.is_coded:
        vary, graphs = _labelled(_table("vary", vary, CODED_KINDS), stage, folder)
        lists = {key: _values(f"vary.{key}", values, CODED_KINDS[key]) for key, values in vary.items()}
        limits.require_within("vary: combinations", math.prod(map(len, lists.values())), MOST_POINTS)
        with naming("vary"):
            return Study(coded := CodedTrial(seed, stage, graphs=graphs), Stop(**stop), coded_points(coded, lists))
    vary, graphs = _labelled(_table("vary", vary, KINDS), stage, folder)
    vary, plugins = _named(vary)
    usual = PAPER if stage is None else _defaults_of(stage)
    shared = {key: _values(f"vary.{key}", vary[key], KINDS[key]) if key in vary else [usual[key]] for key in usual}
    shared["snr_db"] = [float(value) for value in shared["snr_db"]]
    antennas = max(shared["stations"]) * max(count or 1 for count in shared["antennas"])
    require(antennas <= MOST_ANTENNAS, "vary.antennas", f"at most {MOST_ANTENNAS:,} over all stations", f"{antennas:,}")
    pilots, most = max(shared["pilots"]), min(shared["symbols"]) - 1
    require(pilots <= most, "vary.pilots", f"1 to {most}, to leave a data symbol", pilots)

    trial = Trial(seed, stage, plugins, graphs)
    methods = {
        name: None if name == BOUND else METHODS.find(plugins.get(("method", name), name)) for name in shared["method"]
    }
    by_method = {key: _by_method(key, vary.get(key), methods) for key in BY_METHOD}
    axes = {
        name: shared | {"method": [name]} | {key: values[name] for key, values in by_method.items() if name in values}
        for name in methods
    }
    if (count := sum(math.prod(map(len, part.values())) for part in axes.values())) > MOST_POINTS:
        raise InputError(f"vary: expected at most {MOST_POINTS:,} combinations, found {count:,}")
    with naming("vary"):
        points = _points(trial, axes.values())
        earlier = _points(trial, _earlier_axes(axes, vary))
    for key in NEEDS.keys() & vary.keys():
        require(
            any(getattr(point, key) is not None for point in points), f"vary.{key}", f"{NEEDS[key]} with it", "none"
        )
    notes = [
        f"{key} does not apply to {', '.join(others)}, and is left out there."
        for key in BY_METHOD
        if key in vary and (others := [name for name in methods if name not in by_method[key]])
    ]
    return Study(trial, Stop(**stop), points, tuple(notes), earlier)


def _points(trial: Trial, axes: Iterable[Axes]) -> tuple[Point, ...]:
    """Check each combination as the solver would, and fill in its rounds. Those that would be the same are merged."""

    @cache
    def model(sizes: Point) -> Model:
        return trial.staged(sizes).model

    def completed(point: Point) -> Point:
        sizes = {key: getattr(point, key) for key in ("modulation", "stations", "antennas", "pilots", "symbols")}
        # The paper's scenario takes any sizes, and they do not change which settings are allowed.
        staged = model(Point(BOUND, 0) if trial.stage is None else Point(BOUND, 0, **sizes))
        if point.method == BOUND:
            return point
        if not point.stale:
            point = replace(point, loss=None, slow=None)
        if not PRIORS.find(trial.settings(point).prior).has_ridge:
            point = replace(point, ridge=None)
        settings = resolve(trial.settings(point), staged, on_star=point.topology in (None, "star"))
        return point if point.topology is None else replace(point, rounds=settings.rounds)

    combinations = (dict(zip(part, values, strict=True)) for part in axes for values in product(*part.values()))
    return tuple(dict.fromkeys(completed(Point(**combination)) for combination in combinations))


def _earlier_axes(axes: dict[str, Axes], vary: dict[str, Any]) -> list[Axes]:
    """In releases up to 0.3, `dsisd` had no bits, one detector and one default for its rounds."""
    if DSISD.name not in axes:
        return []
    ours = axes[DSISD.name] | {"rounds": [rounds or EARLIER_ROUNDS for rounds in axes[DSISD.name]["rounds"]]}
    for key, value in {"bits": None, "detector": NEAREST.name}.items():
        # Those releases refused a key that no other method had, so such a key was added since, and must count.
        if key not in vary or any(key in part for name, part in axes.items() if name != DSISD.name):
            ours[key] = [value]
    return list((axes | {DSISD.name: ours}).values())


def _labelled(vary: dict[str, Any], stage: Stage | None, folder: Path) -> tuple[dict[str, Any], dict[str, Edges]]:
    """`vary` with a label in place of each graph, and the edges of the user's graphs."""
    if "topology" not in vary:
        return vary, {}
    usual = PAPER["stations"] if stage is None else len(stage.model.names)
    counts = _values("vary.stations", vary.get("stations", usual), KINDS["stations"])
    names = (stage or Stage.of(Setup(stations=max(counts)))).model.names
    labels, graphs = read_graphs(vary["topology"], folder, [names[:count] for count in counts])
    return vary | {"topology": labels}, graphs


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


def _has(method: Method | None, key: str) -> bool:
    """Whether a key of `BY_METHOD` applies to a method. None is the bound, and a baseline's rounds stay fixed."""
    if method is None:
        return False
    if key == "topology":
        return method.graphs == "any"
    return key in ("prior", "ridge") or (key in method.flags and (key != "rounds" or method.graphs == "any"))


def _by_method(key: str, given: object, methods: dict[str, Method | None]) -> dict[str, list[Any]]:
    """The values for each of the study's methods that has this setting. None leaves it to the solver."""
    name, default = f"vary.{key}", {"topology": "star", "bits": 0}.get(key)
    values: dict[str, list[Any]] = {each: [default] for each, method in methods.items() if _has(method, key)}
    could = [method.name for method in METHODS.built_in.values() if _has(method, key)]
    if key == "rounds" and isinstance(given, dict):
        for each, rounds in _table(name, given, list(dict.fromkeys([*could, *values]))).items():
            require(each in values, f"{name}.{each}", f"{each} in vary.method", ", ".join(methods))
            values[each] = _values(f"{name}.{each}", rounds, KINDS[key])
    elif given is not None:
        require(values, name, f"{' or '.join(could)} in vary.method", ", ".join(methods))
        values = dict.fromkeys(values, listed := _values(name, given, KINDS[key]))
        if key == "detector" and NEAREST.name in listed:
            soft = [each for each, method in methods.items() if method and method.has_soft_symbols]
            require(soft, name, f"{DSISD.name} in vary.method for {NEAREST.name}", ", ".join(methods))
            others = [each for each in listed if each != NEAREST.name] or [default]
            values = {each: listed if each in soft else others for each in values}
    return values


def _table(name: str, given: Any, keys: Collection[str]) -> dict[str, Any]:
    require(isinstance(given, dict), name, "a table", shown(given))
    for key in given:
        if key not in keys:
            require(
                name == "vary" or key not in KINDS,
                name,
                f"keys among {', '.join(keys)}",
                f"{key!r}; it belongs under [vary]",
            )
            raise InputError(f"{name}{': ' * bool(name)}{unknown_key(key, keys)}")
    return given


def _values(name: str, given: object, kind: Any) -> list[Any]:
    values = [checked(name, value, kind) for value in (given if isinstance(given, list) else [given])]
    require(values, name, "a value or a list of them", "an empty list")
    require(len(set(values)) == len(values), name, "each value once", shown(values))
    return values
