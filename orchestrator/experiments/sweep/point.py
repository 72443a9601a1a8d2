"""One combination of settings, and what a block of frames measures at it. This is all that a worker runs."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dsisd.constellation import constellation
from dsisd.diagnostics.cures import SIMULATED
from dsisd.registry import Plugin
from dsisd.settings import Settings
from dsisd.simulation import Setup
from dsisd.simulation.stage import Stage
from orchestrator.experiments.bound import detect_with_true_channel
from orchestrator.experiments.errors import channel_errors, image_errors
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.placing import TargetScores, score_targets
from orchestrator.experiments.sweep.graphs import Edges, topology_of
from orchestrator.running.solve import solve_in_process

BOUND = "bound"
# `Settings` takes these as they are. For each, 0 means the solver's default.
_SOLVER_KEYS = ("rounds", "bits", "projection", "rho_f", "rho_x", "ridge", "tolerance", "stale", "loss")


@dataclass(frozen=True)
class Point:
    """None marks a setting that the method does not have, or leaves at its default."""

    method: str
    snr_db: float
    modulation: str = Setup.modulation
    stations: int = Setup.stations
    antennas: int | None = 8  # None keeps all the antennas of a user's stations
    pilots: int = Setup.user_antennas
    topology: str | None = None  # a built-in graph, or the label of a user's
    rounds: int | None = None
    bits: int | None = None  # 0 is unquantised
    projection: str | None = None
    symbols: int = 100
    prior: str | None = None
    detector: str | None = None
    mcs: int | None = None  # of every user, for a coded waveform
    rho_f: float | None = None
    rho_x: float | None = None
    ridge: float | None = None
    tolerance: float | None = None
    stale: int | None = None
    loss: float | None = None
    slow: float | None = None  # how many times as long a round takes at the first station


@dataclass(frozen=True)
class Totals:
    """Sums over frames. The field names are the keys in sweep.json."""

    bits: Errors = field(default_factory=Errors)
    symbols: Errors = field(default_factory=Errors)
    image_error: float = 0.0
    backhaul_bytes: int = 0
    raw_bytes: int = 0
    seconds: float = 0.0
    channel_error: float = 0.0
    # Early stored sweeps lack these two counts. Every frame there had an image error and no channel error.
    frames_without_image: int = 0
    frames_with_channel: int = 0
    placing: TargetScores = field(default_factory=TargetScores)
    blocks: Errors = field(default_factory=Errors)  # a coded waveform counts these in place of bits and symbols
    rounds: int = 0
    frames_with_rounds: int = 0  # Earlier releases did not count rounds.

    @property
    def frames(self) -> int:
        return self.bits.frames or self.blocks.frames

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


@dataclass(frozen=True, eq=False)
class Trial:
    """What all points of a study share. With no `stage`, it is the paper's scenario."""

    seed: int
    stage: Stage | None = None
    plugins: Mapping[tuple[str, str], Plugin] = field(default_factory=dict)  # a user's functions, by setting and name
    graphs: Mapping[str, Edges] = field(default_factory=dict)  # a user's, by label

    @property
    def streams(self) -> int:
        return Setup.user_antennas if self.stage is None else self.stage.model.user_antennas

    def staged(self, point: Point, frames: int = 1) -> Stage:
        """The description of what to simulate at this point."""
        if self.stage is None:
            sizes = {key: getattr(point, key) for key in ("modulation", "stations", "antennas", "pilots", "symbols")}
            return Stage.of(Setup(point.snr_db, frames, self.seed, **sizes))
        stage = self.stage.with_first(point.stations, point.antennas).with_signal(
            point.modulation, point.pilots, point.symbols
        )
        return stage.with_setup(snr_db=point.snr_db, frames=frames, seed=self.seed)

    def settings(self, point: Point, first_frame: int = 0) -> Settings:
        named = {key: name for key in ("method", "prior", "detector") if (name := getattr(point, key)) is not None}
        chosen: dict[str, Any] = {key: self.plugins.get((key, name), name) for key, name in named.items()}
        chosen |= {key: value for key in _SOLVER_KEYS if (value := getattr(point, key))}
        if point.slow not in (None, 1):
            chosen["slow"] = (point.slow,)
        if point.loss:
            # The solver numbers every block's frames from 0, so one seed would lose the same messages in each.
            chosen["seed"] = int(np.random.SeedSequence(self.seed, spawn_key=[first_frame]).generate_state(1)[0])
        return Settings(keep_channels=True, **chosen)

    def __call__(self, point: Point, frames: range) -> Totals:
        stage = self.staged(point, len(frames))
        if point.method == BOUND:
            made = stage.with_setup(output="symbols").link().simulate(frames.start)
            began = time.perf_counter()
            decided = detect_with_true_channel(made)
            rest = Totals(seconds=time.perf_counter() - began, frames_without_image=len(frames))
        else:
            made = stage.link().simulate(frames.start)
            settings, topology = self.settings(point, frames.start), topology_of(point.topology, self.graphs)
            result = solve_in_process(made.model, made.recordings, settings, topology, stated=SIMULATED)
            decided, channel = result.symbols, channel_errors(made, result.channels)
            imaged = "echo" in made.truth and "reflectivity" in result.arrays
            image = image_errors(made, result.reflectivity) if imaged else np.zeros(0)
            has_targets = imaged and "targets" in result.arrays
            rest = Totals(
                image_error=float(image.sum()),
                frames_without_image=len(frames) - len(image),
                channel_error=float(channel.sum()),
                frames_with_channel=len(channel),
                rounds=int(result.arrays["rounds"].sum()),
                frames_with_rounds=result.arrays["rounds"].size,
                placing=score_targets(made, result.targets) if has_targets else TargetScores(),
                **{key: result.summary[key] for key in ("backhaul_bytes", "raw_bytes", "seconds")},
            )
        points = constellation(point.modulation)
        ours, sent = points.nearest(decided), points.nearest(made.truth["symbols"])
        return Totals(Errors.of(points.bits(ours) != points.bits(sent)), Errors.of(ours != sent)) + rest
