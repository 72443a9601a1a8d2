"""What the orchestrator and a node say to each other. Each class mirrors the message of its name in `node.proto`."""

from dataclasses import dataclass, replace

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.protocol.program import Place, Plan, Report
from dsisd.protocol.solution import Solution
from dsisd.recording import Description, Layout
from dsisd.streams.search import BurstRequest, Timeline

# Raise this with any change that another node or an orchestrator would misread or ignore.
PROTOCOL = 3
ADVERTISED = 1024  # the most waiting frames that a heartbeat lists


@dataclass(frozen=True)
class WatchRequest:
    node: str = ""
    layout: Layout | None = None
    live_run: str | None = None
    solved_before: int = 0


@dataclass(frozen=True, eq=False)
class Backlog:
    numbers: Array
    ages: Array
    late: int
    repeated: int
    dropped: int
    capacity: int
    times: Array | None = None
    waiting: int = 0


@dataclass(frozen=True, eq=False)
class WatchResponse:
    version: str
    sessions: int
    description: Description | None = None
    backlog: Backlog | None = None
    protocol: int = PROTOCOL


@dataclass(frozen=True)
class Dial:
    name: str
    address: str


@dataclass(frozen=True, eq=False)
class Open:
    session: str
    plan: Plan
    protocol: int = PROTOCOL


@dataclass(frozen=True)
class Wire:
    dials: tuple[Dial, ...]


@dataclass(frozen=True, eq=False)
class Start:
    frames: Array
    symbols: int
    diagnose: bool = False
    search: bool = False
    requests: tuple[BurstRequest, ...] = ()
    timeline: Timeline | None = None

    def for_node(self, place: Place) -> "Start":
        requests = tuple(request for request in self.requests if request.station == place.name)
        return replace(self, requests=requests, timeline=self.timeline if place.parent is None else None)


@dataclass(frozen=True, eq=False)
class Grant:
    running: Array


@dataclass(frozen=True, eq=False)
class ControlRequest:
    body: Open | Wire | Start | Grant


@dataclass(frozen=True)
class Ready:
    pass


@dataclass(frozen=True, eq=False)
class RoundReports:
    reports: tuple[Report, ...]


@dataclass(frozen=True)
class Traffic:
    peer: str
    size: int


@dataclass(frozen=True, eq=False)
class Finished:
    reports: tuple[Report, ...]
    traffic: tuple[Traffic, ...]
    solution: Solution | None = None


@dataclass(frozen=True)
class LinkBroken:
    peer: str
    reason: str


@dataclass(frozen=True, eq=False)
class ControlResponse:
    body: Ready | RoundReports | Finished | LinkBroken


def protocol_mismatch(peer: str, protocol: int) -> InputError | None:
    """The refusal for a peer with another protocol number. A peer that sends no number has 0."""
    if protocol == PROTOCOL:
        return None
    advice = "upgrade every node and the orchestrator to the same release"
    return InputError(f"{peer} speaks protocol {protocol}, and not protocol {PROTOCOL}; {advice}")
