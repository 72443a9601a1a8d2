"""A study of an [nr] scenario, which counts the transport blocks that fail."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import SIMULATED
from dsisd.errors import InputError
from dsisd.registry import Plugin
from dsisd.settings import Settings
from dsisd.waveforms.nr.cancellation import matched_filter, receive
from dsisd.waveforms.nr.checks import check_nr
from dsisd.waveforms.nr.ofdm import to_grid
from dsisd.waveforms.nr.transmitter import SlotStage
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.sweep.point import BOUND, Point, Totals
from orchestrator.running.solve import solve_in_process

PIECE_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class SlotTrial:
    seed: int
    stage: SlotStage
    own: Mapping[tuple[str, str], Plugin] = field(default_factory=dict)  # a user's functions have no part in it

    def staged(self, point: Point) -> SlotStage:
        setup, model, nr = self.stage.setup, self.stage.model, self.stage.uplink.nr
        if point.stations > setup.stations:
            raise InputError(f"stations: expected at most the scenario's {setup.stations}, found {point.stations}")
        if point.mcs is not None:
            check_nr(nr := replace(nr, users=tuple(replace(user, mcs=point.mcs) for user in nr.users)))
        sizes: dict[str, Any] = {"antennas": point.antennas or setup.antenna_counts[: point.stations]}
        sizes |= {"stations": point.stations, "extra_noise_db": setup.extra_noise_db[: point.stations]}
        model = replace(model.only(model.names[: point.stations]), nr=nr)
        return SlotStage(replace(setup, snr_db=point.snr_db, seed=self.seed, **sizes), model, self.stage.fading)

    def __call__(self, point: Point, frames: range) -> Totals:
        stage, totals = self.staged(point), Totals()
        step = max(PIECE_BYTES // stage.slot_bytes, 1)
        for numbers in (frames[start : start + step] for start in range(0, len(frames), step)):
            made = stage.simulate(numbers)
            if point.method == BOUND:
                began, held = time.perf_counter(), zip(*(each.frames for each in made.recordings.values()), strict=True)
                passed = np.array([with_true_channel(stage, *pair) for pair in zip(numbers, held, strict=True)])
                totals += Totals(seconds=time.perf_counter() - began)
            else:
                settings = Settings(bits=point.bits or None)
                result = solve_in_process(
                    made.model, made.recordings, settings, point.topology or "star", stated=SIMULATED
                )
                passed = result.crc_passed & (result.transport_blocks == made.truth["transport_blocks"]).all(axis=2)
                totals += Totals(**{key: result.summary[key] for key in ("backhaul_bytes", "raw_bytes", "seconds")})
            totals += Totals(blocks=Errors.of(~passed), frames_without_image=len(numbers))
        return totals


def with_true_channel(stage: SlotStage, number: int, frames: tuple[Array, ...]) -> list[bool]:
    """Which users' blocks pass, if the root knows every channel and noise."""
    uplink, (channels, noises, _) = stage.uplink, stage.channels(number)
    grids = [to_grid(uplink.nr, uplink.nr.slot_of(number), frame) for frame in frames]
    scales = np.repeat(np.maximum(noises, 1e-7) ** -0.5, stage.setup.antenna_counts)
    matched, packed = matched_filter(*(np.concatenate(parts, axis=-1) * scales for parts in (channels, grids)))
    found = receive(uplink, packed.reshape(-1, *packed.shape[2:])[uplink.data], matched[uplink.data])
    return [each.block is not None for each in found]


def slot_points(trial: SlotTrial, vary: Mapping[str, list[Any]]) -> tuple[Point, ...]:
    """The true channel has no links, and so no bits or topology."""
    setup, counts = trial.stage.setup, set(trial.stage.setup.antenna_counts)
    usual: dict[str, Any] = {
        "method": "weighted",
        "snr_db": setup.snr_db,
        "stations": setup.stations,
        "topology": "star",
        "bits": 0,
    }
    usual |= {"antennas": counts.pop() if len(counts) == 1 else None}
    axes, points = {key: [value] for key, value in usual.items()} | dict(vary), []
    for values in product(*axes.values()):
        point = Point(
            **dict(zip(axes, values, strict=True)), modulation="", pilots=0, symbols=trial.stage.uplink.nr.symbols
        )
        trial.staged(point)
        points.append(replace(point, topology=None, bits=None) if point.method == BOUND else point)
    return tuple(dict.fromkeys(replace(point, snr_db=float(point.snr_db)) for point in points))
