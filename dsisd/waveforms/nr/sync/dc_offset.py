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

    def add(self, means: Array) -> None:
        """`means` is (windows, antennas)."""
        self.count = KEPT * self.count + len(means)
        self.total, self.energy = KEPT * self.total + means.sum(axis=0), KEPT * self.energy + squared(means).sum(axis=0)

    def significant(self, cfo: float) -> Array:
        """The offsets that stand out from the data on the DC subcarrier, and 0 for the rest, (antennas, 1)."""
        if self.count < 2:
            return np.zeros((1, 1))
        mean, least = self.total / self.count, max(np.expm1(SURPRISE / (self.count - 1)), LEAST_POWER * (cfo == 0))
        return (mean * (squared(mean) * (1 + least) > least * self.energy / self.count))[:, None]
