"""The front end for frames of time samples, each of which holds about one slot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.ofdm import slot_start
from dsisd.waveforms.nr.sync.frequency import Frequency
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.tracker import Lock, Tracker

FIRST_SEARCHES = 16  # Until a user is heard, so many slots are searched in a row.
SEARCH_EVERY = 61  # a prime, so that no pattern of idle slots escapes
LOUDER = 1.2  # A slot with so many times the energy of any that was searched in vain is searched too.


@dataclass
class FramesState(Memory):
    lock: Lock = field(default_factory=Lock)
    misses: int = 0  # slots in a row in which nobody was heard
    loudest: float = 0.0
    tail: Array = field(default_factory=lambda: np.zeros((0, 0), np.complex64))  # the last slot's end, for early slots
    tail_end: int = 0


class FrameSamples(NamedTuple):
    """A frame (time, antennas) that begins at sample `first`, after the `tail` of the one before."""

    frame: Array
    first: int
    tail: Array

    def runs(self, start: int, stop: int) -> Array:
        return np.array([[max(start, self.first - len(self.tail)), min(stop, self.first + len(self.frame))]])

    def read(self, start: int, stop: int) -> Array:
        samples = np.zeros((self.frame.shape[1], stop - start), np.complex64).T
        for part, first in (self.frame, self.first), (self.tail, self.first - len(self.tail)):
            if (low := max(start, first)) < (high := min(stop, first + len(part))):
                samples[low - start : high - start] = part[low - first : high - first]
        return samples


class FramesFrontEnd:
    def __init__(self, nr: Nr, name: str, frames: Array, state: Mapping[str, Array]) -> None:
        assert nr.fft is not None
        self._nr, self._fft, self._name, self._frames = nr, nr.fft, name, frames
        self._state = FramesState(Lock(frequency=Frequency(nr.phase_compensation))).restored(state)
        self._tracker = Tracker(nr, nr.fft, self._state.lock, steers=False)

    def grids(self, slots: Sequence[Slot], count: int) -> Iterator[Grid | None]:
        state, tracker = self._state, self._tracker
        for slot, frame in zip(slots[:count], self._frames, strict=True):
            first, end = (slot_start(self._nr, self._fft, slot.number + each) for each in (0, 1))
            source = FrameSamples(frame.T, first, state.tail if state.tail_end == first else state.tail[:0])
            self._track(source, slot)
            state.tail, state.tail_end = frame.T[end - first - self._fft : end - first].astype(np.complex64), end
            cut = tracker.cut(source, slot.number)
            yield cut and tracker.grid(cut, slot.number)

    def state(self) -> dict[str, Array]:
        return self._state.saved()

    def findings(self) -> list[Finding]:
        return self._tracker.findings(self._name)

    def _track(self, source: FrameSamples, slot: Slot) -> None:
        state, tracker = self._state, self._tracker
        if state.lock.wait:
            state.lock.wait -= 1
            return
        is_due = state.misses % SEARCH_EVERY == 8
        if not state.lock.heard:
            energy = float(np.linalg.norm(source.frame.astype(complex))) ** 2
            if not (is_due or state.misses < FIRST_SEARCHES or energy > LOUDER * state.loudest):
                state.misses += 1
                return
            is_due, state.loudest = True, max(state.loudest, energy)
        if is_due:
            tracker.realign(source, [slot])
        state.misses = 0 if tracker.follow(source, [slot]) else state.misses + 1
