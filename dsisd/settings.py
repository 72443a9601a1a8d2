"""The choices that shape a solve."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real

from dsisd import limits
from dsisd.errors import InputError
from dsisd.model import Model

METHODS = ("dsisd", "weighted", "central", "local")
PROJECTIONS = ("hull", "points", "none")
PRIORS = ("ridge", "sparse")

CONSENSUS_ROUNDS = 30
CONSENSUS_ROUNDS_TO_TOLERANCE = 1000
DETECTION_ROUNDS = 2
DETECTION_ROUNDS_TO_TOLERANCE = 20

_ONLY_FOR = {
    "projection": ("dsisd",),
    "rho_f": ("dsisd",),
    "rho_x": ("dsisd",),
    "scale": ("dsisd",),
    "bits": ("weighted",),
    "tolerance": ("dsisd", "weighted"),
}


def _flag(field: str) -> str:
    return "--" + field.replace("_", "-")


@dataclass(frozen=True)
class Settings:
    """None leaves a value to be worked out, from the scenario by `resolved` or from each frame by the solver."""

    method: str | None = None
    rounds: int | None = None
    tolerance: float | None = None
    projection: str | None = None
    prior: str = "ridge"
    bits: int | None = None
    average: int = 1
    noise_power: float | None = None  # of one sample, in the samples' unit squared
    scale: float | None = None  # the rms sample that counts as 1
    ridge: float | None = None  # μ in Σ‖Y − HX‖² + μ‖f‖², with f as in the result
    rho_f: float | None = None  # the penalties apply once samples and the rows of A are scaled to 1
    rho_x: float | None = None

    def resolved(self, model: Model) -> "Settings":
        """Checked, and with the defaults that depend on the scenario filled in."""
        method = self.method or ("dsisd" if model.grid is not None else "weighted")
        chosen = replace(self, method=method)
        chosen._check_values()
        chosen._check_fit(model)
        if method == "dsisd":
            rounds = CONSENSUS_ROUNDS if self.tolerance is None else CONSENSUS_ROUNDS_TO_TOLERANCE
            return replace(chosen, rounds=self.rounds or rounds, projection=self.projection or "hull")
        rounds = DETECTION_ROUNDS if self.tolerance is None else DETECTION_ROUNDS_TO_TOLERANCE
        return replace(chosen, rounds=self.rounds or (1 if method == "central" else rounds))

    def _check_values(self) -> None:
        for field, choices in (("method", METHODS), ("projection", PROJECTIONS), ("prior", PRIORS)):
            if (value := getattr(self, field)) not in (None, *choices):
                raise InputError(f"{_flag(field)}: expected one of {', '.join(choices)}, found {value!r}")
        for field, most in (("rounds", limits.ROUNDS), ("bits", 16), ("average", limits.BATCH_FRAMES)):
            if (value := getattr(self, field)) is not None and not (
                isinstance(value, Integral) and 1 <= int(value) <= most
            ):
                raise InputError(f"{_flag(field)}: expected a whole number from 1 to {most:,}, found {value!r}")
        for field in ("tolerance", "noise_power", "scale", "ridge", "rho_f", "rho_x"):
            if (value := getattr(self, field)) is not None and not (
                isinstance(value, Real) and 0 < float(value) < math.inf
            ):
                raise InputError(f"{_flag(field)}: expected a positive number, found {value!r}")

    def _check_fit(self, model: Model) -> None:
        for field, methods in _ONLY_FOR.items():
            if getattr(self, field) is not None and self.method not in methods:
                raise InputError(f"{_flag(field)} applies to --method {' and '.join(methods)}, not to {self.method}")
        for field in ("prior", "average", "ridge", "rho_f"):
            if model.grid is None and getattr(self, field) != getattr(Settings, field):
                raise InputError(f"{_flag(field)} shapes the image, and the scenario has no [image] table")
        if self.prior == "sparse" and self.ridge is not None:
            raise InputError("--ridge does not apply with --prior sparse, which sets its own weight")
