"""What every node may know of a scenario: the signal and the geometry, and no samples.

Positions are (n, 3) arrays in metres.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dsisd.arrays import Array

FUSION = "fusion"  # the fusion node's name, which no station may take
PITCH_POINTS = 16  # of a list of points, whose nearest neighbours are sought
ALL_SENDERS = "all"
WIFI_TONES = 52  # that every packet has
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


@dataclass(frozen=True, eq=False)
class Ofdm:
    """The layout of a burst. Tones are FFT bins from 0, and times are samples from the burst's start."""

    fft: int
    prefix: int
    pilot_starts: tuple[int, ...]  # each pilot symbol's FFT window
    data_start: int  # the first data symbol's prefix
    data_symbols: int
    data_tones: tuple[int, ...]
    tracking_tones: tuple[int, ...] = ()
    tracking_values: Array | None = None  # complex (tracking tones,), or rows of such that symbols take in turn

    @property
    def tones(self) -> tuple[int, ...]:
        """The tones that a station keeps after its FFT: data first, then tracking."""
        return self.data_tones + self.tracking_tones

    @property
    def tracking(self) -> Array:
        """What every user antenna sends on the tracking tones, (tracking tones, data symbols)."""
        if self.tracking_values is None or not self.tracking_values.size:
            return np.zeros((0, self.data_symbols))
        rows = np.atleast_2d(self.tracking_values)
        return rows[np.arange(self.data_symbols) % len(rows)].T

    @property
    def bins(self) -> Array:
        """Each tone's signed distance from the carrier, in tone spacings."""
        return (np.array(self.tones) + self.fft // 2) % self.fft - self.fft // 2

    @property
    def windows(self) -> Array:
        """The start of each symbol's FFT window: pilots, then data."""
        return _windows(self)

    @property
    def length(self) -> int:
        return int(self.windows.max()) + self.fft


@lru_cache(maxsize=4)
def _windows(ofdm: Ofdm) -> Array:
    data = ofdm.data_start + ofdm.prefix + (ofdm.fft + ofdm.prefix) * np.arange(ofdm.data_symbols)
    windows = np.concatenate([ofdm.pilot_starts, data]).astype(int)
    windows.flags.writeable = False
    return windows


@dataclass(frozen=True)
class Streaming:
    """Stations hold continuous samples, whose bursts are still to be found. Rates are samples a second."""

    rate: float  # the waveform's
    recorded_rate: float | None = None  # None leaves it to each file


@dataclass(frozen=True)
class Wifi:
    """A scenario's [wifi] table. A packet whose sender is `user_address` is a frame, of channel estimates."""

    carrier_hz: float | None = None
    only_senders: tuple[str, ...] = ()
    user_address: str = ""
    sense_interval: float = 0.0  # seconds between frames, at the least
    full_scale_dbm: float | None = None

    @property
    def kept_senders(self) -> tuple[str, ...]:
        """Empty where everyone's packets are kept. A run that senses has no need of other people's, unless it asks."""
        if self.only_senders == (ALL_SENDERS,):
            return ()
        return self.only_senders or ((self.user_address,) if self.user_address else ())


@dataclass(frozen=True)
class NrUser:
    rnti: int
    dmrs_ports: tuple[int, ...]  # one for each layer
    mcs: int
    mcs_table: int = 1
    scrambling_id: int | None = None


@dataclass(frozen=True)
class Nr:
    """A scenario's [nr] table, which docs/nr.md explains. A frame is a slot."""

    subcarrier_spacing_khz: int
    resource_blocks: int
    cell_id: int
    users: tuple[NrUser, ...]
    first_slot: int = 0
    slot_step: int = 1
    first_resource_block: int = 0
    carrier_resource_blocks: int | None = None
    mapping_type: str = "A"
    first_symbol: int = 0
    symbols: int = 14
    dmrs_type: int = 1
    dmrs_length: int = 1
    dmrs_type_a_position: int = 2
    dmrs_additional_position: int = 1
    dmrs_cdm_groups_without_data: int = 2
    dmrs_scrambling_id: int | None = None
    n_scid: int = 0
    fft: int | None = None  # None where stations hold grids
    carrier_hz: float | None = None
    phase_compensation: bool = False
    sensed_rnti: int | None = None

    @property
    def slots_in_frame(self) -> int:
        return 10 * self.subcarrier_spacing_khz // 15

    @property
    def interval(self) -> float:
        """Seconds from one of the run's frames to the next."""
        return self.slot_step * 0.01 / self.slots_in_frame

    def slot_of(self, frame: int) -> int:
        return (self.first_slot + int(frame) * self.slot_step) % self.slots_in_frame

    @property
    def dmrs_identity(self) -> int:
        return self.cell_id if self.dmrs_scrambling_id is None else self.dmrs_scrambling_id

    def data_identity(self, user: NrUser) -> int:
        return self.cell_id if user.scrambling_id is None else user.scrambling_id

    @property
    def held_blocks(self) -> int:
        """The resource blocks that stations' data span."""
        return self.carrier_resource_blocks or self.resource_blocks

    @property
    def first_bin(self) -> int:
        """The allocation's lowest subcarrier, counted from the carrier's centre."""
        return 12 * self.first_resource_block * bool(self.carrier_resource_blocks) - 6 * self.held_blocks

    @property
    def frequencies(self) -> Array | None:
        """Of the middle of each resource block."""
        bins = self.first_bin + 5.5 + 12 * np.arange(self.resource_blocks)
        return None if self.carrier_hz is None else self.carrier_hz + 1e3 * self.subcarrier_spacing_khz * bins

    @property
    def sensed(self) -> list[int]:
        """The users whose channels are estimated from their blocks, by index."""
        return [index for index, user in enumerate(self.users) if self.sensed_rnti in (None, user.rnti)]


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario without its data.

    `pilots` is complex (1 or subcarriers, user antennas, pilot symbols), with a row for each FFT bin under `ofdm`.
    It and `modulation` are None where frames are channel estimates. `frequencies` is (subcarriers,) in hertz,
    one for each data tone under `ofdm`. With no `grid` there is only decoding, and geometry may be left out.
    """

    stations: tuple[Station, ...]
    modulation: str | None = None
    pilots: Array | None = None
    frequencies: Array | None = None
    user: Array | None = None
    grid: Grid | None = None
    ofdm: Ofdm | None = None
    skip_tones: tuple[int, ...] = ()  # the files' subcarriers that are dropped as they are read, and not counted here
    learns_background: bool = False
    user_moves: bool = False  # `user` then holds offsets from an unknown point in the image's plane
    frame_interval: float | None = None  # seconds
    frame_times: Array | None = None  # seconds, by frame number
    streaming: Streaming | None = None
    wifi: Wifi | None = None
    nr: Nr | None = None

    @property
    def follows(self) -> str | None:
        """The key by which the scene is followed from frame to frame, and not imaged in each."""
        if self.learns_background:
            return 'background = "learn"'
        return 'user.position = "unknown"' if self.user_moves else None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(station.name for station in self.stations)

    @property
    def user_antennas(self) -> int:
        if self.pilots is not None:
            return self.pilots.shape[1]
        if self.wifi is not None:
            return 1
        if self.nr is not None:
            return sum(len(self.nr.users[index].dmrs_ports) for index in self.nr.sensed)
        assert self.user is not None
        return len(self.user)

    @property
    def subcarriers(self) -> int | None:
        """The result's subcarriers, or None where only the samples can tell."""
        if self.ofdm is not None:
            return len(self.ofdm.data_tones)
        if self.frequencies is not None:
            return len(self.frequencies)
        if self.wifi is not None:
            return WIFI_TONES
        if self.nr is not None:
            return self.nr.resource_blocks
        return len(self.pilots) if self.pilots is not None and len(self.pilots) > 1 else None

    @property
    def tone_pilots(self) -> Array:
        """The pilots of the subcarriers that a station solves on, (1 or subcarriers, user antennas, pilot symbols)."""
        assert self.pilots is not None
        return self.pilots if self.ofdm is None else self.pilots[list(self.ofdm.tones)]

    def station(self, name: str) -> Station:
        return self.stations[self.names.index(name)]

    @property
    def holds_samples(self) -> bool:
        """And not channel estimates."""
        return self.pilots is not None or self.wifi is not None or self.nr is not None

    @property
    def holds_time(self) -> bool:
        """Whether a frame is (antennas, time)."""
        return self.ofdm is not None or (self.nr is not None and self.nr.fft is not None)

    def in_frames(self) -> "Model":
        """As if the stations held the frames that their streams give, or the channel estimates that their slots do."""
        if self.nr is not None:
            return replace(self, nr=None)
        if self.streaming is None:
            return self
        stations = tuple(replace(station, sample_rate=None) for station in self.stations)
        interval = 4 * TRACKING_INTERVAL if self.learns_background else None
        return replace(self, stations=stations, frame_interval=interval, streaming=None, wifi=None)

    def tone_numbers(self, kept: int) -> Array:
        """The number that each of the `kept` subcarriers has in the files, before any are skipped."""
        return np.setdiff1d(np.arange(kept + len(self.skip_tones)), self.skip_tones)

    def skipping(self, tones: Collection[int]) -> "Model":
        """Without these subcarriers of the files, which must include any that are skipped already."""

        def kept(rows: Array) -> Array:
            return rows[~np.isin(self.tone_numbers(len(rows)), list(tones))]

        frequencies = None if self.frequencies is None else kept(self.frequencies)
        pilots = self.pilots if self.pilots is None or len(self.pilots) == 1 else kept(self.pilots)
        return replace(self, frequencies=frequencies, pilots=pilots, skip_tones=tuple(sorted(tones)))

    def only(self, names: Collection[str]) -> "Model":
        return replace(self, stations=tuple(station for station in self.stations if station.name in names))
