"""Where the feeder's frames come from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.model import Model
from dsisd.recording import Description, Layout
from dsisd.simulation import Setup, moving_target
from dsisd.streams.tuning import Tuning
from orchestrator.job.admission import check_alike, check_station
from orchestrator.scenario import Scenario

PACKET_SNR_DB = 30.0
_NO_STREAMS = "expected frames, found streams. Copy a recording into the pipe of `dsisd station --stream` instead"


@dataclass(frozen=True)
class Source:
    """`take` is given the next frames' numbers, and returns each station's share of them, in the scenario's order.

    With `places`, it is asked for one at a time.
    """

    take: Callable[[range], list[Array]]
    length: int | None = None  # None where it has no end
    places: Callable[[int], list[int]] | None = None  # in each station's stream, of the shares that `take` gave
    time: Callable[[int, int], float | None] = lambda *_: None  # given a frame's number, and how many went before


def simulated(
    model: Model, snr_db: float | None = None, seed: int | None = None, symbols: int | None = None, rate: float = 20.0
) -> Source:
    if model.skip_tones or any(station.conjugate for station in model.stations):
        raise InputError("expected a scenario without skip_tones and conjugate, which simulated frames do not need")
    if model.streaming is not None:
        return _packets(model, PACKET_SNR_DB if snr_db is None else snr_db, seed or 0, symbols, rate)
    if model.nr is not None:
        return _slots(model, Setup.snr_db if snr_db is None else snr_db, seed or 0, symbols)
    link = moving_target(model, Setup.snr_db if snr_db is None else snr_db, seed or 0, symbols)
    untimed = model.follows and model.frame_interval is None
    return Source(
        lambda numbers: link.frames(numbers)[0],
        time=lambda number, _: number * link.setup.interval_s if untimed else None,
    )


def _slots(model: Model, snr_db: float, seed: int, symbols: int | None) -> Source:
    from dsisd.simulation.fading import Fading
    from dsisd.waveforms.nr.transmitter import ANTENNAS, fading_stage

    if symbols is not None:
        raise InputError("--symbols does not apply to [nr]")
    if model.grid is not None:
        raise InputError(
            "expected [nr] with no [image]; for a scene, --replay what `dsisd simulate --output nr` writes"
        )
    counts = tuple(ANTENNAS if each.antennas is None else len(each.antennas) for each in model.stations)
    stage = fading_stage(model, Setup(snr_db, seed=seed, stations=len(counts), antennas=counts), Fading())
    return Source(lambda numbers: [*map(np.stack, zip(*(stage.slot(each)[0] for each in numbers), strict=True))])


def _packets(model: Model, snr_db: float, seed: int, symbols: int | None, rate: float) -> Source:
    from dsisd.waveforms.wifi.transmitter import walking_packets

    if model.wifi is None or symbols is not None:
        raise InputError(_NO_STREAMS if model.wifi is None else "--symbols does not apply to [wifi]")
    if {Tuning.of(model, name).recorded_rate for name in model.names} - {None, Tuning.of(model).rate}:
        raise InputError("expected a scenario with no sample_rate_hz, since packets are simulated at 20 MS/s")
    stretches = lru_cache(1)(walking_packets(model, snr_db, seed, 1 / rate).stretches)
    return Source(
        lambda numbers: [samples.T[None] for _, samples in stretches(numbers[0])[0]],
        places=lambda number: [place for place, _ in stretches(number)[0]],
    )


def replayed(model: Model, recorded: Scenario, loop: bool) -> Source:
    """The files' frames from their first, whatever numbers they are sent under."""
    if model.streaming or recorded.model.streaming:
        raise InputError(f"--replay: {_NO_STREAMS}")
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

    def index_of(number: int) -> int:
        index = next(taken) % length
        if model.nr and recorded.model.nr and (held := recorded.model.nr.slot_of(index)) != model.nr.slot_of(number):
            raise InputError(
                f"--replay: expected slot {model.nr.slot_of(number)} for frame {number}, found slot {held}. Stations"
                " tell a slot by its frame's number, so --first, and the length of a --loop, must be whole 10 ms frames"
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
