"""A method as a value, and one node's plan with the objects that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

from dsisd.detection.detectors import Detector
from dsisd.frame import FrameLayout
from dsisd.imaging.basis import antenna_counts
from dsisd.imaging.prior import Imager, Prior
from dsisd.imaging.spectrum import Spectra
from dsisd.protocol.control import Start
from dsisd.protocol.program import Batch, Plan, Steps
from dsisd.protocol.solution import Solution
from dsisd.recording import Recording

T = TypeVar("T")
Program = Callable[["Node", Batch], Steps[Solution | None]]  # only a root returns a solution


class Programs(NamedTuple):
    station: Program
    fusion: Program


@dataclass(frozen=True, eq=False)
class Method:
    """All that the rest of the project may know of a method."""

    name: str
    programs: Programs | None  # None where each service brings its own
    flags: Mapping[str, Any]  # the settings that it has and some method lacks, with their defaults
    most_rounds: int | None = None  # the default limit under --tolerance
    detector: str = "ml"
    residuals: tuple[str, ...] = ()
    graphs: Literal["any", "star", "none"] = "any"
    moves_samples: bool = False
    survives_loss: bool = True
    only_decodes: bool = False  # and so has no use for channel estimates
    can_follow: bool = True  # whether it can leave the scene to a tracker, and only pool the channels
    images_at_stations: bool = False  # whether every station needs its rows of the operator


class Node:
    """Made once for a plan, and used for all its batches. With no grid, `spectra` is None."""

    is_steady = False  # whether no step on a few frames can take far longer than the same step did before

    def __init__(self, plan: Plan, method: Method, program: Program, detector: Detector, prior: Prior) -> None:
        self.plan, self.place, self.model, self.settings = plan, plan.place, plan.model, plan.settings
        self.method, self.detector, self._program, self._prior = method, detector, program, prior
        self.spectra = None if plan.basis is None else Spectra(plan.basis, antenna_counts(plan.model))
        self._made: dict[object, Any] = {}

    def solve(self, start: Start, recording: Recording | None) -> Steps[Solution | None]:
        batch = Batch(start.frames, FrameLayout.of(self.model, start.symbols), recording, start.diagnose)
        return self._program(self, batch)

    @cached_property
    def imager(self) -> Imager:
        assert self.spectra is not None
        return self._prior.set_up(self.model, self.spectra)

    def once(self, key: str, make: Callable[[], T]) -> T:
        """Something that is the same for all batches."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]
