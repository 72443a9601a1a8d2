"""One combination of settings, and what a block of frames measures at it. This is all that a worker runs."""

import math
import time
from dataclasses import dataclass, field, fields

from dsisd.constellation import BITS_PER_SYMBOL, constellation
from dsisd.settings import Settings
from orchestrator.experiments.bound import detect_with_true_channel
from orchestrator.experiments.image_error import image_errors
from orchestrator.experiments.intervals import Errors
from orchestrator.running.solve import solve_in_process
from orchestrator.simulation import Setup, simulate

BOUND = "bound"


@dataclass(frozen=True)
class Point:
    """None marks a setting that the method does not have, or leaves at its default."""

    method: str
    snr_db: float
    modulation: str = Setup.modulation
    stations: int = Setup.stations
    antennas: int = 8
    pilots: int = Setup.user_antennas
    topology: str | None = None
    rounds: int | None = None
    bits: int | None = None  # 0 is unquantised
    projection: str | None = None

    @property
    def ebn0_db(self) -> float:
        """The energy that one antenna receives for each data bit, over N0. Pilots are not charged."""
        return self.snr_db - 10 * math.log10(Setup.user_antennas * BITS_PER_SYMBOL[self.modulation])

    def setup(self, seed: int, frames: int) -> Setup:
        return Setup(
            snr_db=self.snr_db,
            frames=frames,
            seed=seed,
            modulation=self.modulation,
            stations=self.stations,
            antennas=self.antennas,
            pilots=self.pilots,
        )


@dataclass(frozen=True)
class Totals:
    """Sums over frames."""

    bits: Errors = field(default_factory=Errors)
    symbols: Errors = field(default_factory=Errors)
    image_error: float = 0.0
    backhaul_bytes: int = 0
    raw_bytes: int = 0
    seconds: float = 0.0

    @property
    def frames(self) -> int:
        return self.bits.frames

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


def measure(point: Point, seed: int, frames: range) -> Totals:
    made = simulate(point.setup(seed, len(frames)), frames.start)
    if point.method == BOUND:
        began = time.perf_counter()
        decided = detect_with_true_channel(made)
        rest = Totals(seconds=time.perf_counter() - began)
    else:
        settings = Settings(point.method, point.rounds, projection=point.projection, bits=point.bits or None)
        result = solve_in_process(made.model, made.recordings, settings, point.topology or "star")
        decided = result.symbols
        rest = Totals(
            image_error=float(image_errors(made, result.reflectivity).sum()),
            **{key: result.summary[key] for key in ("backhaul_bytes", "raw_bytes", "seconds")},
        )
    points = constellation(point.modulation)
    ours, sent = points.nearest(decided), points.nearest(made.truth["symbols"])
    return Totals(Errors.of(points.bits(ours) != points.bits(sent)), Errors.of(ours != sent)) + rest
