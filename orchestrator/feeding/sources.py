"""Where the feeder's frames come from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.model import Model
from dsisd.recording import Description, Layout
from orchestrator.job.admission import check_alike, check_station
from orchestrator.scenario import Scenario
from orchestrator.simulation import Setup, moving_target


@dataclass(frozen=True)
class Source:
    """`take` is given the next frame's number, and returns each station's share in the scenario's order."""

    take: Callable[[int], list[Array]]
    length: int | None = None  # None where it has no end
    time: Callable[[int, int], float | None] = lambda *_: None  # given a frame's number, and how many went before


def simulated(model: Model, snr_db: float | None = None, seed: int | None = None, symbols: int | None = None) -> Source:
    if model.skip_tones or any(station.conjugate for station in model.stations):
        raise InputError("expected a scenario without skip_tones and conjugate, which simulated frames do not need")
    link = moving_target(model, Setup.snr_db if snr_db is None else snr_db, seed or 0, symbols)
    untimed = model.follows and model.frame_interval is None
    return Source(
        lambda number: [share[0] for share in link.frames(range(number, number + 1))[0]],
        time=lambda number, _: number * link.setup.interval_s if untimed else None,
    )


def replayed(model: Model, recorded: Scenario, loop: bool) -> Source:
    """The files' frames from their first, whatever numbers they are sent under."""
    if missing := [name for name in model.names if name not in recorded.captures]:
        raise InputError(f"--replay: expected a file for every station in {recorded.path}, found none for {missing[0]}")
    files, replayed_as = [], replace(model, frame_times=recorded.model.frame_times, learns_background=False)
    held: dict[str, Description] = {}
    for name in model.names:
        # Frames are sent as they were recorded. It is the live stations that skip tones and conjugate.
        recording = recorded.captures[name].open(
            replace(Layout.of(recorded.model, name), skip_tones=(), conjugate=False)
        )
        kind = "channels" if recording.samples is None else "samples"
        description = Description(
            kind,
            Layout.of(model, name).kept_shape(recording.frames.shape),
            source=getattr(recording.frames, "file_name", ""),
        )
        check_station(replayed_as, name, description)
        check_alike(model, name, description, held)
        held[name] = description
        files.append(recording.frames)
    length, taken = files[0].shape[0], count()

    def take(_: int) -> list[Array]:
        index = np.array([next(taken) % length])
        return [frames[index][0] for frames in files]

    def time(number: int, sent: int) -> float | None:
        if (times := recorded.model.frame_times) is None:
            interval = None if model.frame_interval else recorded.model.frame_interval
            return interval and number * interval
        lap = np.ptp(times) * length / (length - 1) if length > 1 else 1.0
        return float(times[sent % length] + sent // length * lap)

    return Source(take, None if loop else length, time)
