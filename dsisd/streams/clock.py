"""One station's clock against the time that all share: a Kalman filter of its offset and its rate."""

import math
from dataclasses import dataclass

RATE_ERROR = 50e-6  # rms, before anything is known
RATE_WANDER = 1e-22  # the variance that the rate gains in a sample: about 0.05 ppm in a second at 20 MS/s
JITTER = 4.0  # samples, rms: echoes move a start, and differently at each station


@dataclass
class Clock:
    """Its `place` was at `time`. Both count samples. It holds only what JSON can."""

    place: int
    time: float
    rate: float = 0.0
    variance: float = JITTER**2
    covariance: float = 0.0
    rate_variance: float = RATE_ERROR**2

    def time_of(self, place: int) -> float:
        return self.time + (place - self.place) * (1 + self.rate)

    def place_of(self, time: float) -> int:
        return self.place + round((time - self.time) / (1 + self.rate))

    def deviation(self, time: float) -> float:
        gap = abs(time - self.time)
        spread = self.variance + gap * (2 * self.covariance + gap * (self.rate_variance + gap * RATE_WANDER / 3))
        return math.sqrt(max(spread, 0))

    def correct(self, place: int, time: float) -> None:
        """A burst at this place is known to have been at that time."""
        expected, gap = self.time_of(place), abs(place - self.place)
        variance, covariance = self.deviation(expected) ** 2, self.covariance + gap * self.rate_variance
        total = variance + JITTER**2
        self.place, self.time = place, expected + variance / total * (time - expected)
        self.rate = min(max(self.rate + covariance / total * (time - expected), -1e-3), 1e-3)
        self.rate_variance = max(self.rate_variance - covariance**2 / total, 0) + gap * RATE_WANDER
        self.variance, self.covariance = variance * JITTER**2 / total, covariance * JITTER**2 / total

    def move(self, place: int, samples: float) -> None:
        """From this place on, everything is so much later. The rate stays."""
        self.place, self.time = place, self.time_of(place) + samples
        self.variance, self.covariance = JITTER**2, 0.0
