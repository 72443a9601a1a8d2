"""One station's clock against the time that all share: a Kalman filter of its offset and its rate."""

import math
from dataclasses import dataclass

RATE_ERROR = 50e-6  # the prior standard deviation of a clock's rate
RATE_WANDER = 1e-22  # the variance that the rate gains in a sample: about 0.05 ppm in a second at 20 MS/s
JITTER = 4.0  # samples, rms: echoes move a start, and differently at each station


@dataclass
class Clock:
    """The station's sample `place` was taken at the common `time`, which also counts samples.

    The fields are stored as JSON under these names, for a run to resume from.
    """

    place: int  # a sample index
    time: float
    rate: float = 0.0
    variance: float = JITTER**2
    covariance: float = 0.0
    rate_variance: float = RATE_ERROR**2

    def time_of(self, index: int) -> float:
        return self.time + (index - self.place) * (1 + self.rate)

    def index_of(self, time: float) -> int:
        return self.place + round((time - self.time) / (1 + self.rate))

    def deviation(self, time: float) -> float:
        gap = abs(time - self.time)
        spread = self.variance + gap * (2 * self.covariance + gap * (self.rate_variance + gap * RATE_WANDER / 3))
        return math.sqrt(max(spread, 0))

    def correct(self, index: int, time: float) -> None:
        """The Kalman update, for a burst at this sample index whose common time is known."""
        expected, gap = self.time_of(index), abs(index - self.place)
        variance, covariance = self.deviation(expected) ** 2, self.covariance + gap * self.rate_variance
        total = variance + JITTER**2
        self.place, self.time = index, expected + variance / total * (time - expected)
        self.rate = min(max(self.rate + covariance / total * (time - expected), -1e-3), 1e-3)
        self.rate_variance = max(self.rate_variance - covariance**2 / total, 0) + gap * RATE_WANDER
        self.variance, self.covariance = variance * JITTER**2 / total, covariance * JITTER**2 / total

    def move(self, index: int, samples: float) -> None:
        """Step the offset by so many samples from this sample index on, and keep the rate."""
        self.place, self.time = index, self.time_of(index) + samples
        self.variance, self.covariance = JITTER**2, 0.0
