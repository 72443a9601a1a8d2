"""The front end for a continuous stream. It finds the slots, follows them, and searches again if it loses them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.phy.clipping import clipped_shares
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.ofdm import slot_start, stream_spec
from dsisd.waveforms.nr.sync.acquisition import fits
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.timing import Timing
from dsisd.waveforms.nr.sync.tracker import LEARNING, SETTLING_SLOTS, Lock, Tracker

LOOK_AHEAD = 128  # granted slots
SPAN_FRAMES = 8  # The look-ahead also ends after so many 10 ms frames.
SPAN_VALUES = 2**23  # It ends sooner at high rates, so that its samples fit a live stream's buffer.
LEAD_FRAMES = 512  # how long before the first grant a stream may begin
LAG_FRAMES = 1024  # how long after the first grant it may begin, and the longest stretch that it may lose unreported
PROBED_SLOTS = 32  # If so many granted slots in a row are silent, the timing may be lost.
NEAREST, UNSURE = 1.5, 0.6  # the factors on the merits of the frame nearest to the expected one, and of an unsure fit
BETTER = 1.05  # the factor by which a frame's merit must beat an earlier one's
FEW_SLOTS = 8  # too few for their pattern to tell the frame
MOST_IN_VAIN = 512  # If no DMRS of so many slots is at the stream's head, it has none.
CLIPPING_EVERY = 7  # After the first few, one slot in so many is checked, and every slot while they clip.
NOWHERE = -(2**62)


@dataclass
class Search(Memory):
    """Attempts to find the slots, which are half a look-ahead apart."""

    attempts: int = 0
    due: int = NOWHERE  # the slot of the next
    in_vain: int = 0  # the slots that were sought since any DMRS was found
    # What is left of the present one: rows of the lowest offset, the highest, and the sample at which to stop reading.
    ranges: Array = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    tried_end: int = NOWHERE  # the stream's end when it was last tried with too few samples
    offset: int = 0  # its best fit so far
    merit: float = 0.0
    is_sure: bool = False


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


@dataclass
class Stretch:
    """The part of a stream between two samples. It counts the bad ones that it reads."""

    stream: SampleStream
    first: int
    end: int = -NOWHERE
    bad: int = 0

    def runs(self, start: int, stop: int) -> Array:
        start, stop = max(start, self.first), min(stop, self.end)
        return self.stream.runs(start, stop) if start < stop else np.zeros((0, 2), np.int64)

    def read(self, start: int, stop: int) -> Array:
        samples = np.empty((stop - start, self.stream.antennas), np.complex64)
        self.bad += len(self.stream.fill(start, samples))
        samples[: max(self.first - start, 0)] = 0
        return samples


class CellFrontEnd:
    def __init__(self, nr: Nr, name: str, stream: SampleStream, state: Mapping[str, Array]) -> None:
        self._nr = nr if nr.carrier_hz or not stream.carrier_hz else replace(nr, carrier_hz=stream.carrier_hz)
        self._name, self._stream, self._state = name, stream, CellState().restored(state)
        self._rate = stream.rate or stream_spec(nr).rate
        self._fft, self._frame = round(self._rate / (1e3 * nr.subcarrier_spacing_khz)), round(self._rate / 100)
        self._span = self._frame * min(max(SPAN_VALUES // (self._frame * max(stream.antennas, 1)), 2), SPAN_FRAMES)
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
        end = extent.end - (0 if extent.settled else self._span)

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
            source, probed = Stretch(self._stream, state.since), self._window(slots)[:PROBED_SLOTS]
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
        """Make the attempt that is due, if any. False if it must wait for samples.

        If it `is_pressed`, it takes a sure fit in the samples that there are.
        """
        state, search = self._state, self._state.search
        if not state.is_searching or slots[0].number < search.due:
            return True
        window, extent = self._window(slots), self._stream.extent()
        is_last = len(window) == len(slots) <= LOOK_AHEAD
        due = window[0].number + self._span // self._frame * self._nr.slots_in_frame // 2
        due = min(due, window[LOOK_AHEAD // 2].number) if len(window) > LOOK_AHEAD // 2 else due
        first, last = self._nominal(window[0].number), self._nominal(window[-1].number + 1)
        if not len(search.ranges):
            search.ranges = self._ranges(first, max(self._nominal(due), last * is_last) - first)
        while len(search.ranges):
            low, high, until = search.ranges[0].tolist()
            offsets = range(low, min(low + self._span, max(high, low + self._frame)))
            has_arrived = extent.ended or min(offsets.stop + last, until) <= extent.end
            if not has_arrived and (not is_pressed or search.tried_end == extent.end):
                return False
            is_glance = not search.attempts and len(search.ranges) > 1
            has_improved = self._try(window, offsets, until, is_glance)
            if not has_arrived and not search.is_sure:
                search.tried_end = extent.end
                return False
            # A fit may be that of the look-ahead's end to the first slots, so the search goes on while it improves.
            if search.is_sure and (is_glance or self._nr.users or not (has_improved and has_arrived)):
                break
            search.ranges[0, 0] = offsets.stop
            if (offsets.stop >= high and not has_improved) or (extent.ended and offsets.stop + first >= extent.end):
                search.ranges = search.ranges[1:]
        # A table that is shorter than the look-ahead gets no other attempt, so it takes the best fit that there is.
        is_taken = search.is_sure or (search.merit and is_last and state.last_slot == NOWHERE)
        if is_taken and self._is_confirmed(window, slots[len(window) :]):
            self._lock(window)
        state.search = Search(search.attempts + 1, due, search.in_vain if search.attempts else 0)
        return True

    def _ranges(self, first: int, back: int) -> Array:
        """Where an attempt looks, for slots that nominally begin at `first`. They may begin `back` before the head."""
        state, attempts, extent = self._state, self._state.search.attempts, self._stream.extent()
        expected, head = state.lock.timing.of(first)[0] - first, max(state.head, extent.first) - first
        # Searches of a whole lead get ever rarer, and a live stream is not held up by a second one.
        is_long = attempts == 0 or (attempts >= 2048 and attempts.bit_count() == 1 and extent.ended)
        high = expected + (LEAD_FRAMES * self._frame if is_long and state.locked_slot == NOWHERE else self._frame)
        if attempts == 0:
            nearest = expected - self._frame // 2, expected + self._frame // 2, first + expected + 3 * self._frame
            everywhere = max(head, expected - LEAD_FRAMES * self._frame) - back, high, -NOWHERE
            return np.array([nearest, everywhere] if state.locked_slot == NOWHERE else [everywhere])
        ranges = []
        if not self._nr.users and expected - head < LAG_FRAMES * self._frame and state.search.in_vain < MOST_IN_VAIN:
            pause = min(first - self._nominal(state.last_slot), LEAD_FRAMES * self._frame)
            ranges.append((head - back, head + pause, first + head + 2 * pause + self._span // 4))
        if attempts.bit_count() == 1 or attempts % 64 == 0:
            ranges.append((expected - back, high, -NOWHERE))
        return np.array(ranges, np.int64).reshape(-1, 3)

    def _try(self, window: Sequence[Slot], offsets: range, until: int, is_glance: bool) -> bool:
        """Keep the best fit among these offsets, if it beats the one so far.

        A glance at the nearest frame usually spares the full search. It takes only a fit that leaves no doubt.
        """
        state, search, end = self._state, self._state.search, self._stream.extent().end
        first, last = self._nominal(window[0].number), self._nominal(window[-1].number + 1)
        expected, before = self._offset(window[0]), search.merit
        known = None if state.locked_slot == NOWHERE else expected
        found = fits(self._trial(0), Stretch(self._stream, state.head, until), window, offsets, known)
        search.in_vain = 0 if found else search.in_vain + len(window)
        for fit in found:
            frames = round((fit.offset - expected) / self._frame)
            # The few slots at an end of the stream could fit by chance.
            overlap = min(last + fit.offset, end) - max(first + fit.offset, state.head)
            is_sure = fit.is_sure and 3 * overlap >= min(last - first, end - state.head)
            # An unsure fit that is far better overrules a sure one, which may have met only the first few grants.
            merit = fit.merit * (UNSURE if not is_sure else 1 if frames else NEAREST)
            if self._nr.users:  # All frames are alike.
                search.offset, search.merit, search.is_sure = fit.offset - frames * self._frame, fit.merit, True
            elif merit > BETTER * search.merit and (not is_glance or (is_sure and fit.slots >= FEW_SLOTS)):
                search.offset, search.merit, search.is_sure = fit.offset, merit, is_sure
        return search.merit > before

    def _is_confirmed(self, window: Sequence[Slot], later: Sequence[Slot]) -> bool:
        """A few slots fit many frames. So a fit far from the expected one must hold for most `later` ones too."""
        offset, source = self._state.search.offset, Stretch(self._stream, self._state.head)
        if len(window) >= FEW_SLOTS or 2 * abs(offset - self._offset(window[0])) <= self._frame:
            return True
        trial = self._trial(offset)
        held = [slot for slot in later[:FEW_SLOTS] if trial.cut(source, slot.number)]
        return 2 * sum(trial.realign(source, [slot], always=True) for slot in held) >= len(held)

    def _lock(self, window: Sequence[Slot]) -> None:
        state, totals, tracker, slot = self._state, self._state.totals, self._tracker, window[0].number
        before, first = tracker.start(slot), self._nominal(slot)
        state.lock.timing = Timing(state.search.offset, 0.0, state.lock.timing.drift, first)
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

    def _trial(self, offset: int) -> Tracker:
        return Tracker(self._nr, self._fft, Lock(Timing(offset)), steers=False)

    def _offset(self, slot: Slot) -> int:
        return self._tracker.start(slot.number) - self._nominal(slot.number)

    def _window(self, slots: Sequence[Slot]) -> list[Slot]:
        stop = slots[0].number + self._span // self._frame * self._nr.slots_in_frame
        return [slot for slot in slots if slot.grants and slot.number < stop]

    def _nominal(self, slot: int) -> int:
        return slot_start(self._nr, self._fft, slot)
