"""What every part of the report is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dsisd.settings import Settings
from orchestrator.experiments import charts
from orchestrator.experiments.sweep.engine import Stop, advance
from orchestrator.experiments.sweep.point import Point, Totals, Trial
from orchestrator.experiments.workers import Workers

SEED = 2022
WAVELENGTH = 0.125  # metres, as the paper rounds it
PAPER_ROUNDS = 30
AS_IN_PAPER = Settings("dsisd", PAPER_ROUNDS, detector="nearest")  # The paper rounds to the nearest point.


@dataclass(frozen=True)
class Effort:
    """How much is measured. The rules are the same at any effort."""

    name: str
    frames: int  # behind each median and each point spread
    stop: Stop  # of each point on an error-rate curve
    snr_step: int
    stations: tuple[int, ...]


class Lab:
    def __init__(self, effort: Effort, workers: Workers, on_progress: Callable[[float], None]) -> None:
        self.effort, self.executor, self.on_progress = effort, workers.executor, on_progress
        self._workers = workers
        self._counted: dict[Point, Totals] = {}

    def count(self, points: Sequence[Point], stop: Stop | None = None) -> list[Totals]:
        """A sweep of these points. One that an earlier section counted is not counted again."""
        stop = stop or self.effort.stop
        totals = {point: self._counted.get(point, Totals()) for point in points}
        for _ in advance(totals, Trial(SEED), stop, self._workers):
            self.on_progress(sum(map(stop.progress, totals.values())) / len(totals))
        self._counted |= totals
        return [totals[point] for point in points]


@dataclass(frozen=True)
class Claim:
    name: str
    paper: str
    ours: str
    rule: str
    holds: bool

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "fails"


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A figure, and the numbers in it. They become NAME.png and NAME.csv."""

    name: str
    figure: Figure
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str

    @classmethod
    def chart(cls, name: str, title: str, panels: Sequence[charts.Panel], caption: str) -> "Exhibit":
        return cls(name, charts.draw(title, panels), charts.COLUMNS, list(charts.table(panels)), caption)


@dataclass(frozen=True, eq=False)
class Section:
    """Text is plain, with `code` between backticks."""

    title: str
    paragraphs: Sequence[str]
    exhibits: Sequence[Exhibit]
    claims: Sequence[Claim] = ()


def slope(x: ArrayLike, y: ArrayLike) -> float:
    """The power p of the least-squares fit y = c·x^p."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])
