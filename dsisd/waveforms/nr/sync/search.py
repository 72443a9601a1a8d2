"""Where in a stream to look for the slots, when to look again, and which of `acquisition`'s fits to take."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.ofdm import slot_start
from dsisd.waveforms.nr.sync.acquisition import FEW_SLOTS, fits
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.timing import Timing
from dsisd.waveforms.nr.sync.tracker import Lock, Tracker

LOOK_AHEAD = 128  # granted slots
SPAN_FRAMES = 8  # The look-ahead also ends after so many 10 ms frames.
SPAN_VALUES = 2**23  # It ends sooner at high rates, so that its samples fit a live stream's buffer.
LEAD_FRAMES = 512  # how long before the first grant a stream may begin
LAG_FRAMES = 1024  # how long after the first grant it may begin, and the longest stretch that it may lose unreported
NEAREST, UNSURE = 1.5, 0.6  # the factors on the merits of the frame nearest to the expected one, and of an unsure fit
BETTER = 1.05  # the factor by which a frame's merit must beat an earlier one's
MOST_IN_VAIN = 512  # If no DMRS of so many slots is at the stream's head, it has none.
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


class Clues(NamedTuple):
    expected: int  # the offset that puts the first grant at the stream's start, or the one that was lost
    was_locked: bool
    head: int  # the sample at which the stream began, or at which users were last heard
    last_slot: int  # the granted slot before those that are sought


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


class Searcher:
    def __init__(self, nr: Nr, fft: int, stream: SampleStream) -> None:
        self._nr, self._fft, self._stream, self._frame = nr, fft, stream, slot_start(nr, fft, nr.slots_in_frame)
        frames = min(max(SPAN_VALUES // (self._frame * max(stream.antennas, 1)), 2), SPAN_FRAMES)
        self.span, self._span_slots = frames * self._frame, frames * nr.slots_in_frame

    def window(self, slots: Sequence[Slot]) -> list[Slot]:
        """The first slot, and as much of its look-ahead as may be used."""
        return [slot for slot in slots if slot.grants and slot.number < slots[0].number + self._span_slots]

    def attempt(self, search: Search, slots: Sequence[Slot], clues: Clues, is_pressed: bool) -> int | None:
        """Go on with the attempt that is due, and give the offset if it is found.

        While it waits for samples it stays due. If it `is_pressed`, it takes a sure fit in the samples that there are.
        """
        window = self.window(slots)
        is_last, due = len(window) == len(slots) <= LOOK_AHEAD, window[0].number + self._span_slots // 2
        due = min(due, window[LOOK_AHEAD // 2].number) if len(window) > LOOK_AHEAD // 2 else due
        if not len(search.ranges):
            first, last = self._ends(window)
            search.ranges = self._ranges(search, clues, first, max(self._nominal(due), last * is_last) - first)
        if not self._look(search, window, clues, is_pressed):
            return None
        # A table that is shorter than the look-ahead gets no other attempt, so it takes the best fit that there is.
        is_taken = search.is_sure or (search.merit and is_last and clues.last_slot == NOWHERE)
        found = search.offset if is_taken and self._is_confirmed(search.offset, slots, clues) else None
        vars(search).update(vars(Search(search.attempts + 1, due, search.in_vain if search.attempts else 0)))
        return found

    def _ranges(self, search: Search, clues: Clues, first: int, back: int) -> Array:
        """Where an attempt looks, for slots that nominally begin at `first`. They may begin `back` before the head."""
        attempts, extent, expected, frame = search.attempts, self._stream.extent(), clues.expected, self._frame
        head, lead, ranges = max(clues.head, extent.first) - first, LEAD_FRAMES * frame, []
        # Searches of a whole lead get ever rarer, and a live stream is not held up by a second one.
        is_long = attempts == 0 or (attempts >= 4 * LEAD_FRAMES and attempts.bit_count() == 1 and extent.ended)
        high = expected + (lead if is_long and not clues.was_locked else frame)
        if attempts == 0 and not clues.was_locked:  # A glance at the nearest frame usually spares the rest.
            ranges.append((expected - frame // 2, expected + frame // 2, first + expected + 3 * frame))
        if attempts == 0:
            ranges.append((max(head, expected - lead) - back, high, -NOWHERE))
        elif not self._nr.users and expected - head < LAG_FRAMES * frame and search.in_vain < MOST_IN_VAIN:
            pause = min(first - self._nominal(clues.last_slot), lead)
            ranges.append((head - back, head + pause, first + head + 2 * pause + self.span // 4))
        if attempts and (attempts.bit_count() == 1 or attempts % 64 == 0):
            ranges.append((expected - back, high, -NOWHERE))
        return np.array(ranges, np.int64).reshape(-1, 3)

    def _look(self, search: Search, window: Sequence[Slot], clues: Clues, is_pressed: bool) -> bool:
        """Go through the ranges, a span at a time. False if that must wait for samples."""
        extent, (first, last) = self._stream.extent(), self._ends(window)
        while len(search.ranges):
            (low, high, until), is_glance = search.ranges[0].tolist(), not search.attempts and len(search.ranges) > 1
            offsets = range(low, min(low + self.span, max(high, low + self._frame)))
            has_arrived = extent.ended or min(offsets.stop + last, until) <= extent.end
            if not has_arrived and (not is_pressed or search.tried_end == extent.end):
                return False
            has_improved = self._try(search, window, clues, offsets, until, is_glance)
            if not (has_arrived or search.is_sure or is_glance):
                search.tried_end = extent.end
                return False
            # A fit may be that of the look-ahead's end to the first slots, so the search goes on while it improves.
            if search.is_sure and (is_glance or self._nr.users or not (has_improved and has_arrived)):
                break
            search.ranges[0, 0] = offsets.stop
            if (offsets.stop >= high and not has_improved) or (extent.ended and offsets.stop + first >= extent.end):
                search.ranges = search.ranges[1:]
        return True

    def _try(
        self, search: Search, window: Sequence[Slot], clues: Clues, offsets: range, until: int, is_glance: bool
    ) -> bool:
        """Keep the best fit among these offsets, if it beats the one so far. A glance must leave no doubt."""
        (first, last), end, before = self._ends(window), self._stream.extent().end, search.merit
        lost = clues.expected if clues.was_locked else None
        found = fits(self._trial(0), Stretch(self._stream, clues.head, until), window, offsets, lost)
        search.in_vain = 0 if found else search.in_vain + len(window)
        for fit in found:
            frames = round((fit.offset - clues.expected) / self._frame)
            # The few slots at an end of the stream could fit by chance.
            overlap = min(last + fit.offset, end) - max(first + fit.offset, clues.head)
            is_sure = fit.is_sure and 3 * overlap >= min(last - first, end - clues.head)
            # An unsure fit that is far better overrules a sure one, which may have met only the first few grants.
            merit = fit.merit * (UNSURE if not is_sure else 1 if frames else NEAREST)
            if self._nr.users:  # All frames are alike.
                search.offset, search.merit, search.is_sure = fit.offset - frames * self._frame, fit.merit, True
            elif merit > BETTER * search.merit and (not is_glance or (is_sure and fit.is_plain)):
                search.offset, search.merit, search.is_sure = fit.offset, merit, is_sure
        return search.merit > before

    def _is_confirmed(self, offset: int, slots: Sequence[Slot], clues: Clues) -> bool:
        """A few slots fit many frames. So a fit far from the expected one must hold for most of the next ones too."""
        count, trial, source = len(self.window(slots)), self._trial(offset), Stretch(self._stream, clues.head)
        if count >= FEW_SLOTS or 2 * abs(offset - clues.expected) <= self._frame:
            return True
        held = [slot for slot in slots[count:][:FEW_SLOTS] if trial.cut(source, slot.number)]
        return 2 * sum(trial.realign(source, [slot], always=True) for slot in held) >= len(held)

    def _trial(self, offset: int) -> Tracker:
        return Tracker(self._nr, self._fft, Lock(Timing(offset)), steers=False)

    def _ends(self, window: Sequence[Slot]) -> tuple[int, int]:
        return self._nominal(window[0].number), self._nominal(window[-1].number + 1)

    def _nominal(self, slot: int) -> int:
        return slot_start(self._nr, self._fft, slot)
