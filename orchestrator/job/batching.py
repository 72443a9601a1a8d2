"""The active nodes, and how many frames they solve at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import networkx as nx

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.methods.table import PRIORS
from dsisd.model import Model
from dsisd.protocol.solution import Decoded
from dsisd.recording import Description
from dsisd.streams.search import BurstRequest, Timeline
from orchestrator.job.job import Job
from orchestrator.job.own_times import has_own_times, packets_in_step, steps

BATCH_BYTES = 10_000_000  # the default batch: about 500 frames of the paper's size
DECODED_BYTES = 48_000_000  # and that of coded frames which are only decoded, since they take less time for each byte
MAPPED_FRAMES = 2048  # the most in a default batch of maps, which may be larger than the packets
IMAGE_BYTES = 64 * 2**20
NO_TIMES = (
    'background = "learn": expected signal.frame_interval_s, signal.frame_times_s, times_s at each station or live'
    " frames with a time_s, found none"
)


@dataclass(frozen=True, eq=False)
class ActiveNodes:
    """The nodes and links that can work now, and what those stations hold."""

    graph: nx.Graph
    held: Mapping[str, Description]


@dataclass(frozen=True, eq=False)
class Assignment:
    """Frames to solve, and who is to solve them."""

    numbers: Array  # of the frames
    graph: nx.Graph
    held: Mapping[str, Description]  # of the stations in the graph
    lost: tuple[str, ...]  # the stations that cannot be reached
    batch_size: int
    skipped: tuple[int, ...] = ()  # bad frames that were passed over
    times: Array | None = None  # those of live frames, of a stream's bursts, or of even steps
    requests: tuple[BurstRequest, ...] = ()  # where the frames are in each station's stream
    timeline: Timeline | None = None  # of those bursts, for a coded waveform
    since: float | None = None  # where stations have their own times, the frames hold the packets after this one
    packets: Mapping[str, int] = field(default_factory=dict)  # how many those were at each station, once it is solved
    schedule: Array | None = None  # of a scheduled stream, whose `numbers` are those of slots

    def narrowed(self, decoded: Decoded | None) -> "Assignment":
        """The assignment with only those bursts that became frames."""
        if decoded is None:
            return self
        times = None if self.times is None else self.times[decoded.rows]
        return replace(self, numbers=self.numbers[: len(decoded.rows)], times=times)

    @property
    def raw_bytes(self) -> int:
        frames = len(self.numbers)
        return sum(8 * self.packets.get(name, frames) * math.prod(held.shape[1:]) for name, held in self.held.items())


def frame_bytes(held: Description) -> int:
    """The size of what a station holds for one frame."""
    return 8 * packets_in_step(held) * math.prod(held.shape[1:])


def frame_count(held: Mapping[str, Description]) -> int:
    """The frames of a run on these files, with any bad ones."""
    return len(steps(held)) if has_own_times(held) else next(iter(held.values())).shape[0]


def frame_times(model: Model, assignment: Assignment) -> Array | None:
    """Each frame's time in seconds, (frames). Times that came with the frames overrule the scenario's."""
    numbers, listed = assignment.numbers, model.frame_times
    if assignment.times is not None:
        return assignment.times
    if listed is not None and numbers[-1] >= len(listed):
        raise InputError(f"signal.frame_times_s: expected a time for frame {numbers[-1]}, found only {len(listed):,}")
    if listed is None and model.frame_interval is None and model.learns_background:
        raise InputError(NO_TIMES)
    if listed is not None:
        return listed[numbers]
    return None if model.frame_interval is None else numbers * model.frame_interval


def as_frames(model: Model, stream: Description) -> Description:
    """Describe a stream by the frames that its bursts give. As with live frames, their number is not known ahead."""
    assert model.stream is not None
    if model.is_coded:
        return replace(
            stream, kind="channels", shape=(0, model.subcarriers or 1, stream.shape[1], model.user_antennas), live=True
        )
    return replace(stream, kind="samples", shape=(0, stream.shape[1], len(model.stream.frame)), live=True)


def symbols_in_frame(model: Model, held: Description) -> int:
    """The symbols in a frame, pilots included. A channel estimate counts as one."""
    return 1 if model.is_coded else model.spec.symbols or held.shape[-1]


def trace_bytes(job: Job, held: Mapping[str, Description]) -> int:
    """The size of one frame's trace: f and X at every node, and the stations' dual variables."""
    model, first = job.model, next(iter(held.values()))
    symbols = (model.subcarriers or first.shape[1]) * model.user_antennas * symbols_in_frame(model, first)
    each_round = 8 * (2 * len(model.names) + 1) * (symbols + (0 if model.grid is None else model.grid.cells))
    return job.settings.trace * (job.settings.rounds or 0) * each_round


def batch_size(job: Job, held: Mapping[str, Description]) -> int:
    """Frames in a batch: whole groups of `--average`, and few enough for every message to stay under its limit."""
    model, settings, asked = job.model, job.settings, job.batch
    sizes = [frame_bytes(description) for description in held.values()]
    first = next(iter(held.values()))
    symbols = (model.subcarriers or first.shape[1]) * model.user_antennas * symbols_in_frame(model, first)
    cells = 0 if model.grid is None else model.grid.cells
    estimates = sum(sizes) * model.user_antennas // symbols_in_frame(model, first)
    if sent := model.spec.backhaul_bytes:
        estimates = 8 * symbols * sum(description.shape[-2] for description in held.values())
        sizes = [max(size, sent) for size in sizes]
    # A solution holds up to 33 bytes a symbol, and the estimates of all stations may travel in one message.
    solution = (
        33 * symbols
        + estimates * (settings.keep_channels or model.user_moves)
        + 8 * cells * PRIORS.find(settings.prior).sends_every_cell
    )
    solution += (trace := trace_bytes(job, held)) // len(model.names)
    largest = max(*sizes, solution, estimates // 2, (len(held) + 4) * sent // 2)
    most = min(max(limits.BATCH_BYTES // largest, 1), limits.BATCH_FRAMES)
    if asked is None:
        cells *= len(held) + 2 if job.method.graphs == "none" else 2
        usual = DECODED_BYTES if sent and not (cells or model.learns_background) else BATCH_BYTES
        asked = max(min(usual // sum(sizes), IMAGE_BYTES // (8 * cells + trace + 1), most), 1)
        asked = min(asked, MAPPED_FRAMES) if model.learns_background else asked
    size = max(asked // settings.average, 1) * settings.average
    what = "--batch: frames of this size in a batch" if size <= asked else "--average: frames of this size together"
    limits.require_within(what, size if first.live else min(size, frame_count(held)), most)
    return size
