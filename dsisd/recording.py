"""What one station holds."""

import math
import zlib
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, Note, require
from dsisd.model import Model
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.interface import StreamSpec, Waveform
from dsisd.waveforms.registry import default_waveform

SCAN_BYTES = 4 * 2**20
LOOKS, LOOK_SAMPLES = 32, 2048  # how many stretches of a stream go into its checksum, and their length
GAP_S = 0.5  # a longer pause between a station's own packets is reported
STATION = "{station}"  # a placeholder in a note, since a recording does not know whose it is
STREAM = "stream"  # a description's kind


class Frames(Protocol):
    """An array with frames first, which may stay on disk until some frames are asked for. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, frames: Array, /) -> Array:
        """The frames with these numbers, in their order."""


@dataclass(frozen=True)
class Layout:
    """What the scenario says of one station's arrays. None is a size that only the data can tell."""

    station: str
    user_antennas: int
    antennas: int | None = None
    subcarriers: int | None = None
    time_samples: bool = False
    skip_tones: tuple[int, ...] = ()  # `subcarriers` still counts these
    conjugate: bool = False
    waveform: Waveform = field(default_factory=default_waveform)
    sample_rate: float | None = None  # of its stream, where that is not the other stations'
    held_subcarriers: int | None = None  # of its frames, where those are not its background's
    carrier_hz: float | None = None  # which the tones of a card's log are counted from

    @classmethod
    def of(cls, model: Model, name: str) -> "Layout":
        station, skipped, spec = model.station(name), model.skip_tones, model.spec
        antennas = None if station.antennas is None else len(station.antennas)
        sizes = spec.streams, antennas, spec.subcarriers and spec.subcarriers + len(skipped)
        reading = station.conjugate, model.waveform, station.sample_rate
        return cls(name, *sizes, spec.time_samples, skipped, *reading, spec.held_subcarriers, model.centre_hz)

    @property
    def stream(self) -> StreamSpec | None:
        spec = self.waveform.stream
        return spec and replace(spec, recorded_rate=self.sample_rate or spec.recorded_rate)

    def kept_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of frames once the skipped subcarriers are dropped."""
        if not self.skip_tones:
            return shape
        is_enough = shape[1] > max(*self.skip_tones, len(self.skip_tones))
        require(is_enough, f"station {self.station}", "more subcarriers than signal.skip_tones needs", shape[1])
        return shape[0], shape[1] - len(self.skip_tones), *shape[2:]

    def kept(self, frames: Array) -> Array:
        """The frames without the skipped subcarriers, and conjugated if the station asks for that."""
        frames = np.delete(frames, self.skip_tones, axis=1) if self.skip_tones else frames
        return frames.conj() if self.conjugate else frames

    def kept_rows(self, values: Array | None) -> Array | None:
        """A background or a calibration without the skipped subcarriers. It is never conjugated."""
        return values if values is None or len(values) == 1 else np.delete(values, list(self.skip_tones), axis=0)


@dataclass(frozen=True)
class Description:
    """What the orchestrator learns of a station's data. `node.proto` explains each field."""

    kind: str = ""
    shape: tuple[int, ...] = ()
    live: bool = False
    bad_frames: tuple[int, ...] = ()
    checksum: int = 0
    shares_samples: bool = False
    has_background: bool = False
    has_calibration: bool = False
    source: str = ""
    notes: tuple[Note, ...] = ()
    carrier_hz: float | None = None
    learns_background: bool = False
    span: tuple[float, ...] = ()
    is_log: bool = False


@dataclass(frozen=True, eq=False)
class Sampling:
    """The times of a station's packets where it shares no frames with the others, and the tones of a card's log."""

    times: Array  # (packets,) seconds that never decrease
    frequencies: Array | None = None  # (tones,) hertz

    def __post_init__(self) -> None:
        times = self.times
        require(times.ndim == 1, "times_s", "a time for each packet", f"the shape {times.shape}")
        if not (valid := abs(times) < limits.SECONDS).all():
            raise InputError(f"times_s: expected finite seconds, found {times[valid.argmin()]}")
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            found = f"{times[back[0] + 1]} for packet {back[0] + 1}, after {times[back[0]]}"
            raise InputError(f"times_s: expected times that never go back, found {found}")


@dataclass(frozen=True, eq=False)
class Recording:
    """One station's data, with every axis present and in the standard order. It has `samples`, `channels` or `stream`.

    samples      (frames, subcarriers, antennas, symbols), or (frames, antennas, time) for time samples
    channels     (frames, subcarriers, antennas, user antennas)
    background   (subcarriers, antennas, user antennas)
    calibration  (1 or subcarriers, antennas); not yet divided out of the others
    stream       continuous samples, whose frames are still to be found
    sampling     where the rows of `channels` are the station's own packets, and not the run's frames
    """

    samples: Frames | None = None
    channels: Frames | None = None
    background: Array | None = None
    calibration: Array | None = None
    stream: SampleStream | None = None
    sampling: Sampling | None = None

    def __post_init__(self) -> None:
        if self.sampling is not None:
            packets, timed = 0 if self.channels is None else self.channels.shape[0], len(self.sampling.times)
            require(packets == timed, "times_s", f"a time for each of {packets:,} packets", f"{timed:,} times")

    @property
    def is_log(self) -> bool:
        return self.sampling is not None and self.sampling.frequencies is not None

    @property
    def frames(self) -> Frames:
        stored = self.samples if self.samples is not None else self.channels
        assert stored is not None
        return stored

    def select(self, frames: Array) -> "Recording":
        """The frames with these ascending numbers, in memory."""
        if self.stream is not None:
            return self
        stored = self.frames
        if isinstance(stored, np.ndarray) and len(frames) and frames[-1] - frames[0] + 1 == len(frames):
            chosen = stored[frames[0] : frames[-1] + 1]
        else:
            chosen = stored[frames]
        if self.samples is not None:
            return replace(self, samples=chosen)
        sampling = self.sampling and replace(self.sampling, times=self.sampling.times[frames])
        return replace(self, channels=chosen, sampling=sampling)

    def reread(self, before: Layout, after: Layout) -> "Recording":
        """Convert frames in memory that were read with the layout `before` to what `after` would have given."""
        skipped = () if before.skip_tones or self.is_log else after.skip_tones
        change = replace(after, skip_tones=skipped, conjugate=after.conjugate != before.conjugate)
        if not (change.skip_tones or change.conjugate):
            return self
        frames = (None if each is None else change.kept(np.asarray(each)) for each in (self.samples, self.channels))
        samples, channels = frames
        background, calibration = change.kept_rows(self.background), change.kept_rows(self.calibration)
        return Recording(samples, channels, background, calibration, sampling=self.sampling)

    def describe(self, with_checksum: bool = False) -> Description:
        stream = self.stream
        held = self._describe_frames(with_checksum) if stream is None else _describe_stream(stream, with_checksum)
        checksum, times = held.checksum, None if self.sampling is None else self.sampling.times
        if times is not None:
            held = replace(held, span=(float(times[0]), float(times[-1])), is_log=self.is_log)
            held = replace(held, notes=(*held.notes, *_gaps(times)))
        for extra in (self.background, self.calibration, times):
            if extra is not None and with_checksum:
                checksum = zlib.crc32(extra.tobytes(), checksum)
        has_background, has_calibration = self.background is not None, self.calibration is not None
        return replace(held, checksum=checksum, has_background=has_background, has_calibration=has_calibration)

    def _describe_frames(self, with_checksum: bool) -> Description:
        """Reads every frame once, a few at a time."""
        shape = self.frames.shape
        step, bad, checksum = max(SCAN_BYTES // (8 * math.prod(shape[1:])), 1), [], 0
        for start in range(0, shape[0], step):
            numbers = np.arange(start, min(start + step, shape[0]))
            frames = np.ascontiguousarray(self.select(numbers).frames)
            parts = frames.view(frames.real.dtype).reshape(len(frames), -1)
            if not np.isfinite(np.vdot(parts, parts)):  # one quick pass, which most frames get through
                bad += numbers[~np.isfinite(parts).all(axis=1)].tolist()
            checksum = zlib.crc32(frames.data, checksum) if with_checksum else 0
        return Description(
            kind="samples" if self.samples is not None else "channels",
            shape=shape,
            bad_frames=tuple(bad),
            checksum=checksum,
            source=getattr(self.frames, "file_name", ""),
            notes=getattr(self.frames, "notes", ()),
            carrier_hz=getattr(self.frames, "carrier_hz", None),
        )


def _gaps(times: Array) -> list[Note]:
    intervals = np.diff(times)
    if not len(intervals) or not len(gaps := np.flatnonzero(intervals > max(GAP_S, 10 * np.median(intervals)))):
        return []
    sentence = (
        f"There are no packets at {STATION} for {intervals[gaps].sum():.1f} s, in {len(gaps):,}"
        f" gap{'s' * (len(gaps) > 1)} from {times[gaps[0]]:.2f} s on."
    )
    return [Note("silent_station", sentence)]


def _describe_stream(stream: SampleStream, with_checksum: bool) -> Description:
    """A recording may be hours long, so its checksum is of a few stretches."""
    extent, checksum = stream.extent(), 0
    for look in range(LOOKS if with_checksum else 0):
        runs = stream.runs(extent.first + (extent.end - extent.first) * look // LOOKS, extent.end)
        for start, _ in runs[:1].tolist():
            checksum = zlib.crc32(stream.read(start, start + LOOK_SAMPLES).data, checksum)
    shape = (0, stream.antennas, extent.held)
    return Description(
        STREAM, shape, False, (), checksum, source=stream.file_name, notes=stream.notes, carrier_hz=stream.carrier_hz
    )
