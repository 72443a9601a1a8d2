"""What nodes send to each other. Each class mirrors the message of the same name in `link.proto`, which says more.

Arrays have frames first, and round to single precision when a message is built. So a run gives the same numbers in
one process as over the network.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from dsisd.arrays import Array, Rounded
from dsisd.diagnostics.finding import Finding
from dsisd.phy.codec import Signal
from dsisd.recording import Sampling


@dataclass(frozen=True, eq=False)
class ChannelEstimate(Rounded):
    station: str
    channel: Signal  # (frames, subcarriers, antennas, user antennas), in units of `rms`
    levels: Array  # (frames, 3): the samples' rms, then their noise and the estimate's variance in its units
    background: Array | None = None
    sketch: Array | None = None
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class ChannelStatistics:
    entries: tuple[ChannelEstimate, ...]


@dataclass(frozen=True, eq=False)
class StationChannel:
    station: str
    channel: Signal
    left_out: Array | None = None


@dataclass(frozen=True, eq=False)
class Channels:
    entries: tuple[StationChannel, ...]


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    matched: Signal


@dataclass(frozen=True, eq=False)
class Decisions(Rounded):
    bits: Array
    phases: Array | None = None


@dataclass(frozen=True, eq=False)
class StationTuning(Rounded):
    station: str
    gain: Array  # complex; the station's samples over this are in the common scale
    delay: Array
    weight: Array
    slack: Array
    ridge: Array
    rho_f: Array
    rho_x: Array
    edge_rho_x: Array
    scale: Array
    left_out: Array | None = None


@dataclass(frozen=True, eq=False)
class Tunings:
    entries: tuple[StationTuning, ...]


@dataclass(frozen=True, eq=False)
class Iterate:
    round: int
    image: Signal | None = None
    symbols: Signal | None = None


@dataclass(frozen=True, eq=False)
class SoftSymbols(Rounded):
    total: Array


@dataclass(frozen=True, eq=False)
class RawSamples(Rounded):
    samples: Array | None = None
    channels: Array | None = None
    background: Array | None = None
    calibration: Array | None = None
    sampling: Sampling | None = None


@dataclass(frozen=True, eq=False)
class StationMaps(Rounded):
    station: str
    arrays: Mapping[str, Array]  # the Mapper's, which are not rounded
    levels: Array | None = None
    measures_noise: bool = True
    packets: int | None = None
    channel: Array | None = None
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class Maps:
    entries: tuple[StationMaps, ...]


@dataclass(frozen=True, eq=False)
class Part:
    station: str
    values: Array  # in single precision, or in a narrower type
    receiver: str = ""


@dataclass(frozen=True, eq=False)
class Shared:
    step: str
    parts: tuple[Part, ...]
    round: int = 0


@dataclass(frozen=True, eq=False)
class Statistic:
    gram: Signal
    matched: Signal


@dataclass(frozen=True, eq=False)
class StationStatistics(Rounded):
    station: str
    rows: Array
    parts: tuple[Statistic, ...]
    levels: Array | None = None
    findings: tuple[Finding, ...] = ()
    users: Array | None = None


@dataclass(frozen=True, eq=False)
class Statistics:
    entries: tuple[StationStatistics, ...]


@dataclass(frozen=True, eq=False)
class StatisticsRequest:
    rows: Array
    arrays: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Payloads:
    rows: Array
    arrays: Mapping[str, Array]


Message = (
    ChannelStatistics
    | Channels
    | MatchedFilter
    | Decisions
    | Tunings
    | Iterate
    | SoftSymbols
    | RawSamples
    | Shared
    | Statistics
    | StatisticsRequest
    | Payloads
    | Maps
)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A message with its place in a link's order: `step` counts from 0 in each batch and direction."""

    batch: int
    step: int
    body: Message
