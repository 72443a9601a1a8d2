"""A study of a coded waveform, which counts the blocks or packets that fail."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from dsisd.diagnostics.cures import SIMULATED
from dsisd.errors import require
from dsisd.registry import Plugin
from dsisd.settings import Settings
from dsisd.simulation.link import CodedLink
from dsisd.simulation.stage import Stage
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.sweep.graphs import Edges, topology_of
from orchestrator.experiments.sweep.point import BOUND, Point, Totals
from orchestrator.running.solve import solve_in_process

PIECE_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class CodedTrial:
    seed: int
    stage: Stage
    plugins: Mapping[tuple[str, str], Plugin] = field(default_factory=dict)  # always empty, unlike a `Trial`'s
    graphs: Mapping[str, Edges] = field(default_factory=dict)

    def staged(self, point: Point, frames: int = 1) -> CodedLink:
        stage = self.stage.with_first(point.stations, point.antennas)
        link = replace(stage.with_setup(snr_db=point.snr_db, seed=self.seed, frames=frames), mcs=point.mcs).link()
        assert isinstance(link, CodedLink)
        served = f"weighted, since [{stage.model.waveform.name}] has no {BOUND}"
        require(point.method != BOUND or link.has_bound, "method", served, BOUND)
        return link

    def __call__(self, point: Point, frames: range) -> Totals:
        totals, step = Totals(), max(PIECE_BYTES // self.staged(point).frame_bytes, 1)
        for numbers in (frames[start : start + step] for start in range(0, len(frames), step)):
            made = (link := self.staged(point, len(numbers))).simulate(numbers.start)
            if point.method == BOUND:
                began, held = time.perf_counter(), zip(*(each.frames for each in made.recordings.values()), strict=True)
                passed = np.array([link.passed_with_true_channel(*pair) for pair in zip(numbers, held, strict=True)])
                totals += Totals(seconds=time.perf_counter() - began)
            else:
                settings, topology = Settings(bits=point.bits or None), topology_of(point.topology, self.graphs)
                result = solve_in_process(made.model, made.recordings, settings, topology, stated=SIMULATED)
                passed = link.delivered(made.truth, result.arrays)
                totals += Totals(**{key: result.summary[key] for key in ("backhaul_bytes", "raw_bytes", "seconds")})
            totals += Totals(blocks=Errors.of(~passed), frames_without_image=len(numbers))
        return totals


def coded_points(trial: CodedTrial, vary: Mapping[str, list[Any]]) -> tuple[Point, ...]:
    """The points of a coded study. The bound sends nothing between nodes, so it has no bits or topology."""
    stage = trial.stage
    setup, counts = stage.setup, set(stage.setup.antenna_counts)
    usual: dict[str, Any] = {"method": "weighted", "snr_db": setup.snr_db, "stations": setup.stations}
    usual |= {"topology": "star", "bits": 0, "antennas": counts.pop() if len(counts) == 1 else None}
    axes, points = {key: [value] for key, value in usual.items()} | dict(vary), []
    # A coded waveform ignores these three fields, but they are part of a stored point's identity.
    unused: dict[str, Any] = {"modulation": "", "pilots": 0, "symbols": getattr(stage.model.waveform, "symbols", 0)}
    for values in product(*axes.values()):
        trial.staged(point := Point(**dict(zip(axes, values, strict=True)), **unused))
        points.append(replace(point, topology=None, bits=None) if point.method == BOUND else point)
    return tuple(dict.fromkeys(replace(point, snr_db=float(point.snr_db)) for point in points))
