"""The description of a method: its programs, its settings and what it needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from dsisd.protocol.program import Batch, Steps
from dsisd.protocol.solution import Solution

if TYPE_CHECKING:
    from dsisd.methods.common.node import Node

Program = Callable[["Node", Batch], Steps[Solution | None]]  # only a root returns a solution


class Programs(NamedTuple):
    station: Program
    fusion: Program


@dataclass(frozen=True, eq=False)
class Method:
    """All that the rest of the project may know of a method."""

    name: str
    programs: Programs | None  # None where each service brings its own
    flags: Mapping[str, Any]  # the method's settings that not all methods have, with their defaults
    most_rounds: int | None = None  # the default limit under --tolerance
    slower_rounds: int | None = None  # the default among peers or under --stale, where consensus comes more slowly
    detector: str = "ml"
    has_soft_symbols: bool = False  # whether it estimates X before it detects
    residuals: tuple[str, ...] = ()
    graphs: Literal["any", "star", "none"] = "any"
    moves_samples: bool = False
    survives_loss: bool = True
    only_decodes: bool = False  # whether it needs symbols, and so cannot run on channel estimates alone
    can_track: bool = True  # whether it can gather the channels alone, and leave the scene to a tracker
    images_at_stations: bool = False  # whether every station needs its rows of the operator
