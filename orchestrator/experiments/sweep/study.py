"""A study file: its keys, and the points that they stand for."""

import math
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any

from dsisd import limits
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.errors import InputError
from dsisd.files.stored import naming
from dsisd.files.text import read_text
from dsisd.methods.table import DSISD, METHODS, WEIGHTED
from orchestrator.experiments.sweep.engine import Stop
from orchestrator.experiments.sweep.point import BOUND, Point
from orchestrator.job.topology import NAMED
from orchestrator.simulation import Setup

FORMAT = 1
MOST_POINTS = 10_000
MOST_ANTENNAS = 4096  # of all stations together, at which a block of frames takes a third of a gigabyte

Kind = tuple[str, Callable[[Any], bool]]  # what is expected, and the test of it


def _whole(least: int, most: int) -> Kind:
    return f"a whole number from {least} to {most:,}", lambda value: type(value) is int and least <= value <= most


def _one_of(choices: Collection[str]) -> Kind:
    return f"one of {', '.join(choices)}", lambda value: isinstance(value, str) and value in choices


KINDS: dict[str, Kind] = {
    "method": _one_of((*METHODS.built_in, BOUND)),
    "snr_db": ("a number from -200 to 200", lambda value: type(value) in (int, float) and abs(value) <= 200),
    "modulation": _one_of(BITS_PER_SYMBOL),
    "stations": _whole(1, limits.STATIONS),
    "antennas": _whole(1, limits.STATION_ANTENNAS),
    "pilots": _whole(1, Setup.symbols - 1),
    "topology": _one_of(NAMED),
    "rounds": _whole(1, limits.ROUNDS),
    "bits": _whole(0, 16),
}
# A study file's meaning must not move with the simulator's defaults.
SHARED_DEFAULTS = {"method": "dsisd", "snr_db": 10.0, "modulation": "bpsk", "stations": 3, "antennas": 8, "pilots": 4}
# The settings that only some methods have, with each one's default.
METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "topology": {"dsisd": "star", "weighted": "star"},
    "rounds": {"dsisd": DSISD.flags["rounds"], "weighted": WEIGHTED.flags["rounds"]},
    "bits": {"weighted": 0},
}
STOP_DEFAULTS = {"bit_errors": 1000, "frames": 2000}


@dataclass(frozen=True)
class Study:
    seed: int
    stop: Stop
    points: tuple[Point, ...]
    notes: tuple[str, ...] = ()  # on the settings that some of its methods do not have


def load_study(path: Path) -> Study:
    with naming(str(path)):
        text = read_text(path)
        try:
            given = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"expected TOML, found an error: {error}") from None
        return parse_study(given)


def parse_study(given: dict[str, Any]) -> Study:
    # The version comes first: a newer file's other keys would only mislead.
    if type(version := given.get("format")) is not int or version != FORMAT:
        found = "no such key" if version is None else _shown(version)
        raise InputError(f"format: expected {FORMAT}, the only format version that this release reads, found {found}")
    _table("", given, ("format", "seed", "vary", "stop"))
    seed = _value("seed", given.get("seed", 0), _whole(0, 2**63 - 1))
    stop = STOP_DEFAULTS | _table("stop", given.get("stop", {}), STOP_DEFAULTS)
    stop = {key: _value(f"stop.{key}", value, _whole(1, 10**12)) for key, value in stop.items()}
    vary = _table("vary", given.get("vary", {}), KINDS)

    shared = {key: _values(f"vary.{key}", vary.get(key, usual), KINDS[key]) for key, usual in SHARED_DEFAULTS.items()}
    shared["snr_db"] = [float(value) for value in shared["snr_db"]]
    if (antennas := max(shared["stations"]) * max(shared["antennas"])) > MOST_ANTENNAS:
        raise InputError(f"vary.antennas: expected at most {MOST_ANTENNAS:,} over all stations, found {antennas:,}")
    methods = shared["method"]
    own = {key: _by_method(key, vary.get(key), methods) for key in METHOD_DEFAULTS}
    axes = [
        shared | {"method": [method]} | {key: values[method] for key, values in own.items() if method in values}
        for method in methods
    ]
    if (count := sum(math.prod(map(len, part.values())) for part in axes)) > MOST_POINTS:
        raise InputError(f"vary: expected at most {MOST_POINTS:,} combinations, found {count:,}")
    points = [Point(**dict(zip(part, values, strict=True))) for part in axes for values in product(*part.values())]
    notes = [
        f"{key} does not apply to {', '.join(others)}, and is left out there."
        for key in METHOD_DEFAULTS
        if key in vary and (others := [method for method in methods if method not in METHOD_DEFAULTS[key]])
    ]
    return Study(seed, Stop(**stop), tuple(points), tuple(notes))


def _by_method(key: str, given: object, methods: list[str]) -> dict[str, list[Any]]:
    """The values for each of the study's methods that has this setting."""
    defaults, name = METHOD_DEFAULTS[key], f"vary.{key}"
    values = {method: [usual] for method, usual in defaults.items() if method in methods}
    if key == "rounds" and isinstance(given, dict):
        for method, rounds in _table(name, given, defaults).items():
            if method not in methods:
                raise InputError(f"{name}.{method}: expected {method} in vary.method, found {', '.join(methods)}")
            values[method] = _values(f"{name}.{method}", rounds, KINDS[key])
    elif given is not None:
        if not values:
            raise InputError(f"{name}: expected {' or '.join(defaults)} in vary.method, found {', '.join(methods)}")
        values = dict.fromkeys(values, _values(name, given, KINDS[key]))
    return values


def _table(name: str, given: object, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{name}: expected a table, found {_shown(given)}")
    for key in given:
        if key not in keys:
            close = get_close_matches(key.lower(), keys, n=1, cutoff=0.5)
            hint = "; it belongs under [vary]" if key in KINDS else f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{name}{': ' * bool(name)}expected keys among {', '.join(keys)}, found {key!r}{hint}")
    return given


def _values(name: str, given: object, kind: Kind) -> list[Any]:
    values = [_value(name, value, kind) for value in (given if isinstance(given, list) else [given])]
    if not values:
        raise InputError(f"{name}: expected a value or a list of them, found an empty list")
    if len(set(values)) < len(values):
        raise InputError(f"{name}: expected each value once, found {_shown(values)}")
    return values


def _value(name: str, given: Any, kind: Kind) -> Any:
    expected, accepts = kind
    if not accepts(given):
        raise InputError(f"{name}: expected {expected}, found {_shown(given)}")
    return given


def _shown(value: object) -> str:
    text = "a table" if isinstance(value, dict) else str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:60]}…"
