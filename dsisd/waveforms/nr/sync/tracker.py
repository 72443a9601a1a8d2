"""Demodulate slots, and now and then listen to their DMRS to keep the timing, the CFO and the DC offset right."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.diagnostics.finding import Finding
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.ofdm import compensation, slot_start
from dsisd.waveforms.nr.sync.dc_offset import DcOffset
from dsisd.waveforms.nr.sync.demodulator import Cut, Demodulator, Samples
from dsisd.waveforms.nr.sync.frequency import Frequency, Turns, fourth_turns, pilot_turns
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.pilots import Pilots, links, phasor
from dsisd.waveforms.nr.sync.timing import EARLIEST, LATEST, TARGET, Timing, mean_delay
from dsisd.waveforms.nr.tables import SYMBOLS, TONES

HEARD = 10  # noise alone is taken for the DMRS with a probability under exp(-HEARD)
LEARNING = 12  # All slots are listened to until so many have been heard.
SKIPPED = 12  # Then so many are skipped after each.
DOUBT = 10  # the log-likelihood against a change of the phase compensation after that
PATIENCE = 16  # the slots that are heard between two fruitless attempts to realign
CLEAR = 20  # No prefixes count as clearer, so that a loud user does not make a quiet one seem misaligned.
SETTLING_SLOTS = 200  # the time constant with which a stream's timing is followed


@dataclass
class Lock(Memory):
    timing: Timing = field(default_factory=Timing)
    frequency: Frequency = field(default_factory=Frequency)
    dc: DcOffset = field(default_factory=DcOffset)
    heard: int = 0  # the slots that it has learnt from
    clarity: float = 0.0  # how clearly their cyclic prefixes usually correlate
    wait: int = 0  # the slots to skip before it listens again
    patience: int = 0


class Sight(NamedTuple):
    """What one slot shows."""

    slot: Slot
    links: Array  # those that are granted, (antennas, links)
    turns: Turns
    removed: Array  # as `Frequency.add` takes it


class Tracker:
    """With `steers`, it follows the timing smoothly. Otherwise it moves it only when the delay leaves the dead band."""

    def __init__(self, nr: Nr, fft: int, lock: Lock, steers: bool) -> None:
        self.nr, self.fft, self.lock, self._steers = nr, fft, lock, steers
        self.ofdm, self.pilots = Demodulator(nr, fft), Pilots(nr)
        self._compensations = [compensation(nr, fft, slot) for slot in range(nr.subcarrier_spacing_khz // 15)]

    def start(self, slot: int) -> int:
        return self.lock.timing.of(slot_start(self.nr, self.fft, slot))[0]

    def cut(self, source: Samples, slot: int) -> Cut | None:
        timing = self.lock.timing
        return self.ofdm.cut(source, slot, *timing.of(slot_start(self.nr, self.fft, slot)), timing.drift)

    def grid(self, cut: Cut, slot: int) -> Grid:
        frequency = self.lock.frequency
        phases = self._rotations(cut, frequency.cfo)
        if frequency.compensated:
            phases *= self._compensation(slot).conj()
        return Grid(self.spectra(cut, frequency.cfo, phases), 0, cut.erased)

    def spectra(self, cut: Cut, cfo: float, phases: Array | float = 1) -> Array:
        return self.ofdm.spectra(cut, cfo, self.lock.dc.significant if cfo else self.lock.dc.strong, phases)

    def follow(self, source: Samples, slots: Sequence[Slot]) -> Slot | None:
        """Learn from the first of these slots in which users are heard, and return it."""
        lock = self.lock
        if not (sights := self._listen(source, slots)):
            return None
        lock.patience = max(lock.patience - 1, 0)
        if lock.heard and not lock.patience and self._seems_misaligned(sights):
            if self.realign(source, slots[slots.index(sights[0].slot) :][:8]):
                sights = self._listen(source, slots) or sights
            else:
                lock.patience = PATIENCE
        for sight in sights:
            lock.frequency.add(sight.turns, sight.removed, self._compensation(sight.slot.number))
        if not self.nr.carrier_hz:
            lock.frequency.choose(False, np.inf)
        elif lock.heard < LEARNING:
            lock.frequency.choose(self.nr.phase_compensation or self.nr.is_cell, 0)
        else:
            lock.frequency.choose(lock.frequency.compensated, DOUBT)
        last = sights[-1].slot
        if self._steers:
            nominal, settling = (slot_start(self.nr, self.fft, each) for each in (last.number, SETTLING_SLOTS))
            lock.timing.steer(nominal, self._delay(sights)[0] - TARGET * self.ofdm.prefix, settling)
        lock.heard += 1
        lock.clarity += (_clarity(sights) - lock.clarity) / min(lock.heard, 8)
        lock.wait = slots.index(last) + SKIPPED * (lock.heard >= LEARNING)
        return last

    def realign(self, source: Samples, slots: Sequence[Slot], always: bool = False) -> bool:
        """Move to where these slots' DMRS is, within about a symbol, if that is outside the dead band or `always`."""
        delay = mean_delay(self.ofdm, self.pilots, source, [(slot, self.start(slot.number)) for slot in slots])
        blur = self.fft / (3 * TONES * max(grant.resource_blocks for slot in slots for grant in slot.grants))
        if not always and self._is_in_dead_band(delay, blur):
            return False
        before = self.lock.timing
        self.lock.timing = replace(before, offset=before.offset + round(delay - TARGET * self.ofdm.prefix))
        if not (is_heard := bool(self._listen(source, slots, learns_dc=False))):
            self.lock.timing = before
        return is_heard

    def findings(self, name: str) -> list[Finding]:
        if self.nr.carrier_hz or not self.lock.frequency.is_unexplained():
            return []
        sentence = (
            f"The symbols at station {name} turn as the phase compensation of TS 38.211, section 5.4 turns them."
            " Set nr.carrier_hz, so that it can be undone."
        )
        return [Finding("turning_symbols", sentence, station=name)]

    def _listen(self, source: Samples, slots: Sequence[Slot], learns_dc: bool = True) -> list[Sight]:
        """The first slot that is heard alone, or the fewest that are heard together, or none."""
        sights, total, energy = [], 0j, 0.0
        for slot in slots:
            if (cut := self.cut(source, slot.number)) is None:
                continue
            sights.append(sight := self._sight(cut, slot, learns_dc))
            own_total, own_energy = sight.links.sum(), squared(sight.links).sum()
            total, energy = total + own_total, energy + own_energy
            if abs(own_total) ** 2 > HEARD * own_energy:
                return [sight]
            if abs(total) ** 2 > HEARD * energy:
                return sights
        return []

    def _sight(self, cut: Cut, slot: Slot, learns_dc: bool) -> Sight:
        lock, used = self.lock, np.zeros((self.ofdm.tones, SYMBOLS), bool)
        for grant in slot.grants:
            first = TONES * (grant.first_resource_block - self.nr.lowest_block)
            used[first : first + TONES * grant.resource_blocks, grant.times.start : grant.times.stop] = True
        used[:, cut.erased] = False
        symbols, windows = self.pilots.symbols(slot.grants), cut.windows[used.any(axis=0)]
        used[:, symbols] = False  # From here on it is the data. The DMRS repeats, so it has a mean of its own.
        if learns_dc and used.any():
            lock.dc.add(self.ofdm.means(cut.samples, cut.windows[used.any(axis=0)]))
        prefix = phasor(self.ofdm.prefix_products(cut.samples, windows, lock.dc.significant), 1e-3)
        cfo = lock.frequency.after_jump(prefix) or lock.frequency.cfo
        values = self.spectra(cut, cfo, removed := self._rotations(cut, cfo))
        estimates = self.pilots.estimates(values[..., symbols], slot.number, symbols)
        pairs = self.pilots.granted(slot, symbols, 1)
        pilots, fourth = pilot_turns(estimates, pairs, symbols), np.zeros((SYMBOLS, SYMBOLS))
        if lock.heard < LEARNING or lock.heard % 4 == 0 or not pilots.any():  # They are slow, and then rarely needed.
            fourth = fourth_turns(values, estimates[:, 0], pairs[0], used, symbols[0])
        granted = links(estimates)[:, self.pilots.granted(slot, symbols)]
        return Sight(slot, granted, Turns(prefix, pilots, fourth), removed)

    def _delay(self, sights: Sequence[Sight]) -> tuple[float, float]:
        """The mean delay, and its standard error."""
        products, scale = np.hstack([each.links for each in sights]), self.fft / (2 * np.pi * self.pilots.distance)
        turn = phasor(products, 1e-3) * np.exp(1j * TARGET * self.ofdm.prefix / scale)
        delay = TARGET * self.ofdm.prefix - float(np.angle(turn)) * scale
        return delay, scale * abs(turn) ** -0.5

    def _seems_misaligned(self, sights: Sequence[Sight]) -> bool:
        """The delay has aliases, at which only the cyclic prefixes fail."""
        delay, error = self._delay(sights)
        return not self._is_in_dead_band(delay, 3 * error) or _clarity(sights) < self.lock.clarity / 3

    def _is_in_dead_band(self, delay: float, margin: float) -> bool:
        return EARLIEST * self.ofdm.prefix - margin <= delay <= LATEST * self.ofdm.prefix + margin

    def _rotations(self, cut: Cut, cfo: float) -> Array:
        return np.exp(-2j * np.pi * cfo / self.fft * cut.windows)

    def _compensation(self, slot: int) -> Array:
        return self._compensations[slot % len(self._compensations)]


def _clarity(sights: Sequence[Sight]) -> float:
    """The prefixes' correlation, over its standard error."""
    return min(abs(sights[-1].turns.prefix) ** 0.5, CLEAR)
