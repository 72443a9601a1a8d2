"""What a run does when a check returns a cure: it applies the cure, or refuses the scenario."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dsisd.diagnostics.cures import REMEDIES, Stated, cured
from dsisd.diagnostics.evidence import Site
from dsisd.diagnostics.finding import Cure, Finding, worded
from dsisd.diagnostics.table import examine, unexplained
from dsisd.errors import InputError, coded
from dsisd.model import Model
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally

DECIDING_FRAMES = 256  # a run on files is refused once most of so many frames, or of all, contradict its scenario
STARTUP_FRAMES = 16  # a live run can be refused until it has a reliable frame, or so many frames with a signal
MOST_CHANGES = 8  # limits the changes of one key at one station, for a fault that comes and goes


class Curing:
    """`model` is the scenario with the cures in `applied`. `stored` is the tally of a run that is resumed."""

    def __init__(self, model: Model, stated: Stated, live: bool = False, stored: Tally | None = None) -> None:
        stored = stored or Tally()
        self.model, self._stated, self._live = model, stated.completed(model), live
        self.applied: list[dict[str, Any]] = list(stored.cures)
        for each in self.applied:
            cure = Cure.of(each["key"], each["value"])
            self.model = cured(self.model, cure, each["stations"], self._stated) or self.model
        self.is_simulated, self.batches = stated.is_simulated, 0
        self._failed: dict[tuple[Cure, tuple[str, ...]], list[int]] = {}  # the batches in which each cure failed
        self._has_frames = stored.frames > 0
        self._may_refuse = stored.is_empty and not stated.is_simulated
        self._heard, self._reliable, self._contradicting = 0, 0, Counter[Cure]()
        for finding in examine(Site(model, {})) if self._may_refuse else ():
            _refuse(finding)

    def treat(self, chunk: Chunk, solve: Callable[[Model], Chunk], total: int | None = None) -> Chunk:
        """Return the batch as solved with every cure that helps it.

        `solve` solves it again, and `total` is the run's frames. Raises InputError if they contradict the scenario.
        """
        self.batches += 1
        while not self.is_simulated and (better := self._improve(chunk, solve)) is not None:
            chunk = better
        chunk.cures = list(self.applied)
        self._has_frames |= _fixes_tones(chunk)
        if self._may_refuse:
            self._judge(chunk, total)
        return chunk

    def _improve(self, chunk: Chunk, solve: Callable[[Model], Chunk]) -> Chunk | None:
        for code, cure, stations in self._candidates(unexplained(chunk.findings)):
            if (model := cured(self.model, cure, stations, self._stated)) is None:
                continue
            trial = solve(model)
            self._failed.setdefault((cure, stations), []).append(self.batches)
            if self._is_better(trial, chunk, code, cure):
                self.model, self._failed = model, {}
                self.applied.append(
                    {"code": code, "key": cure.key, "value": json.loads(cure.value), "stations": list(stations)}
                )
                return trial
        return None

    def _is_better(self, trial: Chunk, chunk: Chunk, code: str, cure: Cure) -> bool:
        gained = trial.arrays["reliable"].sum() - chunk.arrays["reliable"].sum()
        if gained < 0 or _affected(trial, code) >= _affected(chunk, code):
            return False
        # Where a second fault spoils the same frames, it is enough that this one's cure brings it to light.
        return gained > 0 or not REMEDIES[cure.key].hides_fault or any(self._candidates(unexplained(trial.findings)))

    def _candidates(self, findings: Sequence[Finding]) -> Iterator[tuple[str, Cure, tuple[str, ...]]]:
        """Yield each cure with the stations that ask for it. Every station's first choice precedes any second."""
        choices = [(len(each.cures) - at, each.code, cure) for each in findings for at, cure in enumerate(each.cures)]
        codes = [each.code for each in findings]
        for _, code, cure in sorted(choices, key=lambda choice: (codes.index(choice[1]), -choice[0])):
            asking = {each.station for each in findings if cure in each.cures}
            stations = tuple(name for name in self.model.names if asking & {name, ""})
            if cure.key in REMEDIES and self._is_due(cure, stations) and not self._is_too_late(cure, stations):
                yield code, cure, stations

    def _is_due(self, cure: Cure, stations: tuple[str, ...]) -> bool:
        """A cure fails in a batch that has its fault only in part, so it is tried again after 1, 2, 4, … batches."""
        failures = self._failed.get((cure, stations))
        return not failures or self.batches >= failures[-1] + 2 ** (len(failures) - 1)

    def _is_too_late(self, cure: Cure, stations: Sequence[str]) -> bool:
        """Once frames are stored, the subcarriers stay as they are, and a key changes again only to undo a cure."""
        changes = sum(
            each["key"] == cure.key and not set(stations).isdisjoint(each["stations"]) for each in self.applied
        )
        remedy = REMEDIES[cure.key]
        if self._has_frames and not remedy.undone:
            return remedy.changes_tones or changes > 0
        return changes >= MOST_CHANGES

    def _judge(self, chunk: Chunk, total: int | None) -> None:
        self._heard += int(chunk.arrays["heard"].any(axis=1).sum())
        self._reliable += int(chunk.arrays["reliable"].sum())
        for finding in unexplained(chunk.findings):
            if finding.frames:
                self._contradicting.update(dict.fromkeys(finding.cures, len(finding.frames)))
                most = max((self._contradicting[cure] for cure in finding.cures), default=0)
                if 2 * most > max(self._heard, min(total or 0, DECIDING_FRAMES)):
                    _refuse(finding)
            elif not self._reliable:
                _refuse(finding)
        # A live capture cannot be made again, so once it has begun, nothing that it holds may end it.
        self._may_refuse = not (self._live and (self._reliable or self._heard >= STARTUP_FRAMES))


def _fixes_tones(chunk: Chunk) -> bool:
    """Whether later batches must have this one's subcarriers: it has a signal, or arrays with a subcarrier axis."""
    has_tones = "symbols" in chunk.arrays or "channels_0" in chunk.arrays
    return has_tones or bool(chunk.arrays["heard"].any())


def _affected(chunk: Chunk, code: str) -> int:
    """How many frames a fault is found in, summed over the stations."""
    frames = len(chunk.arrays["reliable"])
    return sum(len(finding.frames) or frames for finding in chunk.findings if finding.code == code)


def _refuse(finding: Finding) -> None:
    """Raise InputError if the finding corrects a key that only the user may change."""
    if any(cure.key not in REMEDIES for cure in finding.cures):
        raise InputError(coded(worded([finding])[0], finding.code))
