"""The front end for a continuous stream. It finds the slots, follows them, and searches again if it loses them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.phy.clipping import clipped_shares
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.ofdm import slot_start, stream_spec
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.search import LOOK_AHEAD, NOWHERE, SPAN_FRAMES, Clues, Search, Searcher, Stretch
from dsisd.waveforms.nr.sync.timing import Timing
from dsisd.waveforms.nr.sync.tracker import LEARNING, SETTLING_SLOTS, Lock, Tracker

__all__ = ["LOOK_AHEAD", "SPAN_FRAMES", "CellFrontEnd"]

PROBED_SLOTS = 32  # If so many granted slots in a row are silent, the timing may be lost.
CLIPPING_EVERY = 7  # After the first few, one slot in so many is checked, and every slot while they clip.


@dataclass
class Totals(Memory):
    locked: bool = False
    first_slot: int = 0
    first_slot_s: float = 0.0
    gaps: int = 0
    gap_samples: int = 0
    bad_samples: int = 0
    clipped_slots: int = 0
    slots: int = 0


@dataclass
class CellState(Memory):
    totals: Totals = field(default_factory=Totals)
    epoch: int = 0
    lock: Lock = field(default_factory=Lock)
    locked_slot: int = NOWHERE  # where it first locked in this epoch
    last_slot: int = NOWHERE
    is_searching: bool = True
    search: Search = field(default_factory=Search)
    head: int = 0  # the sample at which the stream began, or at which users were last heard
    since: int = NOWHERE  # Samples before this had another timing.
    clips: bool = False


class CellFrontEnd:
    def __init__(self, nr: Nr, name: str, stream: SampleStream, state: Mapping[str, Array]) -> None:
        self._nr = nr if nr.carrier_hz or not stream.carrier_hz else replace(nr, carrier_hz=stream.carrier_hz)
        self._name, self._stream, self._state = name, stream, CellState().restored(state)
        self._rate = stream.rate or stream_spec(nr).rate
        self._fft = round(self._rate / (1e3 * nr.subcarrier_spacing_khz))
        self._searcher = Searcher(self._nr, self._fft, stream)
        self._tracker = Tracker(self._nr, self._fft, self._state.lock, steers=True)

    def reach(self, slots: Sequence[Slot]) -> int:
        """How many of these slots can be settled now. They must be the first that are not stored yet."""
        extent = self._stream.extent()
        if extent.ended or not slots:
            return len(slots)
        if not self._begin(slots[0]):
            return 0
        state, is_ready = self._state, self._search(slots[: 1 + LOOK_AHEAD], extent.settled)
        offset = self._offset(slots[0])
        if not is_ready:
            offset = state.search.offset if state.search.is_sure else int(state.search.ranges[0, 0])
        self._stream.release(self._nominal(slots[0].number) + offset - self._fft)
        end = extent.end - (0 if extent.settled else self._searcher.span)

        def is_settled(slot: Slot) -> bool:
            has_arrived = state.locked_slot == NOWHERE or self._tracker.start(slot.number + 1) <= end + self._fft
            return has_arrived and not (state.is_searching and slot.number >= state.search.due)

        return len(list(takewhile(is_settled, slots))) if is_ready else 0

    def grids(self, slots: Sequence[Slot], count: int) -> Iterator[Grid | None]:
        for index, slot in enumerate(slots[:count]):
            if slot.grants and self._begin(slot):
                self._track(slots[index : index + 1 + LOOK_AHEAD])
                self._state.last_slot = slot.number
                yield self._grid(slot)
            else:
                yield None

    def state(self) -> dict[str, Array]:
        return self._state.saved()

    def findings(self) -> list[Finding]:
        return self._tracker.findings(self._name)

    def figures(self) -> dict[str, float]:
        state = self._state
        figures = dict(vars(state.totals))
        if state.locked_slot != NOWHERE:
            figures["cfo_hz"] = round(1e3 * self._nr.subcarrier_spacing_khz * state.lock.frequency.cfo, 1)
            if state.last_slot - state.locked_slot > 5 * SETTLING_SLOTS:
                figures["clock_ppm"] = round(1e6 * state.lock.timing.drift, 2)
        return figures

    def _begin(self, slot: Slot) -> bool:
        """Start afresh in a new epoch, with this slot expected at the stream's start. False until it has samples."""
        extent = self._stream.extent()
        if extent.held and extent.epoch != self._state.epoch:
            self._state = CellState(self._state.totals, extent.epoch, head=extent.first)
            self._tracker.lock = self._state.lock
            self._state.lock.timing.offset = extent.first - self._nominal(slot.number)
        return extent.held > 0

    def _grid(self, slot: Slot) -> Grid | None:
        state, totals, source = self._state, self._state.totals, Stretch(self._stream, self._state.since)
        if state.locked_slot == NOWHERE or (cut := self._tracker.cut(source, slot.number)) is None:
            return None
        if state.clips or totals.slots < CLIPPING_EVERY**2 or totals.slots % CLIPPING_EVERY == 0:
            times, antennas = slot.grants[0].times, cut.samples.shape[1]
            middle = cut.windows[times[len(times) // 2], None]
            state.clips = bool(clipped_shares(cut.samples, middle * antennas, self._fft * antennas)[0])
            totals.clipped_slots += state.clips
        totals.slots, totals.bad_samples = totals.slots + 1, totals.bad_samples + source.bad
        return self._tracker.grid(cut, slot.number)

    def _track(self, slots: Sequence[Slot]) -> None:
        state, tracker = self._state, self._tracker
        self._search(slots, True)
        # Where grants are sparse, the clock could drift too far over the slots that are usually skipped.
        is_stale = self._nominal(slots[0].number - SETTLING_SLOTS // 4) > state.lock.timing.at
        if state.lock.wait and (state.is_searching or not is_stale):
            state.lock.wait -= 1
        elif state.locked_slot != NOWHERE:
            source, probed = Stretch(self._stream, state.since), self._searcher.window(slots)[:PROBED_SLOTS]
            if not len(source.runs(tracker.start(slots[0].number), tracker.start(slots[0].number + 1))):
                return
            heard = tracker.follow(source, probed[:2] if state.is_searching else probed)
            if heard is None and not state.is_searching and tracker.realign(source, probed[:8]):
                heard = tracker.follow(source, probed)
            if heard is not None:
                state.is_searching, state.head = False, tracker.start(heard.number)
            elif state.is_searching:
                state.lock.wait = 6
            else:
                state.is_searching, state.search = True, Search()
                self._search(slots, True)

    def _search(self, slots: Sequence[Slot], is_pressed: bool) -> bool:
        """Make the attempt that is due, if any. False if it must wait for samples."""
        state = self._state
        if state.is_searching and slots[0].number >= state.search.due:
            clues = Clues(self._offset(slots[0]), state.locked_slot != NOWHERE, state.head, state.last_slot)
            if (offset := self._searcher.attempt(state.search, slots, clues, is_pressed)) is not None:
                self._lock(offset, self._searcher.window(slots))
        return not state.is_searching or slots[0].number < state.search.due

    def _lock(self, offset: int, window: Sequence[Slot]) -> None:
        state, totals, tracker, slot = self._state, self._state.totals, self._tracker, window[0].number
        before, first = tracker.start(slot), self._nominal(slot)
        state.lock.timing = Timing(offset, 0.0, state.lock.timing.drift, first)
        if state.locked_slot == NOWHERE:
            state.locked_slot = slot
        else:
            totals.gaps, totals.gap_samples = totals.gaps + 1, totals.gap_samples + abs(before - tracker.start(slot))
            state.since = state.head
        if not totals.locked:
            extent = self._stream.extent()
            start = tracker.start(slot) - (extent.first if extent.epoch == 1 else 0)
            totals.locked, totals.first_slot, totals.first_slot_s = True, slot, start / self._rate
        state.is_searching = False
        for _ in range(LEARNING):  # So that the first slot is demodulated as well as the later ones.
            if heard := tracker.follow(Stretch(self._stream, state.since), window):
                state.head, window = tracker.start(heard.number), window[window.index(heard) + 1 :]
        state.lock.wait = LEARNING

    def _offset(self, slot: Slot) -> int:
        return self._tracker.start(slot.number) - self._nominal(slot.number)

    def _nominal(self, slot: int) -> int:
        return slot_start(self._nr, self._fft, slot)
