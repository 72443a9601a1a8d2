"""Lists the bursts in the next stretch of a station's stream. The classes mirror `stream.proto`, which says more."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.phy.clipping import clipped_shares
from dsisd.streams.samples import WORKING_VALUES, Excerpt, Extent, SampleStream

UNHEARD, EXPECTED, DETECTED = range(3)  # how a station knows of a burst: not at all, from the others, or by itself
NO_BURSTS_ADVICE = (
    "Check the sample rate, the samples' type, the channel, and whether I and Q are swapped (conjugate = true)."
)
FARTHEST = 2**61
EXCERPTS, ENOUGH = 8, 1024  # a listing ends after so many excerpts, or once it has so many bursts


@dataclass(frozen=True, eq=False)
class BurstRequest:
    """What one station is to do in a batch."""

    station: str
    after: int = 0
    keep: int = 0
    epoch: int = 0
    starts: Array | None = None
    known: Array | None = None


@dataclass(frozen=True, eq=False)
class Detections:
    starts: Array
    sketches: Array  # (bursts, 2, bytes): signs, and which of them are sure
    sign_errors: Array
    until: int
    caught_up: bool
    extent: Extent
    bad_samples: int = 0
    clipped: int = 0


@dataclass(frozen=True)
class Reception:
    """How a station keeps up with a scheduled stream."""

    extent: Extent
    rate: float
    figures: str  # JSON
    settled: int = 0


@dataclass(frozen=True, eq=False)
class Timeline:
    """When a batch's bursts were sent, and what the root must know of earlier batches."""

    times: Array  # seconds
    stations: tuple[str, ...]
    clock_groups: tuple[int, ...]
    first_frame: int = 0
    state: str = "{}"
    began: float | None = None
    carrier_hz: float | None = None


class BurstSearch(Protocol):
    """How one waveform's bursts are found."""

    before: int  # samples that it must see before a start
    after: int  # samples that it must see after a start
    longest: int  # samples in the longest burst
    grain: int  # excerpts start at multiples of this
    steady: range  # the samples of every burst that are checked for clipping, which end within `after`

    def __call__(self, excerpt: Excerpt, wanted: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        """The `wanted` bursts' starts in the excerpt, with what `sketch` gives for them."""


def sketch(estimates: Array, variances: Array) -> tuple[Array, Array]:
    """Each burst's sketch (its signs, and which are reliable), and the probability that a reliable sign is wrong.

    `estimates` and their noise `variances` are real (bursts, values). The true values have a variance of about a half.
    """
    from scipy.special import ndtr

    clarity = abs(estimates) / np.sqrt(variances * (1 + 2 * variances))
    sure = (clarity > 0.5) & (abs(estimates) > 0.25)
    sign_errors = (ndtr(-clarity) * sure).sum(axis=1) / np.maximum(sure.sum(axis=1), 1)
    return np.packbits(np.stack([estimates > 0, sure], axis=1), axis=2), sign_errors.astype(np.float32)


def list_bursts(stream: SampleStream, search: BurstSearch, request: BurstRequest) -> Detections:
    """List the next bursts. What is found does not depend on where one listing ends and the next begins."""
    extent = stream.extent()
    until = extent.first - search.before
    if request.epoch == extent.epoch:
        stream.release(request.keep - search.before)
        until = max(until, request.after)
    end = max(extent.end - (0 if extent.settled else search.longest + search.after), until)
    found, bad = [(np.zeros(0, np.int64), np.zeros((0, 2, 0), np.uint8), np.zeros(0, np.float32), np.zeros(0))], 0
    while until < end and len(found) <= EXCERPTS and sum(len(part[0]) for part in found) < ENOUGH:
        after, (runs, until) = until, _next_runs(stream, search, until, end)
        if not len(runs):
            break
        reach = np.array([-search.before, search.after + search.grain])
        excerpt = Excerpt.of(stream, *((runs + reach) // search.grain * search.grain).T)
        found.append(_search(excerpt, search, after, until))
        bad += int(np.count_nonzero((excerpt.bad >= after) & (excerpt.bad < until)))
    starts, sketches, sign_errors, clipped = map(np.concatenate, zip(*(found[1:] or found), strict=True))
    return Detections(starts, sketches, sign_errors, until, until >= end, extent, bad, int(np.count_nonzero(clipped)))


def _next_runs(stream: SampleStream, search: BurstSearch, start: int, end: int) -> tuple[Array, int]:
    """The next runs of samples that fit in one excerpt, and the sample index at which they stop."""
    runs, most = stream.runs(start, end), max(WORKING_VALUES // max(stream.antennas, 1), 4 * search.after)
    totals = np.cumsum(runs[:, 1] - runs[:, 0] + search.before + search.after)
    if not len(runs) or totals[-1] <= most:
        return runs, end
    runs = runs[: np.searchsorted(totals, most) + 1]
    runs[-1, 1] = min(runs[-1, 1], runs[-1, 0] + most)
    return runs, int(runs[-1, 1])


def _search(excerpt: Excerpt, search: BurstSearch, after: int, until: int) -> tuple[Array, Array, Array, Array]:
    """The bursts' starts in the stream, sketches and sign error probabilities, and their shares of clipped samples."""

    def wanted(starts: Array) -> Array:
        indices = excerpt.to_stream(starts)
        return (indices >= after) & (indices < until) & (starts <= len(excerpt.samples) - search.after)

    starts, sketches, sign_errors = search(excerpt, wanted)
    antennas, steady = excerpt.samples.shape[1], search.steady
    clipped = clipped_shares(excerpt.samples, np.maximum(starts + steady.start, 0) * antennas, len(steady) * antennas)
    return excerpt.to_stream(starts), sketches, sign_errors, clipped


def cut_frames(stream: SampleStream, firsts: Array, heard: Array, length: int) -> Array:
    """(frames, antennas, time), with zeros for the bursts that were not heard."""
    frames = np.zeros((len(firsts), stream.antennas, length), np.complex64)
    for row, first in zip(np.flatnonzero(heard), firsts[heard].tolist(), strict=True):
        frames[row] = stream.read(first, first + length).T
    return frames


def requested_bursts(requests: Sequence[BurstRequest], stream: SampleStream, count: int) -> tuple[Array, Array]:
    """The sample indices of a batch's bursts at this station, and how it knows of each."""
    if len(requests) != 1:
        raise InputError("Start.requests: expected a station to be given its own")
    starts, known = np.asarray(requests[0].starts), np.asarray(requests[0].known)
    shaped = starts.shape == known.shape == (count,) and starts.dtype == np.int64
    if not shaped or not ((starts > -FARTHEST) & (starts < FARTHEST)).all():
        raise InputError("BurstRequest.starts: expected one for each frame")
    # A stream that has restarted holds none of the bursts.
    return starts, known * (requests[0].epoch == stream.extent().epoch)
