"""The parts with which a coded waveform decodes over the spanning tree. `Node.solve` calls them in turn."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol import tree
from dsisd.protocol.messages import Payloads, StationStatistics, Statistics
from dsisd.protocol.program import Plan, ProtocolError, Steps
from dsisd.protocol.solution import ROOT as ROOT
from dsisd.protocol.solution import Decoded
from dsisd.streams.samples import SampleStream
from dsisd.streams.search import Timeline

States = Mapping[str, Mapping[str, Array]]  # by a station's name, or ROOT


@dataclass(frozen=True, eq=False)
class CodedBatch:
    """The frames or bursts that are to be decoded. Fusion holds no samples, and only the root has the `timeline`."""

    numbers: Array  # (rows,)
    diagnose: bool = False  # whether to run the slow checks too
    frames: Array | None = None  # (rows, ...), as the station holds them
    stream: SampleStream | None = None  # the station's stream, in place of frames
    starts: Array | None = None  # each burst's sample index in that stream
    known: Array | None = None  # how the station knows of each burst, as `BurstRequest.known` has it
    timeline: Timeline | None = None
    schedule: Array | None = None  # for scheduled streams: the waveform's own table of this batch and what follows it
    states: States = field(default_factory=dict)  # this node's, as the last stored batch left them


class StationReceiver(Protocol):
    """One station's work on one batch. It also forms the Z and G that its waveform's decoder asks for."""

    def estimate_channels(self, rows: Array, payloads: Mapping[str, Array]) -> Array:
        """Data-aided estimates for these rows of the batch, (rows, subcarriers, antennas, streams)."""


Receiver = TypeVar("Receiver", bound=StationReceiver)


class Decoder(ABC, Generic[Receiver]):
    """Made once at each node, and used for all the batches of its plan."""

    def __init__(self, plan: Plan) -> None:
        self.place, self.model, self.settings = plan.place, plan.model, plan.settings
        self.is_root = plan.place.parent is None

    @abstractmethod
    def receiver(self, batch: CodedBatch) -> Receiver:
        """The receiver for one batch. Only stations are asked for one."""

    @abstractmethod
    def decode(self, receiver: Receiver | None, batch: CodedBatch) -> Steps[Decoded | None]:
        """This node's program. Only the root returns what was decoded."""

    def states(self, receiver: Receiver | None) -> States:
        """What this node must be given back with the next batch, once it has decoded this one."""
        return {}

    def payloads(self, decoded: Decoded) -> Payloads:
        """What the root broadcasts, so that each station can rebuild the symbols that were sent."""
        return Payloads(decoded.rows, decoded.arrays)

    def gather(self, local: StationStatistics | None) -> Steps[list[StationStatistics]]:
        """Pass Z and G up the tree. The root gets them in the stations' order, so sums are the same on any graph."""
        entries, _ = yield from tree.gather(self.place, Statistics, [] if local is None else [local])
        if not self.is_root:
            return []
        named, names = {entry.station: entry for entry in entries}, self.model.names
        if named.keys() != set(names):
            raise ProtocolError(f"expected Z and G from {', '.join(names)}, found them from {', '.join(named)}")
        return [named[name] for name in names]


def count_rows(rows: Array, most: int) -> int:
    """Check that the rows that a peer has named are ascending and below `most`, and return how many there are."""
    if rows.ndim != 1 or rows.dtype != np.int64 or (np.diff(rows, prepend=-1, append=most) <= 0).any():
        raise ProtocolError(f"rows: expected ascending numbers below {most}, found others")
    return len(rows)
