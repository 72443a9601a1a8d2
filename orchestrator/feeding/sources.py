"""Where the feeder's frames come from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.model import Model
from dsisd.recording import Description, Layout
from dsisd.simulation import moving_target
from dsisd.simulation.fading import Fading
from dsisd.simulation.stage import fading_counts, fading_stage
from orchestrator.job.admission import check_alike, check_station
from orchestrator.scenario import Scenario

_NO_STREAMS = "expected frames, found streams. Copy a recording into the pipe of `dsisd station --stream` instead"


@dataclass(frozen=True)
class Source:
    """`take` is given the next frames' numbers, and returns each station's share of them, in the scenario's order.

    A source with `starts` gives stretches of streams, and is asked for one at a time.
    """

    take: Callable[[range], list[Array]]
    length: int | None = None  # None where it has no end
    starts: Callable[[int], list[int]] | None = None  # each share's sample index in its station's stream
    time: Callable[[int, int], float | None] = lambda *_: None  # given a frame's number, and how many went before


def simulated(
    model: Model, snr_db: float | None = None, seed: int | None = None, symbols: int | None = None, rate: float = 20.0
) -> Source:
    if model.skip_tones or any(station.conjugate for station in model.stations):
        raise InputError("expected a scenario without skip_tones and conjugate, which simulated frames do not need")
    if model.stream is not None and not model.is_coded:
        raise InputError(_NO_STREAMS)
    snr_db = model.waveform.transmitter().snr_db if snr_db is None else snr_db
    run: dict[str, Any] = {"snr_db": snr_db, "seed": seed or 0}
    if model.stream is not None:
        if {model.stream.recorded_rate, *(each.sample_rate for each in model.stations)} - {None, model.stream.rate}:
            rate_text = f"{model.stream.rate / 1e6:g} MS/s"
            raise InputError(f"expected a scenario with no sample_rate_hz, since bursts are simulated at {rate_text}")
        run["interval_s"] = 1 / rate
    if model.is_coded and symbols is not None:
        raise InputError(f"--symbols does not apply to [{model.waveform.name}]")
    if model.is_coded and model.grid is None:
        link = fading_stage(model, fading_counts(model), Fading(), **run).link()
    else:
        link = moving_target(model, symbols=symbols, **run)
    if model.stream is not None:
        stretches = lru_cache(1)(lambda number: [own[0] for own in link.frames(range(number, number + 1))[0]])
        return Source(
            lambda numbers: [samples.T[None] for _, samples in stretches(numbers[0])],
            starts=lambda number: [start for start, _ in stretches(number)],
        )
    untimed = model.tracking_key and model.frame_interval is None
    return Source(
        lambda numbers: link.frames(numbers)[0],
        time=lambda number, _: number * link.setup.interval_s if untimed else None,
    )


def replayed(model: Model, recorded: Scenario, loop: bool) -> Source:
    """The files' frames from their first, whatever numbers they are sent under."""
    if model.stream or recorded.model.stream:
        raise InputError(f"--replay: {_NO_STREAMS}")
    if missing := [name for name in model.names if name not in recorded.captures]:
        raise InputError(f"--replay: expected a file for every station in {recorded.path}, found none for {missing[0]}")
    files, replayed_as = [], replace(model, frame_times=recorded.model.frame_times, learns_background=False)
    held: dict[str, Description] = {}
    for name in model.names:
        # Frames are sent as they were recorded. It is the live stations that skip tones and conjugate.
        layout = replace(Layout.of(recorded.model, name), skip_tones=(), conjugate=False)
        recording = recorded.captures[name].open(layout)
        kind = "channels" if recording.samples is None else "samples"
        shape = Layout.of(model, name).kept_shape(recording.frames.shape)
        description = Description(kind, shape, source=getattr(recording.frames, "file_name", ""))
        check_station(replayed_as, name, description)
        check_alike(model, name, description, held)
        held[name] = description
        files.append(recording.frames)
    length, taken = files[0].shape[0], count()

    def index_of(number: int) -> int:
        index = next(taken) % length
        if (held := recorded.model.waveform.frame_label(index)) != (wanted := model.waveform.frame_label(number)):
            raise InputError(
                f"--replay: expected {wanted} for frame {number}, found {held}. Stations tell that by the frame's"
                " number, so --first, and the length of a --loop, must be whole radio frames"
            )
        return index

    def take(numbers: range) -> list[Array]:
        indices = np.array([*map(index_of, numbers)])
        return [frames[indices] for frames in files]

    def time(number: int, sent: int) -> float | None:
        if (times := recorded.model.frame_times) is None:
            interval = None if model.frame_interval else recorded.model.frame_interval
            return interval and number * interval
        lap = np.ptp(times) * length / (length - 1) if length > 1 else 1.0
        return float(times[sent % length] + sent // length * lap)

    return Source(take, None if loop else length, time=time)
