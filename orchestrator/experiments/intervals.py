"""Error rates with 95% intervals. Errors cluster in frames, so the frame is the unit of sampling, and not the bit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from dsisd.arrays import Array

TAIL = 0.025


@dataclass(frozen=True)
class Errors:
    """What an interval needs to know of the errors in each frame. Two of these add up exactly."""

    frames: int = 0
    trials: int = 0  # bits or symbols, in all frames
    count: int = 0
    squares: int = 0  # Σ of each frame's count, squared
    worst: int = 0  # in one frame
    frames_hit: int = 0

    @classmethod
    def of(cls, wrong: Array) -> "Errors":
        """`wrong` is boolean, with frames first."""
        counts = np.count_nonzero(wrong.reshape(len(wrong), -1), axis=1).astype(np.int64)
        totals = (counts.sum(), counts @ counts, counts.max(), np.count_nonzero(counts))
        return cls(len(wrong), wrong.size, *map(int, totals))

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(
            self.frames + other.frames,
            self.trials + other.trials,
            self.count + other.count,
            self.squares + other.squares,
            max(self.worst, other.worst),
            self.frames_hit + other.frames_hit,
        )

    @property
    def rate(self) -> float:
        return self.count / self.trials

    def interval(self) -> tuple[float, float]:
        """Gamma quantiles, matched to the count and to its variance between frames.

        A few bad frames hold most errors, and a sample that happens to lack them has both a low count and a low
        variance. So the upper end allows for one more frame as bad as the worst that was seen. While
        only k frames have errors, the next is the worst yet with a chance of 1/(k + 1), so it allows for at least that
        share of a whole frame.
        """
        if self.count == 0:
            # Nothing tells how bad a bad frame is, so bound the share of frames with any error, which is never less.
            return 0.0, 1 - TAIL ** (1 / self.frames)
        if self.frames == 1:
            return 0.0, 1.0
        variance = (self.frames * self.squares - self.count**2) / (self.frames - 1)
        # Frames that happen to agree are no surer than independent bits would be.
        variance = max(variance, self.count * (1 - self.rate), 1.0)
        excess = max(self.worst - self.count / self.frames, self.trials / self.frames / (self.frames_hit + 1), 1.0)
        low = _gamma_quantile(self.count, variance, TAIL)
        high = _gamma_quantile(self.count + excess, variance + excess**2, 1 - TAIL)
        return low / self.trials, min(high / self.trials, 1.0)


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    return float(gammaincinv(mean**2 / variance, share)) * variance / mean
