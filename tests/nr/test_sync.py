"""The front end alone. Its grids are compared with those that reached the antennas, so no test needs the decoder."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from basestation.live_stream import LiveStream
from dsisd.arrays import squared
from dsisd.constellation import Constellation
from dsisd.streams.samples import RecordedStream
from dsisd.streams.tuning import tuned
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.nr import ofdm
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.station.front_end import front_end, with_state
from dsisd.waveforms.nr.sync.cell import LOOK_AHEAD

ONE_USER = Nr(30, 1, 6, (NrUser(7, (0,), 14),), fft=128, carrier_hz=3.4275e9)
CELL = Nr(30, 417, carrier_resource_blocks=16, offset_to_carrier=5, carrier_hz=3.489435e9, grants="grants.csv")


def normal(random, *shape):
    return random.normal(size=(*shape, 2)).view(complex)[..., 0] * 0.5**0.5


@dataclass
class Air:
    """Slots as one station hears them. The CFO is in subcarriers, and the downlink fills the slots without grants."""

    nr: Nr
    slots: list[Slot]
    fft: int = 128
    snr_db: float = 20
    cfo: float = 0
    compensated: bool = True
    antennas: int = 2
    dc: float = 0
    ppm: float = 0
    downlink: float = 0
    idle: tuple[int, ...] = ()  # indices of slots
    seed: int = 0

    def __post_init__(self):
        nr, self.random, self.truth = self.nr, np.random.default_rng(self.seed), {}
        listed = {slot.number: slot for index, slot in enumerate(self.slots) if index not in self.idle}
        bins, parts, self.origin = ofdm.held_bins(nr), [], ofdm.slot_start(nr, self.fft, self.slots[0].number)
        granted, late = {slot.number for slot in self.slots}, 0
        for number in range(self.slots[0].number, self.slots[-1].number + 1):
            grid = self.downlink * (number not in granted) * normal(self.random, 14, len(bins), self.antennas)
            for grant in listed[number].grants if number in listed else ():
                first = 12 * (grant.first_resource_block - nr.lowest_block)
                grid[:, first : first + 12 * grant.resource_blocks] += self._faded(number, grant)
                self.truth[number] = grid.transpose(1, 2, 0)
            drifted = 1e-6 * self.ppm * (ofdm.slot_start(nr, self.fft, number) - self.origin)
            parts.append(np.zeros((self.antennas, step := int(drifted) - late)))
            late += step
            grid = grid * np.exp(-2j * np.pi * bins * (drifted - late) / self.fft)[:, None]
            parts.append(ofdm.modulate(nr, self.fft, number, grid, self.compensated))
        self.clean = np.hstack(parts).T

    def _faded(self, number, grant):
        points, layers, tones = Constellation(4), len(grant.dmrs_ports), 12 * grant.resource_blocks
        count = int(self.nr.dmrs.data_mask(grant).sum()) * grant.resource_blocks
        data = points.symbols(self.random.integers(16, size=(count, layers)))
        echoes = np.exp(-2j * np.pi * np.outer(np.arange(tones), [0, 0.005, 0.015])) * np.sqrt([0.6, 0.3, 0.1])
        channel = np.tensordot(echoes, normal(self.random, 3, layers, self.antennas), 1) / layers**0.5
        return np.einsum("skl,kla->ska", self.nr.dmrs.grid(number % self.nr.slots_in_frame, grant, data), channel)

    def samples(self, lead=0, trail=0):
        """(time, antennas), with so many samples before the first slot. A negative `lead` cuts into the slots."""
        samples = np.pad(self.clean, [(max(lead, 0), trail), (0, 0)])[max(-lead, 0) :]
        samples = samples * np.exp(2j * np.pi * self.cfo / self.fft * np.arange(len(samples)))[:, None]
        return (samples + self.dc + normal(self.random, *samples.shape) * 10 ** (-self.snr_db / 20)).astype("c8", "C")

    def frames(self, late=0):
        samples, length = self.samples(late, 2 * self.fft), max(ofdm.slot_lengths(self.nr))
        starts = [ofdm.slot_start(self.nr, self.fft, slot.number) - self.origin for slot in self.slots]
        return np.stack([samples[start : start + length].T for start in starts])

    def errors_db(self, grids):
        """The noise and distortion in each slot that was sent, over the noise alone, with a free gain on each tone."""
        errors = []
        for slot, grid in zip(self.slots, grids, strict=True):
            if slot.number in self.truth and grid is None:
                errors.append(np.inf)
            elif slot.number in self.truth:
                symbols = [each for each in slot.grants[0].times if each not in grid.erased]
                sent, heard = self.truth[slot.number][..., symbols], grid.values[..., symbols].astype(complex)
                left = squared(heard).sum(2) - squared((heard * sent.conj()).sum(2)) / squared(sent).sum(2).clip(1e-9)
                errors.append(10 * np.log10(left.mean() / max(len(symbols) - 1, 1)) + self.snr_db)
        return np.array(errors)


def standing(nr, count=12):
    return [nr.slot(frame) for frame in range(count)]


def schedule(nr, count, share=0.4, seed=0, first=611):
    """Two users side by side, in the same share of the slots of each frame."""
    random, slots, period = np.random.default_rng(seed), [], nr.slots_in_frame
    for number in range(first, first + count):
        if number % period < share * period:
            low, middle, high = np.sort(random.choice(nr.held_blocks // 2 + 1, 3, replace=False)) * 2 + nr.lowest_block
            ports = [((0,), (0, 1), (2,))[each] for each in random.integers(3, size=2)]
            places = (1, low, middle - low, 0, 14, 5, ports[0]), (2, middle, high - middle, 0, 14, 5, ports[1])
            slots.append(Slot(number, tuple(Grant(*(*map(int, each[:-1]), each[-1])) for each in places)))
    return slots


def demodulated(nr, slots, held, batch=1000):
    """The grids, and the last front end."""
    grids, state = [], {}
    for first in range(0, len(slots), batch):
        numbers = np.arange(first, min(first + batch, len(slots)))
        data = {"frames": held[first : first + batch]} if isinstance(held, np.ndarray) else {"stream": held}
        station = front_end(nr, "north", CodedBatch(numbers, **data, states={"north": state}))
        grids += station.grids(slots[first : first + len(numbers) + LOOK_AHEAD], len(numbers))
        state = with_state({}, station)
        assert all(np.isfinite(each).all() for each in state.values())
    return grids, station


def stream_of(air, *runs, starts=(0,)):
    stream = RecordedStream.of(runs, starts)
    stream.rate = 1e3 * air.nr.subcarrier_spacing_khz * air.fft
    return stream


def same(first, second):
    pairs = zip(first, second, strict=True)
    return all(a is b is None or (a.erased == b.erased and np.array_equal(a.values, b.values)) for a, b in pairs)


def test_grids_are_handed_on_without_a_copy():
    nr, frames = replace(ONE_USER, fft=None, mapping_type="B", first_symbol=3, symbols=4), np.ones((1, 72, 2, 4), "c8")
    (grid,), _ = demodulated(nr, standing(nr, 1), frames)
    assert grid.first_symbol == 3 and np.shares_memory(grid.values, frames)


@pytest.mark.parametrize("spacing", [15, 120])
@pytest.mark.parametrize("compensated", [False, True])
def test_aligned_frames_stay_as_they_are(spacing, compensated):
    nr = replace(ONE_USER, subcarrier_spacing_khz=spacing, fft=384, phase_compensation=compensated)
    air = Air(nr, standing(nr), 384, snr_db=5, compensated=compensated)
    grids, _ = demodulated(nr, air.slots, frames := air.frames())
    for slot, frame, grid in zip(air.slots, frames, grids, strict=True):
        np.testing.assert_allclose(grid.values, ofdm.to_grid(nr, slot.number, frame).values, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "faults", "late"),
    [
        ({}, {"cfo": 0.45, "dc": 0.4}, -68),
        ({}, {"cfo": -0.45, "compensated": False}, 68),
        ({"phase_compensation": True}, {"compensated": False}, 0),
        # Between the DMRS symbols, the compensation at this carrier makes whole turns.
        ({"carrier_hz": 30e3 * 128 / 137 * (120_000 + 1 / 9)}, {}, 0),
        ({"dmrs_additional_position": 0}, {"cfo": 0.008}, 20),
        ({"users": (NrUser(1, (0, 1), 5), NrUser(2, (2, 3), 5))}, {"cfo": 0.2, "antennas": 4}, -32),
        ({"dmrs_type": 2, "dmrs_length": 2, "subcarrier_spacing_khz": 15}, {"cfo": -0.1}, -21),
        ({}, {"cfo": 0.3, "idle": (0, 1, 2, 4, 5, 6, 8, 9, 10)}, -40),
    ],
)
def test_frames_are_synchronised_from_the_first_slot(keys, faults, late):
    nr = replace(ONE_USER, **keys)
    air = Air(nr, standing(nr), snr_db=15, **faults)
    grids, station = demodulated(nr, air.slots, frames := air.frames(late))
    assert air.errors_db(grids).max() < 1.5 and not station.findings()
    erased = [(13,)] * 12 if late > 9 else [(0,) * (late < 0 and not air.idle)] + [()] * 11
    assert [grid.erased for grid in grids] == erased
    assert same(grids, demodulated(nr, air.slots, frames, batch=5)[0])


@pytest.mark.parametrize("unit", [0, 1e-20, 1e30])
def test_samples_may_have_any_unit(unit):
    air = Air(ONE_USER, standing(ONE_USER, 3), cfo=0.2, dc=0.3)
    frames = air.frames(-30)
    plain, scaled = (demodulated(ONE_USER, air.slots, frames * np.float32(each))[0] for each in (1, unit))
    for first, second in zip(plain, scaled, strict=True):
        np.testing.assert_allclose(second.values, first.values * np.float32(unit), atol=1e-3 * unit)


def test_turning_symbols_without_a_carrier_are_named():
    air = Air(ONE_USER, standing(ONE_USER))
    _, station = demodulated(replace(ONE_USER, carrier_hz=None), air.slots, air.frames())
    assert [each.code for each in station.findings()] == ["turning_symbols"]


@pytest.mark.parametrize("spacing", [15, 120])
def test_a_weak_station_finds_a_cell_beside_a_strong_downlink(spacing):
    nr = replace(CELL, subcarrier_spacing_khz=spacing)
    air = Air(nr, schedule(nr, 40), 256, snr_db=-3, cfo=-0.4, dc=0.3, downlink=20, idle=(0, 3))
    grids, station = demodulated(nr, air.slots, stream := stream_of(air, air.samples(-1000)))
    assert air.errors_db(grids).max() < 1.5
    figures = station.figures()
    assert (
        abs(figures["cfo_hz"] / (1e3 * spacing) + 0.4) < 0.005 and abs(figures["first_slot_s"] * stream.rate + 1000) < 6
    )


@pytest.mark.parametrize(("lead", "listed"), [(500_000, 0), (-900_000, 0), (0, 70)])
def test_the_frame_comes_from_the_pattern_of_grants(lead, listed):
    air = Air(CELL, schedule(CELL, 400), 256, snr_db=5, cfo=0.1, antennas=1)
    stream, air.slots = stream_of(air, air.samples(lead)), air.slots[listed:]
    grids, _ = demodulated(CELL, air.slots, stream)
    starts = np.array([ofdm.slot_start(CELL, 256, slot.number) for slot in air.slots]) - air.origin + lead
    assert air.errors_db(grids)[starts >= 0].max() < 1.5
    assert all(grids[index] is None for index in np.flatnonzero(starts < -3840))


@pytest.mark.parametrize("lead", [-30_000, 30_000])
def test_standing_grants_take_the_nearest_frame(lead):
    nr = replace(ONE_USER, fft=None, as_stream=True)
    air = Air(nr, standing(nr, 60), 256, snr_db=5)
    _, station = demodulated(nr, air.slots, stream := stream_of(air, air.samples(lead)))
    assert abs(station.figures()["first_slot_s"] * stream.rate - lead) < 6


@pytest.mark.parametrize("lost", [128, 100_001])
def test_a_lost_stretch_and_a_drifting_clock_are_followed(lost):
    air = Air(CELL, schedule(CELL, 500), 256, cfo=0.2, ppm=8, antennas=1)
    stream = stream_of(air, np.delete(air.samples(100, 100), slice(900_000, 900_000 + lost), axis=0))
    grids, station = demodulated(CELL, air.slots, stream)
    assert (air.errors_db(grids) > 2).sum() <= 14 + lost // 3840 and air.errors_db(grids)[-50:].max() < 2
    assert station.figures()["gap_samples"] == pytest.approx(lost * (lost > 256), abs=20)
    assert same(grids, demodulated(CELL, air.slots, stream, batch=37)[0])


def test_gaps_bad_samples_and_clipping_are_reported():
    air = Air(CELL, schedule(CELL, 20, share=1), 256)
    samples = air.samples().view("f4").clip(-0.7, 0.7).view("c8")
    samples[5000] = np.nan
    stream = stream_of(air, samples[:7700], samples[12_000:], starts=(0, 12_000))
    grids, station = demodulated(CELL, air.slots, stream)
    assert grids[2] is None and grids[3].erased == (0, 1) and air.errors_db(grids)[4:].max() < 12
    assert station.figures()["bad_samples"] == 1 and station.figures()["clipped_slots"] > 5


def test_a_station_that_hears_nothing_gives_no_grids():
    air = Air(CELL, schedule(CELL, 30), 256, snr_db=-50)
    grids, station = demodulated(CELL, air.slots, stream_of(air, air.samples()))
    assert not any(grids) and not station.figures()["locked"]


def test_other_rates_and_centres_are_resampled():
    air, spec = Air(CELL, schedule(CELL, 12, share=1), 512, snr_db=15), ofdm.stream_spec(CELL)
    kept = stream_of(air, samples := air.samples(700, 700))
    assert tuned(kept, spec, False, "nr") is kept
    aside = stream_of(air, samples * np.exp(2j * np.pi * 1e6 / kept.rate * np.arange(len(samples)))[:, None])
    aside.carrier_hz = CELL.carrier_hz - 1e6
    grids, _ = demodulated(CELL, air.slots, resampled := tuned(aside, spec, False, "nr"))
    assert resampled.rate == 30e3 * 256 and air.errors_db(grids).max() < -2  # with half the noise


def test_a_live_stream_gives_the_grids_of_its_recording():
    air, live = Air(CELL, schedule(CELL, 600, share=0.2), 256, cfo=0.1, antennas=1), LiveStream(1)
    recorded = stream_of(air, samples := air.samples(700_000))
    live.rate, live.run, grids, state = recorded.rate, "run", [], {}
    for block in [*np.array_split(samples, 20), None]:
        live.end() if block is None else live.push(block)
        station = front_end(CELL, "north", CodedBatch(np.zeros(0), stream=live, states={"north": state}))
        grids += station.grids(rest := air.slots[len(grids) :], station.reach(rest))
        state = with_state({}, station)
        assert block is None or len(grids) < len(air.slots)
    assert live._released > 1_000_000 and same(grids, demodulated(CELL, air.slots, recorded)[0])
