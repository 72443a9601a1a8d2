"""What a root returns for a batch. `solution.proto` gives each array's shape and meaning."""

from dataclasses import dataclass

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.imaging.prior import SparseImage
from dsisd.protocol.messages import Blocks, StationChannel
from dsisd.streams.search import Detections
from dsisd.waveforms.wifi.packets import Packets


@dataclass(frozen=True, eq=False)
class Decoding:
    labels: Array
    soft: Array
    llr: Array | None = None
    distortion: Array | None = None


@dataclass(frozen=True, eq=False)
class Imaging:
    coefficients: Array
    ridge: Array
    levels: Array
    penalty: Array
    explained: Array
    doubt: Array
    empty: Array
    gain: Array | None = None
    delay: Array | None = None
    sparse: SparseImage | None = None


@dataclass(frozen=True, eq=False)
class Assurance:
    expected: Array
    misfit: Array
    left_out: Array


@dataclass(frozen=True, eq=False)
class Slots:
    blocks: Blocks
    sinr: Array
    levels: Array
    soft_bits: Array | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    rms: Array
    noise: Array
    decoding: Decoding | None = None
    imaging: Imaging | None = None
    channels: tuple[StationChannel, ...] = ()
    assurance: Assurance | None = None
    causes: tuple[Finding, ...] = ()
    detections: Detections | None = None
    packets: Packets | None = None
    slots: Slots | None = None
    has_misfit: bool = False
