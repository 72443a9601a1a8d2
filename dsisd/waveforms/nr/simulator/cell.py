"""`--output nr-cell`: a cell's grants, and each station's continuous recording of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import naming, require
from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.simulation.draws import Stream, generator
from dsisd.simulation.fading import Fading
from dsisd.simulation.link import CellLink, Simulation
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage
from dsisd.streams.samples import Extent, RecordedStream
from dsisd.streams.tuning import check_rate
from dsisd.waveforms.interface import Waveform
from dsisd.waveforms.nr.cell.grant_table import COLUMNS
from dsisd.waveforms.nr.cell.mac_framing import TDD, radio_type
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import SYSTEM_FRAMES, Grant
from dsisd.waveforms.nr.ofdm import bodies, modulate, slot_start, stream_spec
from dsisd.waveforms.nr.simulator.channel import Burst, Carrier, CellChannel, Radio, Recorder
from dsisd.waveforms.nr.simulator.mac_pdu import mac_pdu
from dsisd.waveforms.nr.simulator.scheduler import USERS, Schedule, Scheduler
from dsisd.waveforms.nr.sizes import Block
from dsisd.waveforms.nr.tables import SYMBOLS, TONES
from dsisd.waveforms.nr.uplink import transmit

CARRIER_HZ = 3_549_990_000.0  # where the table gives none
DEFAULT_CELL = {"subcarrier_spacing_khz": 30, "cell_id": 1, "carrier_resource_blocks": 51, "grants": "grants.csv"}
TDD_PATTERN = "DDDDUDDDUU"  # downlink and uplink slots
GUARD_SYMBOLS = 4  # at the end of the downlink
DOWNLINK_DB, LEAKAGE_DB = 20.0, -28.0  # against a user
EARLY_S, LATE_S = (0.05e-3, 1.55e-3), 0.5e-3  # by which stations start before the first slot, and stop after the last
HEADROOM_DB = 22.0  # from the highest mean power to full scale
MOST_PPM = 100
CLEANEST = 1e-3  # the lowest noise power that the scheduler trusts, since leakage and Doppler add their own


@dataclass(frozen=True)
class Pdus:
    """The transport blocks in hexadecimal, which are made as they are read."""

    seed: int
    blocks: list[tuple[int, Block]]
    longest: int  # bytes

    def data(self, index: int) -> bytes:
        return mac_pdu(generator(self.seed, Stream.SYMBOLS, index), self.blocks[index][1].bits // 8)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.blocks),)

    def __getitem__(self, indices: Array, /) -> Array:
        return np.array([self.data(index).hex() for index in indices.tolist()], f"U{2 * self.longest}")


class NrCellLink(CellLink):
    """Times are seconds from the start of the first slot that has a grant."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        nr, setup = stage.model.waveform, stage.setup
        assert isinstance(nr, Nr)
        require(setup.clock_ppm <= MOST_PPM, "--clock", f"at most {MOST_PPM} in a cell", setup.clock_ppm)
        self.nr = nr = replace(nr, carrier_hz=nr.carrier_hz or CARRIER_HZ, grants=nr.grants and "grants.csv")
        spec, spacing = stream_spec(nr), 1e3 * nr.subcarrier_spacing_khz
        with naming("nr.sample_rate_hz"):
            check_rate(spec, rate := nr.sample_rate_hz or spec.rate)
        self._carrier = Carrier(nr.carrier_hz or CARRIER_HZ, spec.band, spacing, spec.rate)
        self._fft = round(spec.rate / spacing)
        self._is_tdd = radio_type(nr) == TDD
        self._fading = stage.fading or Fading()
        noises = 10 ** ((self.extra_noise_db - setup.snr_db) / 10)
        self._channels = []
        for index, (errors, early) in enumerate(generator(setup.seed, Stream.RADIOS).random((setup.stations, 2))):
            ppm, early_s = setup.clock_ppm * (2 * errors - 1), float(np.interp(early, (0, 1), EARLY_S))
            radio = Radio(index, setup.antenna_counts[index], noises[index], rate, ppm, early_s)
            self._channels.append(CellChannel(setup.seed, self._carrier, self._fading, radio))
        self._plan()
        blocks = self._schedule.blocks
        self._pdus = Pdus(setup.seed, blocks, max((block.bits // 8 for _, block in blocks), default=1))

    def _plan(self) -> None:
        """Settle the first slot, each user's index among the senders, and the schedule."""
        nr, setup = self.nr, self.setup
        if slots := self.stage.slots or [nr.slot(number) for number in range(setup.frames * bool(nr.users))]:
            rntis = dict.fromkeys(grant.rnti for slot in slots for grant in slot.grants)
            self._first, self._senders = slots[0].number, dict(zip(rntis, count()))
            self._schedule = Schedule.of(nr, slots)
            return
        random = generator(setup.seed, Stream.SCHEDULE)
        # Half of the runs start in the last frame, so that the frames' numbers wrap.
        frame = SYSTEM_FRAMES - 1 if random.random() < 0.5 else int(random.integers(SYSTEM_FRAMES))
        self._first = next(self._uplink_slots(frame * nr.slots_in_frame + int(random.integers(nr.slots_in_frame))))
        self._senders = dict(zip(USERS, count()))
        scheduler = Scheduler(nr, random, self._sounding, sum(setup.antenna_counts))
        self._schedule = scheduler.run(self._uplink_slots(self._first), self._first + setup.frames)

    @classmethod
    def presets(cls, of_scene: dict[str, Any]) -> dict[str, Any]:
        return {"snr_db": 5.0, "frames": 100, "antennas": 2, "clock_ppm": 1.0, "geometry": False}

    @classmethod
    def completed(cls, table: Any) -> Any:
        is_open = isinstance(table, Mapping) and table.keys().isdisjoint({"users", "resource_blocks", "grants"})
        return {**DEFAULT_CELL, **table} if is_open else table

    @classmethod
    def default_stage(cls, setup: Setup, waveform: Waveform | None, fading: Fading) -> Stage:
        model = Model(tuple(Station(f"bs{index + 1}") for index in range(setup.stations)))
        return Stage(setup, model.with_waveform(waveform or Nr.from_table(DEFAULT_CELL)), fading=fading)

    @property
    def slot_count(self) -> int:
        return next(reversed(self._schedule.slots)) + 1 - self._first

    def streamed(self) -> Simulation:
        radios, rntis = [channel.radio for channel in self._channels], [rnti for rnti, _ in self._schedule.blocks]
        truth: dict[str, Any] = {"pdus": self._pdus, "pdu_rntis": np.array(rntis, np.int64)}
        truth["first_grant_samples"] = np.array([radio.sample_at(0.0) for radio in radios])
        truth["offsets_hz"] = np.array([radio.cfo_hz(self._carrier) for radio in radios])
        truth["clock_ppm"] = np.array([radio.ppm for radio in radios])
        recordings = dict(zip(self.model.names, map(self._recording, self._channels), strict=True))
        return Simulation(
            replace(self.model, waveform=self.nr), recordings, truth, self._rows() if self.nr.grants else None
        )

    def start_s(self, slot: int) -> float:
        return (slot_start(self.nr, self._fft, slot) - slot_start(self.nr, self._fft, self._first)) / self._carrier.rate

    def slots(self, start_s: float, stop_s: float) -> range:
        # Slots differ a little in length, which the margins allow for.
        start, stop = (100 * self.nr.slots_in_frame * seconds for seconds in (start_s, stop_s))
        return range(self._first + math.floor(start - 0.01), self._first + math.ceil(stop + 0.01))

    def bursts(self, slot: int) -> list[Burst]:
        if self._is_downlink(slot):
            return [self._downlink(slot)]
        answers = self._schedule.answers
        return [
            self._uplink(slot, it, answers[slot, it])
            for it in self._schedule.slots.get(slot, ())
            if (slot, it) in answers
        ]

    def _uplink_slots(self, first: int) -> Iterator[int]:
        return (slot for slot in count(first) if not self._is_tdd or TDD_PATTERN[slot % len(TDD_PATTERN)] == "U")

    def _is_downlink(self, slot: int) -> bool:
        """Given grants overrule the pattern."""
        return slot != next(self._uplink_slots(slot)) and slot not in self._schedule.slots

    def _uplink(self, slot: int, grant: Grant, index: int) -> Burst:
        nr, data = self.nr, np.frombuffer(self._pdus.data(index), np.uint8)
        own = transmit(nr, slot, grant, data, self._schedule.blocks[index][1])
        grid = np.zeros((SYMBOLS, TONES * nr.held_blocks, own.shape[2]), np.complex64)
        grid[:, TONES * (grant.first_resource_block - nr.lowest_block) :][:, : own.shape[1]] = own
        samples = modulate(nr, self._fft, slot, grid, True)
        edges = np.append(0, bodies(nr, self._fft, slot) + self._fft)
        leakage = (10 ** (LEAKAGE_DB / 10) * own.shape[1] / self._fft) ** 0.5
        samples[:, edges[grant.times.start] : edges[grant.times.stop]] += leakage
        return Burst(self._senders[grant.rnti], samples)

    def _downlink(self, slot: int) -> Burst:
        """QPSK on the whole carrier. A silent first symbol stands for the timing advance of the uplink before it."""
        random = generator(self.setup.seed, Stream.DOWNLINK, slot % 2**32)
        points = np.complex64(10 ** (DOWNLINK_DB / 20)) * np.exp(
            0.5j * np.pi * (np.arange(4) + 0.5), dtype=np.complex64
        )
        grid = points[random.integers(4, size=(SYMBOLS, TONES * self.nr.held_blocks, 1))]
        grid[0] *= self._is_downlink(slot - 1)
        grid[-GUARD_SYMBOLS:] *= self._is_downlink(slot + 1)
        return Burst(len(self._senders), modulate(self.nr, self._fft, slot, grid, True))

    def _sounding(self, slot: int, grant: Grant) -> Array:
        nr, sender, seconds = self.nr, self._senders[grant.rnti], (self.start_s(slot) + self.start_s(slot + 1)) / 2
        tones = (np.array(grant.blocks) + 0.5 - nr.lowest_block - nr.held_blocks / 2) * TONES * self._carrier.spacing_hz
        parts = [
            each.response(sender, len(grant.dmrs_ports), seconds, tones) / max(each.radio.noise_power, CLEANEST) ** 0.5
            for each in self._channels
        ]
        return np.concatenate(parts, axis=2)

    def _recording(self, channel: CellChannel) -> Recording:
        radio, carrier = channel.radio, self._carrier
        strongest = 10 ** (DOWNLINK_DB / 10) if self._is_tdd else len(self._senders)
        power = strongest * 10 ** (-min(0, *map(min, self._fading.loss_db)) / 10) * carrier.band_hz / carrier.rate
        gain = 10 ** (-HEADROOM_DB / 20) / (power + radio.noise_power * radio.rate / carrier.rate) ** 0.5
        length = int(radio.sample_at(self.start_s(self._first + self.slot_count) + LATE_S))
        extent, start = Extent(0, 0, sample_bytes=8 * radio.antennas, held=length), np.zeros(1, np.int64)
        stream = RecordedStream(Recorder(self.setup.seed, carrier, channel, self, gain).read, start, start, extent)
        stream.antennas, stream.rate, stream.carrier_hz = radio.antennas, radio.rate, carrier.centre_hz
        return Recording(stream=stream)

    def _rows(self) -> list[dict[str, Any]]:
        """The table of grants. The last three columns are left out where every row has the value that [nr] gives."""
        nr, grants = self.nr, [(slot, grant) for slot, own in self._schedule.slots.items() for grant in own]
        further = [key for key in COLUMNS[-3:] if any(getattr(it, key) != getattr(nr, key) for _, it in grants)]
        period, columns = SYSTEM_FRAMES * nr.slots_in_frame, [*COLUMNS[:-3], *further]
        rows = (
            dict(zip(COLUMNS, (*divmod(slot % period, nr.slots_in_frame), *it), strict=True)) for slot, it in grants
        )
        return [{key: row[key] for key in columns} for row in rows]
