"""The files that one station holds, and how they open as a `Recording`."""

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, Note, naming, require
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import Arranged, Axis, MisfitError
from dsisd.files.card_logs import CardLog, read_card_log
from dsisd.files.sample_stream import open_stream
from dsisd.files.stored import Stored
from dsisd.files.times import read_times
from dsisd.recording import Frames, Layout, Recording, Sampling
from dsisd.streams.samples import SampleStream
from dsisd.streams.tuning import tuned

__all__ = ["ArrayFile", "Capture", "asks_to_learn"]

LEARN = "learn"


def asks_to_learn(background: object, folder: Path) -> bool:
    """True for the word "learn", unless a file in the folder has that name."""
    return background == LEARN and not (folder / LEARN).is_file()


@dataclass(frozen=True)
class FileFrames:
    """Frames that stay in their file until they are asked for."""

    arranged: Arranged
    source: str  # the station, role and file, for messages
    file_name: str
    layout: Layout

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.kept_shape(self.arranged.shape)

    @property
    def carrier_hz(self) -> float | None:
        """The centre frequency that the file itself gives, or the first of several."""
        return self.arranged.stored.carrier_hz

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(note.code, f"{self.source}: {note.sentence}") for note in self.arranged.stored.notes)

    def __getitem__(self, frames: Array, /) -> Array:
        numbers = np.asarray(frames, dtype=np.int64)
        if len(numbers) == 0:
            return np.empty((0, *self.shape[1:]), np.complex64)
        with naming(self.source):
            first, last, most = numbers.min(), numbers.max(), self.shape[0] - 1
            require(first >= 0 and last <= most, "", f"frame numbers from 0 to {most}", f"{first} to {last}")
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
            parts = [self.arranged.read(int(run[0]), int(run[-1]) + 1) for run in runs]
        return self.layout.kept(parts[0] if len(parts) == 1 else np.concatenate(parts))


def _source(station: str, role: str, file: ArrayFile) -> str:
    return f"station {station}: {role} {file.path}"


def _open_frames(file: ArrayFile, role: str, layout: Layout) -> FileFrames:
    frame, antenna = Axis("frame"), Axis("antenna", layout.antennas)
    subcarrier = Axis("subcarrier", layout.held_subcarriers or layout.subcarriers)
    if role == "channels":
        wanted = [frame, subcarrier, antenna, Axis("user", layout.user_antennas or 1)]
    elif layout.time_samples:
        wanted = [frame, antenna, Axis("time", least=2)]
    else:
        wanted = [frame, subcarrier, antenna, Axis("symbol", least=2)]  # a pilot and a data symbol
    source = _source(layout.station, role, file)
    with naming(source):
        try:
            arranged = file.find(role, wanted)
        except MisfitError:
            if layout.user_antennas:
                raise
            arranged = file.find(role, [*wanted[:-1], Axis("user")])  # With no [user], any number will do.
        lengths = {axis.name: length for axis, length in zip(wanted, arranged.shape, strict=True)}
        limits.require_within("antennas", lengths["antenna"], limits.STATION_ANTENNAS)
        limits.require_within("subcarriers", lengths.get("subcarrier", 1), limits.SUBCARRIERS)
        limits.require_within("bytes in one frame", 8 * math.prod(arranged.shape[1:]), limits.BATCH_BYTES)
    return FileFrames(arranged, source, file.path.name, layout)


def _open_log(log: CardLog, file: ArrayFile, layout: Layout) -> tuple[FileFrames, Sampling]:
    source, carrier = _source(layout.station, "channels", file), layout.carrier_hz or log.carrier_hz
    if carrier is None:
        raise InputError(f"{source}: expected signal.carrier_hz, since the log does not give its carrier, found none")
    if log.carrier_hz is not None and abs(log.carrier_hz - carrier) > np.ptp(log.tone_offsets) / 2:
        expected = f"a log of the scenario's carrier, {carrier:,.0f} Hz"
        raise InputError(f"{source}: expected {expected}, found {log.carrier_hz:,.0f} Hz. Check signal.carrier_hz")
    arranged = Arranged(replace(Stored.of(log.channels), notes=log.notes), (0, 1, 2, 3))
    return FileFrames(arranged, source, file.path.name, layout), Sampling(log.times, carrier + log.tone_offsets)


def _open_samples(file: ArrayFile, layout: Layout) -> Frames:
    with naming(source := _source(layout.station, "samples", file)):
        frames = layout.waveform.open_frames(file, layout, source)
    return frames or _open_frames(file, "samples", layout)


@dataclass(frozen=True)
class Capture:
    """A station has `samples` or `channels`, or neither if its data are live: from its `stream` or a feeder.

    `times` are those of an array of channels whose packets are not the other stations'.
    """

    samples: ArrayFile | None = None
    channels: ArrayFile | None = None
    background: ArrayFile | None = None
    calibration: ArrayFile | None = None
    stream: str | None = None
    times: ArrayFile | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        is_valid = self.stream is None or self.is_live
        require(is_valid, "", "a stream or a file of samples or channels", f"both: {self.stream}")
        if self.samples is not None and self.channels is not None:
            raise InputError(f"expected samples or channels, found both: {self.samples.path} and {self.channels.path}")
        if self.times is not None:
            require(self.channels, "times_s", "a file of channels beside it", "none")
            require(not self.is_log, "times_s", "none with a card's log, which has its own times", "some")

    @property
    def is_log(self) -> bool:
        return self.channels is not None and self.channels.is_log

    @cached_property
    def log(self) -> CardLog:
        """The card's log, which is read only once."""
        assert self.channels is not None and self.channels.format is not None
        return read_card_log(self.channels.path, self.channels.format)

    @property
    def is_live(self) -> bool:
        return self.samples is None and self.channels is None

    def files(self) -> dict[str, ArrayFile]:
        """The files that are given, by role."""
        return {role: file for role, file in vars(self).items() if isinstance(file, ArrayFile)}

    def to_json(self) -> str:
        """The JSON for a station's process. Paths become absolute, since it may start in another folder."""
        return json.dumps(
            {"stream": self.stream, "times": self.times}
            | {role: file.to_fields() for role, file in self.files().items()}
        )

    @classmethod
    def from_json(cls, text: str) -> "Capture":
        given = json.loads(text)
        for key, each in given.items():
            if isinstance(each, dict | list):
                given[key] = ArrayFile.from_fields(each) if isinstance(each, dict) else tuple(each)
        return cls(**given)

    def check_readable(self, station: str) -> None:
        """Check what needs no scenario: each file exists, has a known format, is whole and holds its variable."""
        for role, file in self.files().items():
            with naming(_source(station, role, file)):
                if role == "times":
                    Sampling(read_times(file))
                elif role == "channels" and self.is_log:
                    _ = self.log
                else:
                    file.contents()

    def open(self, layout: Layout, live: SampleStream | None = None) -> Recording:
        """Check the files against the scenario. Frames stay on disk, and their values are not looked at."""
        layout = replace(layout, skip_tones=()) if self.is_log else layout  # A log lists only the tones that it has.
        stream = self._open_stream(layout, live)
        samples = _open_samples(self.samples, layout) if self.samples and stream is None else None
        channels, sampling = self._open_channels(layout)
        antennas, subcarriers = (stream and stream.antennas) or layout.antennas, layout.subcarriers
        if frames := samples or channels:
            antennas = frames.shape[-2]
            if not layout.held_subcarriers and len(frames.shape) >= 4:
                subcarriers = frames.shape[1] + len(layout.skip_tones)

        background = calibration = None
        if self.background is not None:
            wanted = [
                Axis("subcarrier", subcarriers),
                Axis("antenna", antennas),
                Axis("user", layout.user_antennas or None),
            ]
            with naming(_source(layout.station, "background", self.background)):
                background = self.background.load("background", wanted)
            subcarriers, antennas, _ = background.shape
        if self.calibration is not None:
            wanted = [Axis("subcarrier", subcarriers, shared=True), Axis("antenna", antennas)]
            with naming(_source(layout.station, "calibration", self.calibration)):
                calibration = self.calibration.load("calibration", wanted)
                if not calibration.all():
                    antenna = np.argwhere(calibration == 0)[0, 1]
                    raise InputError(f"expected responses that can be divided by, found 0 at antenna {antenna}")
        background, calibration = layout.kept_rows(background), layout.kept_rows(calibration)
        with naming(f"station {layout.station}"):
            return Recording(samples, channels, background, calibration, stream, sampling)

    def _open_channels(self, layout: Layout) -> tuple[FileFrames | None, Sampling | None]:
        if self.channels is None:
            return None, None
        if self.is_log:
            self.check_readable(layout.station)
            return _open_log(self.log, self.channels, layout)
        frames, times = _open_frames(self.channels, "channels", layout), self.times
        if times is None:
            return frames, None
        with naming(f"station {layout.station}"):
            with naming("times_s"):
                seconds = read_times(times) if isinstance(times, ArrayFile) else np.array(times, float)
            return frames, Sampling(seconds)

    def _open_stream(self, layout: Layout, live: SampleStream | None) -> SampleStream | None:
        if (spec := layout.stream) is None:
            return None
        require(self.channels is None, f"station {layout.station}", "a stream of samples", "channels")
        if self.samples is None:
            return live and tuned(live, spec, layout.conjugate, layout.waveform.name)
        with naming(source := _source(layout.station, "samples", self.samples)):
            recorded = open_stream(self.samples, layout.antennas, source)
            return tuned(recorded, spec, layout.conjugate, layout.waveform.name)
