"""What a root returns for a batch. `solution.proto` gives each array's shape and meaning."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.imaging.prior import SparseImage
from dsisd.protocol.messages import StationChannel, StationMaps
from dsisd.streams.search import Detections, Reception

ROOT = ""  # in place of a station's or a node's name: whichever node is the root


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
    standard_error: Array
    empty: Array
    gain: Array | None = None
    delay: Array | None = None
    sparse: SparseImage | None = None


@dataclass(frozen=True, eq=False)
class Reliability:
    expected: Array
    misfit: Array
    left_out: Array


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a coded waveform's root has made of a batch."""

    rows: Array
    arrays: Mapping[str, Array]
    passed: Array | None = None
    levels: Array | None = None
    findings: tuple[Finding, ...] = ()
    failures: tuple[str, ...] = ()
    state: str = ""


@dataclass(frozen=True, eq=False)
class Iterations:
    """How one node's rounds went, in the `dsisd` method."""

    decision_rounds: Array
    staleness: Mapping[str, Array]
    trace: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class CarriedState:
    """What a station's Mapper or a decoder carries from a batch to the next, and the node that needs it."""

    station: str
    node: str
    arrays: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Solution:
    rms: Array
    noise: Array
    decoding: Decoding | None = None
    imaging: Imaging | None = None
    channels: tuple[StationChannel, ...] = ()
    reliability: Reliability | None = None
    causes: tuple[Finding, ...] = ()
    detections: Detections | None = None
    decoded: Decoded | None = None
    has_misfit: bool = False
    iterations: Iterations | None = None
    maps: tuple[StationMaps, ...] = ()
    states: tuple[CarriedState, ...] = ()
    decoder_states: tuple[CarriedState, ...] = ()
    reception: Reception | None = None


NO_FRAMES = Solution(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32))
