"""The inputs of the checks. Each kind is gathered at one node, so that no check needs samples to travel."""

from collections.abc import Mapping
from dataclasses import dataclass

from dsisd.arrays import Array
from dsisd.frame import FrameLayout
from dsisd.model import Model
from dsisd.recording import Description


@dataclass(frozen=True, eq=False)
class AtStation:
    """One station's batch, before any solve. All but `recorded` are calibrated, and frames are at unit power."""

    name: str
    model: Model
    layout: FrameLayout
    numbers: Array
    recorded: Array  # the frames as they came
    samples: Array  # (frames, tones, antennas, symbols)
    channel: Array  # from the pilots, (frames, tones, antennas, streams)
    noise: Array  # (frames,)
    heard: Array  # (frames,)
    background: Array | None
    thorough: bool  # whether to run the checks that are too slow for every batch


@dataclass(frozen=True, eq=False)
class Described:
    """What a station's file says of itself."""

    name: str
    model: Model
    held: Description


@dataclass(frozen=True, eq=False)
class Site:
    """The geometry, with the calibrated backgrounds of the stations that have one."""

    model: Model
    backgrounds: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Review:
    """How far each frame's decisions can be trusted. Arrays are (frames,)."""

    expected: Array  # the symbol error rate
    least: Array  # the symbol error rate that maximum-likelihood detection would give
    misfit: Array  # whether the symbols scatter too far for that rate to mean much
    modulation: Array  # the name of a modulation that fits far better than the scenario's, or ""


@dataclass(frozen=True, eq=False)
class Detected:
    """A batch at the root, once its symbols are decided."""

    model: Model
    numbers: Array
    review: Review
    unreliable: Array  # (frames,)
    channel: Array  # from the pilots, of all stations, scaled to an error of variance 1
    snr_db: Array  # (frames,)


@dataclass(frozen=True, eq=False)
class Tracked:
    """A batch at the orchestrator, once the tracker has run on it."""

    model: Model
    numbers: Array
    went_back: Array  # (frames,): whether the frame's time is earlier than the one before
    paces: Array  # (frames,): the shorter of the last two intervals, so that one gap does not count
    # These come from each station's last map. They are (frames, stations), with NaN where there is none.
    wavelengths: Array | None = None
    intervals: Array | None = None  # between its packets
    direct_shares: Array | None = None  # the direct path's greatest share of its background so far
    watched: Array | None = None  # seconds since its first map
    # These need an [image].
    fits: Array | None = None  # (frames,)
    is_coarse: Array | None = None  # (frames,)
    blur: float = 0.0  # when locating the user
    left_out: Array | None = None  # (frames, stations)


@dataclass(frozen=True, eq=False)
class Imaged:
    """A batch at the root, once its echo is fitted. Arrays are (frames,)."""

    numbers: Array
    explained: Array
    standard_error: Array
    empty: Array
    bits: int | None
    coarseness: Array  # the estimates' variance over what noise alone would give
    unlisted: Array  # the share of the echo that a list of targets leaves
    distance: Array  # from an iterative method's image to its limit, relative to the limit's norm
