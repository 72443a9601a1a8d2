"""Turns the radios' times into times that never go back."""

from dataclasses import dataclass, field

import numpy as np

from dsisd.arrays import Array


@dataclass(frozen=True, eq=False)
class Ticks:
    """A batch's times. Arrays are (frames,)."""

    times: Array | None  # seconds that never decrease, or None where frames have no times
    went_back: Array  # whether the radio's time is earlier than that of the frame before
    paces: Array  # the shorter of the last two intervals, so that one gap does not count


@dataclass(frozen=True, eq=False)
class Clock:
    """`state` holds the last time, its interval, and the offset that makes up for the times that went back."""

    state: Array = field(default_factory=lambda: np.array([np.nan, 0.0, 0.0]))

    def tick(self, times: Array | None, frames: int) -> tuple[Ticks, "Clock"]:
        """The ticks of a batch's frames, and the clock after them."""
        monotonic, went_back, paces = np.zeros(frames), np.zeros(frames, bool), np.zeros(frames)
        if times is None:
            return Ticks(None, went_back, paces), self
        last, before, offset = self.state.tolist()
        for row, time in enumerate(times.tolist()):
            interval, earlier = 0.0 if np.isnan(last) else time - last, last + offset
            if interval < 0:
                went_back[row], interval, offset = True, before, offset - interval + before
                offset += 2 * max(earlier - (time + offset), 0)  # Rounding must not undo the step.
            monotonic[row], paces[row] = time + offset, min(interval, before)
            last, before = time, interval
        return Ticks(monotonic, went_back, paces), Clock(np.array([last, before, offset]))
