"""`sweep.json`: what a sweep has counted so far, and the study that it belongs to."""

import json
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter

from dsisd import __version__
from dsisd.detection.detectors import NEAREST
from dsisd.errors import InputError
from dsisd.files.manifest import read_manifest, stamp, update_manifest
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from dsisd.methods.table import DSISD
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
    graphs: dict[str, str] = field(default_factory=dict)  # the fingerprint of each of a user's graphs, by label


class Store:
    """The counts in a folder's sweep.json. Counts that come from another study are refused.

    If an earlier release began counting `dsisd`, `study` has the points that its file stood for then.
    """

    def __init__(self, folder: Path, study: Study) -> None:
        self._path = folder / FILE_NAME
        stored = _read(self._path)
        counted = {} if stored is None else {_migrated(entry.point): entry.totals for entry in stored.points}
        self.is_earlier = any(map(_is_earlier, counted))
        self.study = replace(study, points=study.earlier_points or study.points) if self.is_earlier else study
        if stored and (change := _difference(stored, counted.keys(), self.study)):
            raise InputError(
                f"{folder} holds the results of another study: {change}. Choose another --out, or delete {FILE_NAME}"
            )
        self.totals = dict.fromkeys(self.study.points, Totals()) | counted
        self.versions = stored.dsisd_versions if stored else []
        self._read_stamp = stamp(self._path) if stored else None

    @property
    def frames(self) -> int:
        return sum(totals.frames for totals in self.totals.values())

    def save(self, guard: Guard = DEFAULT_GUARD) -> None:
        study, versions = self.study, list(dict.fromkeys([*self.versions, __version__]))
        entries = [_Entry(*pair) for pair in self.totals.items()]
        document = _Document(
            FORMAT_VERSION, versions, study.trial.seed, study.stop, entries, _digests(study)[0], _graph_digests(study)
        )
        with guard.writing(self._path) as temporary:
            temporary.write_text(json.dumps(asdict(document)) + "\n")
            if self._read_stamp and FILE_NAME not in read_manifest(self._path.parent):
                # Early releases kept no manifest. All their counts are in the new file, so theirs may be replaced.
                update_manifest(self._path.parent, {FILE_NAME: [self._read_stamp]})


def counts_symbols(folder: Path) -> bool:
    """Whether the folder holds a sweep of uncoded symbols. Releases up to 0.3 made one from a coded stream too."""
    stored = _read(folder / FILE_NAME)
    return stored is not None and any(entry.point.modulation for entry in stored.points)


def _is_earlier(point: Point) -> bool:
    """Only releases up to 0.3 gave `dsisd` no bits. A resumed point keeps that mark, for the next resume."""
    return point.method == DSISD.name and point.bits is None


def _migrated(point: Point) -> Point:
    return replace(point, detector=NEAREST.name) if _is_earlier(point) else point


def _graph_digests(study: Study) -> dict[str, str]:
    return {label: fingerprint(edges) for label, edges in study.trial.graphs.items()}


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


def _difference(stored: _Document, old: Collection[Point], study: Study) -> str | None:
    """The first key that has changed. The order of a list's values does not matter."""
    if stored.scenario not in _digests(study):
        return "the scenario, or what is simulated in it, has changed"
    pairs: dict[str, tuple[object, object]] = {"seed": (stored.seed, study.trial.seed)}
    pairs |= {f"stop.{key}": (value, getattr(study.stop, key)) for key, value in asdict(stored.stop).items()}
    # The default rounds follow other keys, so those are named first.
    for key in sorted((*KINDS, "mcs"), key=lambda key: key == "rounds"):
        was, now = (sorted({getattr(point, key) for point in points} - {None}) for points in (old, study.points))
        pairs[f"vary.{key}"] = was, now
    for key, (before, after) in pairs.items():
        if before != after:
            return f"{key} was {before}, and is now {after}"
    for label, digest in _graph_digests(study).items():
        if stored.graphs.get(label) != digest:
            return f"the graph {label} has other edges"
    return None if set(old) == set(study.points) else "a key of vary has changed for a method"
