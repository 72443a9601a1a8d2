"""The choices that shape a solve."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from dsisd import limits
from dsisd.errors import require
from dsisd.registry import Plugin

PROJECTIONS = ("hull", "points", "none")
_WHOLE_NUMBERS = {
    "rounds": (1, limits.ROUNDS),
    "bits": (1, 16),
    "average": (1, limits.BATCH_FRAMES),
    "stale": (0, 1000),
    "seed": (0, 2**63 - 1),
}


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def _same(value: object, default: object) -> bool:
    return value is default or (isinstance(value, str | Real | tuple) and value == default)


@dataclass(frozen=True)
class Settings:
    """A setting that is None is worked out later, from the scenario or from each frame."""

    method: str | Plugin | None = None  # a function serves only in one process
    rounds: int | None = None
    tolerance: float | None = None
    projection: str | None = None
    prior: str | Plugin = "ridge"
    bits: int | None = None
    average: int = 1
    noise_power: float | None = None  # of one sample, in the samples' unit squared
    scale: float | None = None  # the rms sample that counts as 1
    ridge: float | None = None  # μ in Σ‖Y − HX‖² + μ‖f‖², with f as in the result
    rho_f: float | None = None  # the penalties apply once samples and the rows of A are scaled to 1
    rho_x: float | None = None
    detector: str | Plugin | None = None
    keep_channels: bool = False
    soft_bits: bool = False  # whether to store the log-likelihood ratios of coded bits
    stale: int = 0  # the rounds that a node may go on without a neighbour's message
    trace: bool = False
    # These three simulate an imperfect network, for a run in one process.
    loss: float = 0.0  # the chance that a message is lost, and has to be sent again
    slow: tuple[float, ...] = ()  # how many times as long a round takes at each of the first stations
    seed: int = 0  # of the losses

    @property
    def given(self) -> list[str]:
        """The settings that are not at their defaults."""
        return [name for name, value in vars(self).items() if not _same(value, getattr(Settings, name))]

    def check(self) -> None:
        """Check each setting's type and range. This does without pydantic, which would slow a service's start."""
        for field in ("keep_channels", "soft_bits", "trace"):
            require(isinstance(value := getattr(self, field), bool), flag(field), "True or False", repr(value))
        is_known = isinstance(self.projection, str | None) and self.projection in (None, *PROJECTIONS)
        require(is_known, "--projection", f"one of {', '.join(PROJECTIONS)}", repr(self.projection))
        for field, (least, most) in _WHOLE_NUMBERS.items():
            if (value := getattr(self, field)) is not None:
                in_range = isinstance(value, Integral) and value is not True and least <= int(value) <= most
                require(in_range, flag(field), f"a whole number from {least} to {most:,}", repr(value))
        for field in ("tolerance", "noise_power", "scale", "ridge", "rho_f", "rho_x"):
            if (value := getattr(self, field)) is not None:
                is_positive = isinstance(value, Real) and 0 < float(value) < math.inf
                require(is_positive, flag(field), "a positive number", repr(value))
        require(
            isinstance(self.loss, Real) and 0 <= self.loss <= 0.9, "--loss", "a chance from 0 to 0.9", repr(self.loss)
        )
        for field in ("rho_f", "rho_x"):
            require(1e-12 <= (getattr(self, field) or 1) <= 1e12, flag(field), "1e-12 to 1e12", getattr(self, field))
        is_valid = isinstance(self.slow, tuple) and all(
            isinstance(it, Real) and 1 <= float(it) <= 100 for it in self.slow
        )
        require(is_valid, "--slow", "factors from 1 to 100", repr(self.slow))

    @property
    def is_impaired(self) -> bool:
        return bool(self.loss or self.slow)
