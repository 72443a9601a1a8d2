"""A node's part in a method is a generator. It yields what it wants done, and does no I/O itself."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dsisd.arrays import Array
from dsisd.frame import FrameLayout
from dsisd.imaging.basis import Basis
from dsisd.model import Model
from dsisd.protocol.messages import Message
from dsisd.recording import Recording
from dsisd.settings import Settings


class ProtocolError(Exception):
    """A peer sent something that the method does not allow at this step."""


@dataclass(frozen=True)
class Place:
    """A node's position in the graph, and in the graph's spanning tree."""

    name: str
    neighbours: tuple[str, ...] = ()
    parent: str | None = None
    children: tuple[str, ...] = ()


@dataclass(frozen=True)
class Neighbour:
    """A station that a plugin can send to, and how many it can send to itself."""

    name: str
    degree: int


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a node is told before its first batch. Only a root gets every station's part of model and basis."""

    place: Place
    model: Model
    settings: Settings
    stations: int
    basis: Basis | None = None
    mean_degree: float = 1.0  # of the graph's nodes, and at least 1
    reachable: tuple[Neighbour, ...] = ()  # a station's neighbours; on the star, all the other stations


@dataclass(frozen=True, eq=False)
class Batch:
    numbers: Array  # of its frames, ascending
    layout: FrameLayout
    recording: Recording | None = None  # a station's own data for them
    diagnose: bool = False  # whether the root looks for faulty antennas too
    times: Array | None = None  # of its frames, where stations make maps
    states: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)  # of this node's Mappers, by station


@dataclass(frozen=True, eq=False)
class Exchange:
    """Send messages, and then wait for one of `kind` from each expected peer. The reply maps each peer to its own."""

    send: Mapping[str, Message] = field(default_factory=dict)
    expect: tuple[str, ...] = ()
    kind: type | None = None
    optional: tuple[str, ...] = ()  # Their messages are taken if they have come. With no `expect`, one must have.


@dataclass(frozen=True, eq=False)
class Report:
    """The end of a round. Summed over the nodes, √(errors / sizes) are its residuals, (running frames, kinds).

    At a checkpoint the node waits, and the reply is a mask of the frames that continue. Otherwise it is None.
    """

    round: int
    rounds: Array  # (frames): this round as each frame counts it, or 0 for one that is not running
    checkpoint: bool = False
    errors: Array | None = None
    sizes: Array | None = None
    unsettled: Array | None = None  # If given, frames run on where any node marks them, and not by their residuals.


def still_running(running: Array, granted: Array | None) -> Array:
    """The mask of a batch's running frames, after the reply to a report."""
    if granted is not None:
        running = running.copy()
        running[running] = granted
    return running


T = TypeVar("T")
Steps = Generator[Exchange | Report, Any, T]
