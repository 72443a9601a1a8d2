"""What the orchestrator and a node say to each other. Each class mirrors the message of its name in `node.proto`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.protocol.program import Place, Plan, Report
from dsisd.protocol.solution import ROOT, CarriedState, Solution
from dsisd.recording import Description, Layout, Recording
from dsisd.streams.search import BurstRequest, Timeline

# Raise this with any change that another node or an orchestrator would misread or ignore.
PROTOCOL = 5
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
    times: Array | None = None
    since: float | None = None
    states: tuple[CarriedState, ...] = ()
    live_run: str | None = None
    decoder_states: tuple[CarriedState, ...] = ()
    schedule: Array | None = None

    def for_node(self, place: Place) -> "Start":
        requests = tuple(request for request in self.requests if request.station == place.name)
        names, timeline = ((place.name, ROOT), self.timeline) if place.parent is None else ((place.name,), None)
        mappers, decoders = (
            tuple(it for it in each if it.node in names) for each in (self.states, self.decoder_states)
        )
        return replace(self, requests=requests, timeline=timeline, states=mappers, decoder_states=decoders)

    def select(self, recording: Recording) -> Recording:
        """The batch's part of a station's recording: its frames, or else the packets that fall in them."""
        if recording.stream is not None:
            return recording
        rows = self.frames
        if recording.sampling is not None:
            if self.since is None or self.times is None:
                raise InputError("Start: expected since and times, as the station's packets have their own times")
            rows = np.arange(*np.searchsorted(recording.sampling.times, [self.since, self.times[-1]], "right"))
        size = 8 * len(rows) * math.prod(recording.frames.shape[1:])
        limits.require_within("bytes in a batch", size, limits.BATCH_BYTES)
        return recording.select(rows)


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
