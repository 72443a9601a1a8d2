"""`sweep.json`: what a sweep has counted so far, and the study that it belongs to."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from dsisd import __version__
from dsisd.errors import InputError
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from dsisd.simulation import Setup
from orchestrator.experiments.sweep.engine import Stop
from orchestrator.experiments.sweep.point import Point, Totals
from orchestrator.experiments.sweep.study import KINDS, Study
from orchestrator.job import migration
from orchestrator.job.fingerprint import fingerprint, short_hash

FORMAT_VERSION = 1
FILE_NAME = "sweep.json"


@dataclass(frozen=True)
class _Entry:
    point: Point
    totals: Totals


@dataclass(frozen=True)
class _Document:
    format_version: int
    dsisd_versions: list[str]  # every release that has added frames
    seed: int
    stop: Stop
    points: list[_Entry]
    scenario: str | None = None  # the fingerprint of a user's scenario, or None for the paper's


class Store:
    """The counts in a folder's sweep.json. Counts that come from another study are refused."""

    def __init__(self, folder: Path, study: Study) -> None:
        self._path, self._study = folder / FILE_NAME, study
        self.totals = dict.fromkeys(study.points, Totals())
        self.versions: list[str] = []
        if stored := _read(self._path):
            if change := _difference(stored, study):
                raise InputError(
                    f"{folder} holds the results of another study: {change}. Choose another --out, or delete"
                    f" {FILE_NAME}"
                )
            self.totals |= {entry.point: entry.totals for entry in stored.points}
            self.versions = stored.dsisd_versions

    @property
    def frames(self) -> int:
        return sum(totals.frames for totals in self.totals.values())

    def save(self, guard: Guard = DEFAULT_GUARD) -> None:
        versions = list(dict.fromkeys([*self.versions, __version__]))
        entries = [_Entry(*pair) for pair in self.totals.items()]
        document = _Document(
            FORMAT_VERSION, versions, self._study.trial.seed, self._study.stop, entries, _digests(self._study)[0]
        )
        with guard.writing(self._path) as temporary:
            temporary.write_text(json.dumps(asdict(document)) + "\n")


def _digests(study: Study) -> tuple[str | None, ...]:
    """The fingerprint to store, and the one that earlier releases stored."""
    if study.trial.stage is None:
        return (None,)
    # The study sets these three itself, so they are no part of the scenario.
    stage = study.trial.stage.with_setup(snr_db=Setup.snr_db, frames=Setup.frames, seed=Setup.seed)
    return fingerprint(stage), short_hash(migration.stage_bytes(stage))


def _read(path: Path) -> _Document | None:
    """The stored sweep, listed in a manifest or not. Any other file is left for `save` to move aside."""
    try:
        given = json.loads(path.read_bytes())
        version = given["format_version"]
        if version == FORMAT_VERSION:
            return TypeAdapter(_Document).validate_python(given)
    except (OSError, ValueError, TypeError, KeyError):
        return None
    raise InputError(f"{path}: format_version: expected {FORMAT_VERSION}, found {version!r}; a later release wrote it")


def _difference(stored: _Document, study: Study) -> str | None:
    """The first key that has changed. The order of a list's values does not matter."""
    if stored.scenario not in _digests(study):
        return "the scenario, or what is simulated in it, has changed"
    pairs: dict[str, tuple[object, object]] = {"seed": (stored.seed, study.trial.seed)}
    pairs |= {f"stop.{key}": (value, getattr(study.stop, key)) for key, value in asdict(stored.stop).items()}
    old = [entry.point for entry in stored.points]
    for key in (*KINDS, "mcs"):
        was, now = (sorted({getattr(point, key) for point in points} - {None}) for points in (old, study.points))
        pairs[f"vary.{key}"] = was, now
    for key, (before, after) in pairs.items():
        if before != after:
            return f"{key} was {before}, and is now {after}"
    return None if set(old) == set(study.points) else "vary.rounds has changed for a method"
