"""A receiver's DC offset, which a CFO's correction would spread over many subcarriers."""

from dataclasses import dataclass, field

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.nr.sync.memory import Memory

KEPT = 0.95  # the weight of the earlier slots
SURPRISE = 10  # noise alone gives a mean that is removed with a probability of exp(-SURPRISE)
# Without a CFO, a weak offset stays on one subcarrier, and could be the mean of data that repeat.
LEAST_POWER = 0.25


@dataclass
class DcOffset(Memory):
    """Sums over the means of FFT windows, for each antenna."""

    count: float = 0.0
    total: Array = field(default_factory=lambda: np.zeros(1, complex))
    energy: Array = field(default_factory=lambda: np.zeros(1))
    # The offsets that stand out from the data on the DC subcarrier, with 0 for the rest, and those that are strong too.
    significant: Array = field(default_factory=lambda: np.zeros((1, 1), complex))  # (antennas, 1)
    strong: Array = field(default_factory=lambda: np.zeros((1, 1), complex))

    def add(self, means: Array) -> None:
        """`means` is (windows, antennas)."""
        self.count = KEPT * self.count + len(means)
        self.total, self.energy = KEPT * self.total + means.sum(axis=0), KEPT * self.energy + squared(means).sum(axis=0)
        if self.count > 2:
            mean = self.total[:, None] / self.count
            variance = self.energy[:, None] / self.count - squared(mean)
            self.significant = mean * (squared(mean) > np.expm1(SURPRISE / (self.count - 1)) * variance)
            self.strong = self.significant * (squared(mean) > LEAST_POWER * variance)
