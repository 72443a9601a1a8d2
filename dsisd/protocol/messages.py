"""What nodes send to each other. Each class mirrors the message of the same name in `link.proto`, which says more.

Arrays have frames first, and round to single precision when a message is built. So a run gives the same numbers in
one process as over the network.
"""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding

_SINGLE = {"f": np.float32, "c": np.complex64}


class _Rounded:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, np.ascontiguousarray(value, _SINGLE.get(value.dtype.kind)))


@dataclass(frozen=True, eq=False)
class Quantised(_Rounded):
    codes: Array
    steps: Array
    shape: tuple[int, ...]
    bits: int
    is_complex: bool


@dataclass(frozen=True, eq=False)
class Signal(_Rounded):
    """Values as they are, or else their quantised change from something that both ends know."""

    values: Array | None = None
    change: Quantised | None = None


@dataclass(frozen=True, eq=False)
class ChannelEstimate(_Rounded):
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
class Decisions(_Rounded):
    bits: Array
    phases: Array | None = None


@dataclass(frozen=True, eq=False)
class StationTuning(_Rounded):
    station: str
    gain: Array  # complex; the station's samples over this are in the common scale
    delay: Array
    weight: Array
    slack: Array
    ridge: Array
    rho_f: Array
    rho_x: Array
    scale: Array
    left_out: Array | None = None
    review: bool = False


@dataclass(frozen=True, eq=False)
class Tunings:
    entries: tuple[StationTuning, ...]


@dataclass(frozen=True, eq=False)
class Iterate(_Rounded):
    image: Array | None = None
    symbols: Array | None = None


@dataclass(frozen=True, eq=False)
class Consensus(_Rounded):
    image: Array | None = None
    symbols: Array | None = None


@dataclass(frozen=True, eq=False)
class SoftSymbols(_Rounded):
    total: Array


@dataclass(frozen=True, eq=False)
class RawSamples(_Rounded):
    samples: Array | None = None
    channels: Array | None = None
    background: Array | None = None
    calibration: Array | None = None


@dataclass(frozen=True, eq=False)
class Part(_Rounded):
    station: str
    values: Array


@dataclass(frozen=True, eq=False)
class Shared:
    step: str
    parts: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class PacketOutputs(_Rounded):
    station: str
    bursts: Array
    gains: Array
    outputs: Signal
    levels: Array | None = None


@dataclass(frozen=True, eq=False)
class Outputs:
    entries: tuple[PacketOutputs, ...]


@dataclass(frozen=True, eq=False)
class Ask:
    spans: Array
    ht: bool = False


@dataclass(frozen=True, eq=False)
class SlotOutput:
    gram: Signal
    matched: Signal


@dataclass(frozen=True, eq=False)
class SlotOutputs(_Rounded):
    station: str
    slots: tuple[SlotOutput, ...]
    levels: Array
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class SlotStatistics:
    entries: tuple[SlotOutputs, ...]


@dataclass(frozen=True, eq=False)
class Blocks:
    data: Array
    graphs: Array


Message = (
    ChannelStatistics
    | Channels
    | MatchedFilter
    | Decisions
    | Tunings
    | Iterate
    | Consensus
    | SoftSymbols
    | RawSamples
    | Shared
    | Outputs
    | Ask
    | SlotStatistics
    | Blocks
)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A message with its place in a link's order: `step` counts from 0 in each batch and direction."""

    batch: int
    step: int
    body: Message
