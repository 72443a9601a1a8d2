"""A station's stream of samples. A sample index counts on that station's own clock, at the waveform's rate."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import Note
from dsisd.streams import kernels

WORKING_VALUES = 2**20  # samples of all antennas that a station works on at a time
CACHED_VALUES = 2**16  # samples that are read at a time, so that they are converted while they are in the cache
LARGEST = 1e12  # no unit makes a sample larger, and its square's sums must fit single precision
WORTH_SKIPPING = 8192  # samples of all antennas; a shorter gap is quicker to read through
_USUAL = [np.dtype(kind) for kind in ("i2", "i1", "u1")]
_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Extent:
    """How far a stream has got. It mirrors the message of its name in `stream.proto`."""

    first: int
    end: int
    settled: bool = True
    ended: bool = True
    epoch: int = 1
    began: float | None = None
    sample_bytes: float = 8.0
    held: int = 0
    shed: int = 0


class SampleStream(ABC):
    """A stream that may hold only some runs of its samples, as a triggered recording does."""

    antennas: int
    file_name = ""
    rate: float | None = None  # the rate and the carrier come from the stream's own metadata
    carrier_hz: float | None = None
    notes: tuple[Note, ...] = ()

    @abstractmethod
    def extent(self) -> Extent: ...

    @abstractmethod
    def runs(self, start: int, stop: int) -> Array:
        """The parts of this range that are held, as ascending (runs, 2) starts and stops."""

    @abstractmethod
    def fill(self, start: int, samples: Array) -> Array:
        """Copy what is held from `start` on into complex64 (time, antennas), with zeros for the rest.

        Samples that are not finite become zeros too, and their sample indices are returned.
        """

    def release(self, before: int) -> None:  # noqa: B027
        """Let the stream discard the samples before this index."""

    def read(self, start: int, stop: int) -> Array:
        samples = np.empty((stop - start, self.antennas), np.complex64)
        self.fill(start, samples)
        return samples


class RecordedStream(SampleStream):
    """Runs of samples that are stored end to end. Each has an offset in the store, and a start in the stream."""

    def __init__(self, read: Callable[[int, int], Array], offsets: Array, starts: Array, like: Extent) -> None:
        """`read` gives a range of the stored samples, as `lay_out` takes them. `like` says how many are held."""
        stops = starts + np.diff(offsets, append=like.held)
        self._read, self._edges = read, np.stack([starts, stops]).T
        self._runs = list(zip(starts.tolist(), stops.tolist(), (offsets - starts).tolist(), strict=True))
        self._extent = replace(like, first=int(starts[0]), end=int(stops[-1]))

    @staticmethod
    def of(runs: Sequence[Array], starts: Sequence[int]) -> "RecordedStream":
        """A stream in memory, from runs of (time, antennas)."""
        samples, offsets = np.concatenate(runs), np.cumsum([0, *map(len, runs[:-1])])
        extent = Extent(0, 0, sample_bytes=samples[0].nbytes, held=len(samples))
        stream = RecordedStream(lambda start, stop: samples[start:stop], offsets, np.array(starts, np.int64), extent)
        stream.antennas = samples.shape[1]
        return stream

    def extent(self) -> Extent:
        return self._extent

    def runs(self, start: int, stop: int) -> Array:
        chosen = slice(self._edges[:, 1].searchsorted(start, "right"), self._edges[:, 0].searchsorted(stop))
        return np.minimum(np.maximum(self._edges[chosen], start), stop, order="C")

    def fill(self, start: int, samples: Array) -> Array:
        return lay_out(self._pieces(start, start + len(samples)), start, samples)

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        step = max(CACHED_VALUES // self.antennas, 1)
        for index in range(bisect_right(self._runs, start, key=itemgetter(1)), len(self._runs)):
            first, last, lead = self._runs[index]
            if first >= stop:
                break
            for at in range(max(first, start), end := min(last, stop), step):
                yield at, self._read(at + lead, min(at + step, end) + lead)


def lay_out(pieces: Iterable[tuple[int, Array]], start: int, samples: Array) -> Array:
    """`SampleStream.fill` from ascending pieces, each a sample index with complex values or pairs of I and Q."""
    done, bad = 0, [_NONE]
    for index, values in pieces:
        first = index - start
        if first > done:
            samples[done:first] = 0
        done = first + len(values)
        if not _convert(values, samples[first:done]) and len(found := clear_bad(samples[first:done])):
            bad.append(index + found)
    samples[done:] = 0
    return np.concatenate(bad) if len(bad) > 1 else _NONE


def _convert(values: Array, samples: Array) -> bool:
    """Scale integers to ±1, as the `sigmf` package does. True if the values were integers, and so are all finite."""
    if values.dtype.names is not None:
        values, samples = np.ascontiguousarray(values).view(values.dtype[0]), samples.view(np.float32)
    if values.dtype.kind not in "iu":
        with np.errstate(over="ignore", invalid="ignore"):
            samples[...] = values
        return False
    scale, offset = 0.5 ** (8 * values.itemsize - 1), values.dtype.kind == "u"
    if values.dtype in _USUAL and values.shape == samples.shape and samples.flags.c_contiguous:
        kernels.widen(values.reshape(-1), scale, offset, samples.reshape(-1))
    else:
        samples[...] = values.astype(np.float32) * scale - offset
    return True


def clear_bad(samples: Array) -> Array:
    """Set to zero each time at which some antenna has NaN, infinity or an absurd value, and give those times."""
    parts = samples.view(np.float32)
    if np.vdot(parts, parts) < LARGEST**2:  # one quick pass, which NaN fails too
        return _NONE
    with np.errstate(invalid="ignore"):
        bad = np.flatnonzero(~(abs(parts) < LARGEST).all(axis=1))
    samples[bad] = 0
    return bad


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Ranges of a stream, joined end to end."""

    samples: Array  # (time, antennas)
    starts: Array  # each range's first index in the stream
    offsets: Array  # each range's first index in `samples`
    bad: Array  # the stream's indices of the samples that were not finite
    epoch: int  # the stream's epoch, to which the indices belong

    @classmethod
    def of(cls, stream: SampleStream, starts: Array, stops: Array) -> "Excerpt":
        """Ranges that overlap or nearly meet are read as one."""
        order = np.argsort(starts, kind="stable")
        starts, reached = starts[order], np.maximum.accumulate(stops[order])
        breaks = np.flatnonzero(starts[1:] > reached[:-1] + WORTH_SKIPPING // max(stream.antennas, 1))
        starts, ends = starts[np.append(0, breaks + 1)], reached[np.append(breaks, -1)]
        offsets = np.append(0, np.cumsum(ends - starts))
        samples = np.empty((offsets[-1], stream.antennas), np.complex64)
        parts = zip(starts.tolist(), offsets[:-1].tolist(), offsets[1:].tolist(), strict=True)
        bad = [stream.fill(index, samples[first:last]) for index, first, last in parts]
        return cls(samples, starts, offsets[:-1], np.concatenate(bad), stream.extent().epoch)

    def from_stream(self, indices: Array) -> Array:
        part = np.searchsorted(self.starts, indices, "right") - 1
        return indices - self.starts[part] + self.offsets[part]

    def to_stream(self, offsets: Array) -> Array:
        part = np.searchsorted(self.offsets, offsets, "right") - 1
        return offsets - self.offsets[part] + self.starts[part]


def portions(sizes: Array, most: int) -> list[slice]:
    """Cut the items into slices whose sizes add up to about `most`. A larger item may get a slice to itself."""
    edges = np.flatnonzero(np.diff(np.cumsum(sizes) // max(most, 1))) + 1
    return [slice(*pair) for pair in zip([0, *edges], [*edges, len(sizes)], strict=True)] if len(sizes) else []


def ragged(counts: Array) -> tuple[Array, Array, Array]:
    """For runs of so many rows: each row's run, its number within the run, and the runs' edges."""
    edges = np.append(0, np.cumsum(counts))
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(edges[-1]) - edges[owners], edges
