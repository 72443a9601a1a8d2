"""One station's static room, learned as its frames arrive."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.phy.delay import best_delays

MEMORY_S = 2.0
MOST_WEIGHT = 0.1  # limits one frame's weight, so that slow frames leave no ghost at a person's last place


@dataclass(frozen=True, eq=False)
class Background:
    """`channel` is (tones, antennas, user antennas). It has the true delays, and whatever phase the first frame had."""

    channel: Array
    count: int  # the number of frames averaged
    time: float  # the time of the last frame
    direct_share: float  # the share of its power that the free-space direct path explains

    @classmethod
    def timed(cls, channel: Array, count: int, time: float, direct: Array, offsets: Array) -> "Background":
        """Make a background without the delay of cables and timing, which is measured on the `direct` path."""
        match = (channel * direct.conj()).sum(axis=1)
        # The strongest of the user's antennas gives the delay, since their phases are unknown.
        undo = np.exp(1j * offsets * best_delays(match.T[[squared(match).sum(axis=0).argmax()]], offsets))
        explained = (squared(undo @ match) / squared(direct).sum(axis=(0, 1))).sum()
        return cls(channel * undo[:, None, None], count, time, float(explained / squared(channel).sum()))

    def echo(self, frame: Array, offsets: Array) -> tuple[Array, complex, float]:
        """What differs from the background once the station's drift is undone, and that drift's gain and delay."""
        correlation = (frame * self.channel.conj()).sum(axis=(1, 2))
        delay = best_delays(correlation[None], offsets)[0]
        undo = np.exp(1j * offsets * delay)
        gain = correlation @ undo / squared(self.channel).sum() or 1
        return frame * (undo / gain)[:, None, None] - self.channel, gain, delay

    def in_gains(self, echo: Array) -> float:
        """The energy of an echo that a change in each antenna's complex gain would explain."""
        sizes = squared(self.channel).sum(axis=(0, 2))
        return float((squared((echo * self.channel.conj()).sum(axis=(0, 2))) / np.where(sizes > 0, sizes, 1)).sum())

    def weight(self, time: float) -> float:
        """The weight with which a frame at this time is averaged into the background."""
        return max(1 / (self.count + 1), min((time - self.time) / MEMORY_S, MOST_WEIGHT))

    def is_settled(self, time: float) -> bool:
        """Whether it has averaged enough frames for those who walked in them to have faded."""
        return self.weight(time) > 1 / (self.count + 1)
