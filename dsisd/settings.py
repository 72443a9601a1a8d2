"""The choices that shape a solve."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from dsisd import limits
from dsisd.errors import require
from dsisd.registry import Plugin

PROJECTIONS = ("hull", "points", "none")


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def _same(value: object, default: object) -> bool:
    return value is default or (isinstance(value, str | Integral) and value == default)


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
    # Later settings are left out of the fingerprint while at their defaults, so that stored runs resume.
    detector: str | Plugin | None = None
    keep_channels: bool = False
    soft_bits: bool = False  # whether to store the log-likelihood ratios of coded bits

    @property
    def given(self) -> list[str]:
        """The settings that are not at their defaults."""
        return [name for name, value in vars(self).items() if not _same(value, getattr(Settings, name))]

    def check(self) -> None:
        """Check each setting's type and range. This does without pydantic, which would slow a service's start."""
        for field in ("keep_channels", "soft_bits"):
            require(isinstance(value := getattr(self, field), bool), flag(field), "True or False", repr(value))
        is_known = isinstance(self.projection, str | None) and self.projection in (None, *PROJECTIONS)
        require(is_known, "--projection", f"one of {', '.join(PROJECTIONS)}", repr(self.projection))
        for field, most in (("rounds", limits.ROUNDS), ("bits", 16), ("average", limits.BATCH_FRAMES)):
            if (value := getattr(self, field)) is not None:
                in_range = isinstance(value, Integral) and value is not True and 1 <= int(value) <= most
                require(in_range, flag(field), f"a whole number from 1 to {most:,}", repr(value))
        for field in ("tolerance", "noise_power", "scale", "ridge", "rho_f", "rho_x"):
            if (value := getattr(self, field)) is not None:
                is_positive = isinstance(value, Real) and 0 < float(value) < math.inf
                require(is_positive, flag(field), "a positive number", repr(value))
