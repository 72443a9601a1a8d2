"""What every node may know of a scenario: the signal and the geometry, and no samples.

Positions are (n, 3) arrays in metres.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.interface import CodedWaveform, FrameSpec, StreamSpec, Waveform
from dsisd.waveforms.registry import default_waveform

FUSION = "fusion"  # the fusion node's name, which no station may take
PITCH_POINTS = 16  # how many of a grid's listed points are sampled to estimate its pitch
TRACKING_INTERVAL = 0.005  # seconds; packets that come faster cost time, and show no more of a person's walk


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the image is formed: the cells x × y of a plane at height z, or else the listed `points`."""

    x: Array | None = None
    y: Array | None = None
    z: float = 0.0
    points: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(y cells, x cells), or (points,)."""
        if self.points is not None:
            return (len(self.points),)
        assert self.x is not None and self.y is not None
        return len(self.y), len(self.x)

    @property
    def cells(self) -> int:
        return int(np.prod(self.shape))

    @property
    def pitch(self) -> float:
        """The usual distance between neighbouring cells, in metres. It is 0 for a single cell."""
        if self.points is None:
            return max(float(abs(np.diff(np.asarray(axis))).max(initial=0)) for axis in (self.x, self.y))
        some = self.points[:: len(self.points) // PITCH_POINTS + 1]
        gaps = (np.linalg.norm(self.points - point, axis=1) for point in some)
        return float(np.median([each[each > 0].min() if each.any() else 0 for each in gaps]))

    def positions(self, cells: Array | None = None) -> Array:
        """The centres of the numbered cells, or of all. x runs fastest."""
        cells = np.arange(self.cells) if cells is None else cells
        if self.points is not None:
            return self.points[cells]
        assert self.x is not None and self.y is not None
        row, column = np.divmod(cells, len(self.x))
        return np.stack([self.x[column], self.y[row], np.full(len(cells), self.z)], axis=-1)


@dataclass(frozen=True, eq=False)
class Station:
    name: str
    antennas: Array | None = None  # None where there is no geometry
    conjugate: bool = False  # whether its frames are conjugated as they are read
    sample_rate: float | None = None  # of its stream, where that is not the other stations'
    conjugate_background: bool = False  # whether its background and its calibration are conjugated too
    quarter_turns: bool = False  # whether jumps of 90° between its antennas are undone in each frame
    position: Array | None = None  # (3,), in place of `antennas` where its array is unknown

    @property
    def points(self) -> Array | None:
        """Its antennas, or else its one position, as (n, 3)."""
        return self.antennas if self.position is None else self.position[None]


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario without its data.

    `pilots` is complex (1 or subcarriers, user antennas, pilot symbols), with a row for each FFT bin under [ofdm].
    It and `modulation` are None where frames are channel estimates, or the waveform is coded. `frequencies` is
    (subcarriers,) in hertz. With no `grid`, geometry may be left out, and `learns_background` gives only motion.
    """

    stations: tuple[Station, ...]
    modulation: str | None = None
    pilots: Array | None = None
    frequencies: Array | None = None
    user: Array | None = None
    grid: Grid | None = None
    waveform: Waveform = field(default_factory=default_waveform)
    skip_tones: tuple[int, ...] = ()  # the files' subcarriers that are dropped as they are read, and not counted here
    learns_background: bool = False
    user_moves: bool = False  # `user` then holds offsets from an unknown point in the image's plane
    frame_interval: float | None = None  # seconds
    frame_times: Array | None = None  # seconds, by frame number
    carrier_hz: float | None = None  # which the tones of a card's log are counted from

    @property
    def tracking_key(self) -> str | None:
        """The scenario key that turns tracking on, for messages. It is None if each frame is imaged by itself."""
        if self.learns_background:
            return 'background = "learn"'
        return 'user.position = "unknown"' if self.user_moves else None

    @property
    def centre_hz(self) -> float | None:
        """The carrier, or else the middle of the subcarriers."""
        carrier = self.carrier_hz or self.spec.carrier_hz
        return carrier or (None if self.frequencies is None else float(self.frequencies.mean()))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(station.name for station in self.stations)

    @cached_property
    def spec(self) -> FrameSpec:
        return self.waveform.frame_spec(self)

    @cached_property
    def stream(self) -> StreamSpec | None:
        """What the waveform needs of a continuous stream, or None where stations hold frames."""
        return self.waveform.stream

    @property
    def is_coded(self) -> bool:
        return isinstance(self.waveform, CodedWaveform)

    @property
    def user_antennas(self) -> int:
        return self.spec.streams

    @property
    def subcarriers(self) -> int | None:
        """The result's subcarriers, or None where only the samples can tell."""
        return self.spec.subcarriers

    @property
    def tone_pilots(self) -> Array:
        """The pilots of the subcarriers that a station solves on, (1 or subcarriers, user antennas, pilot symbols)."""
        assert self.pilots is not None
        return self.pilots[list(self.spec.tones)] if self.spec.tones else self.pilots

    def station(self, name: str) -> Station:
        return self.stations[self.names.index(name)]

    def with_waveform(self, waveform: Waveform) -> "Model":
        """The model with this waveform, and with all that follows from it."""
        return waveform.complete(replace(self, waveform=waveform))

    def in_frames(self) -> "Model":
        """The model of the frames that a method is handed: bursts cut from streams, or data-aided channel estimates."""
        model = replace(self, waveform=self.waveform.in_frames())
        if self.stream is None:
            return model
        stations = tuple(replace(station, sample_rate=None) for station in self.stations)
        interval = 4 * TRACKING_INTERVAL if self.learns_background else None
        return replace(model, stations=stations, frame_interval=interval)

    def tone_numbers(self, kept: int) -> Array:
        """The number that each of the `kept` subcarriers has in the files, before any are skipped."""
        return np.setdiff1d(np.arange(kept + len(self.skip_tones)), self.skip_tones)

    def skipping(self, tones: Collection[int]) -> "Model":
        """The model without these subcarriers of the files, which must include any that are skipped already."""

        def kept(rows: Array) -> Array:
            return rows[~np.isin(self.tone_numbers(len(rows)), list(tones))]

        frequencies = None if self.frequencies is None else kept(self.frequencies)
        pilots = self.pilots if self.pilots is None or len(self.pilots) == 1 else kept(self.pilots)
        return replace(self, frequencies=frequencies, pilots=pilots, skip_tones=tuple(sorted(tones)))

    def only(self, names: Collection[str]) -> "Model":
        return replace(self, stations=tuple(station for station in self.stations if station.name in names))
