"""Where the feeder's frames come from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.model import Model
from dsisd.recording import Description, Frames, Layout
from dsisd.simulation import moving_target
from dsisd.simulation.fading import Fading
from dsisd.simulation.stage import fading_counts, fading_stage
from orchestrator.feeding.slots import in_slots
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
    notes: tuple[str, ...] = ()  # on what is not sent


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
    files, times, notes = _shared_frames(model, recorded)
    replayed_as = replace(model, frame_times=times, learns_background=False)
    held: dict[str, Description] = {}
    for name, frames in zip(model.names, files, strict=True):
        kind = "channels" if recorded.captures[name].samples is None else "samples"
        shape = Layout.of(model, name).kept_shape(frames.shape)
        description = Description(kind, shape, source=getattr(frames, "file_name", ""))
        check_station(replayed_as, name, description)
        check_alike(model, name, description, held)
        held[name] = description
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
        if times is None:
            interval = None if model.frame_interval else recorded.model.frame_interval
            return interval and number * interval
        lap = np.ptp(times) * length / (length - 1) if length > 1 else 1.0
        return float(times[sent % length] + sent // length * lap)

    return Source(take, None if loop else length, time=time, notes=notes)


def _shared_frames(model: Model, recorded: Scenario) -> tuple[list[Frames], Array | None, tuple[str, ...]]:
    """Each station's frames, their times, and notes on what is left out."""
    files, own_times, notes = dict[str, Frames](), dict[str, Array](), list[str]()
    for name in model.names:
        # Frames are sent as they were recorded. It is the live stations that skip tones and conjugate.
        layout = replace(Layout.of(recorded.model, name), skip_tones=(), conjugate=False)
        recording = recorded.captures[name].open(layout)
        files[name] = recording.frames
        if (sampling := recording.sampling) is not None:
            own_times[name] = sampling.times
            notes += [note.sentence for note in getattr(recording.frames, "notes", ())]
            if sampling.frequencies is not None:
                _require_tones(model, name, sampling.frequencies)
    if not own_times:
        return list(files.values()), recorded.model.frame_times, ()
    require(len(own_times) == len(files), "--replay", "their own times at all stations or at none", "a mix")
    slotted, times = in_slots(files, own_times)
    for name, frames in slotted.items():
        if frames.surplus:
            notes.append(
                f"station {name}: packets that share a time slot with another are not sent: {frames.surplus:,}."
            )
    return list(slotted.values()), times, tuple(notes)


def _require_tones(model: Model, name: str, tones: Array) -> None:
    """Live frames do not carry their tones, so the live scenario must list those of the log."""
    listed, kept = model.frequencies, tones[~np.isin(np.arange(len(tones)), model.skip_tones)]
    if listed is None or listed.shape != kept.shape or abs(listed - kept).max() > 1e3:
        found = "none" if listed is None else "others"
        raise InputError(
            f"--replay: expected the live scenario to list the tones of the log at station {name}, found {found}."
            f" Give it signal.frequencies_hz = {tones.tolist()}"
        )
