"""Numbers packets that have their own times by their time slot, since live stations must share frames."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import require
from dsisd.recording import Frames


@dataclass(frozen=True, eq=False)
class Slotted:
    """A station's frames: the first packet of each slot, or zeros where it has none."""

    packets: Frames
    slots: Array  # (packets,)
    length: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.length, *self.packets.shape[1:]

    @property
    def surplus(self) -> int:
        """The packets that come second in their slot."""
        return int((np.diff(self.slots) == 0).sum())

    def __getitem__(self, frames: Array, /) -> Array:
        rows = np.searchsorted(self.slots, frames).clip(max=len(self.slots) - 1)
        return np.where((self.slots[rows] == frames)[:, None, None, None], self.packets[rows], 0)


def in_slots(packets: Mapping[str, Frames], times: Mapping[str, Array]) -> tuple[dict[str, Slotted], Array]:
    """Each station's frames, and the slots' times. A slot is the usual interval at the station with most packets."""
    intervals = np.diff(max(times.values(), key=len))
    require(intervals.any(), "--replay", "packets at two times or more", "one time")
    interval = max(np.median(intervals), intervals.mean() / 2)  # The median is tiny where packets come in bursts.
    first, last = min(each[0] for each in times.values()), max(each[-1] for each in times.values())
    length, most = round((last - first) / interval) + 1, 100 * (len(intervals) + 1)
    require(length <= most, "--replay", "stations whose times are on one clock", f"a span of {last - first:,.0f} s")
    slots = {name: np.rint((each - first) / interval).astype(np.int64) for name, each in times.items()}
    return {name: Slotted(packets[name], slots[name], length) for name in packets}, first + interval * np.arange(length)
