"""A stream of samples with no shape, as raw and SigMF files hold it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, coded
from dsisd.files.stored import Stored, joined


class Gap(NamedTuple):
    before: int  # the file's first sample after the gap
    lost: int


@dataclass(frozen=True, eq=False)
class Timing:
    """What a file says of when its samples were taken."""

    offsets: Array  # where each run of samples with no gap begins in the file
    starts: Array  # the sample index of each run, by the radio's own count
    rate: float | None = None
    began: float | None = None  # seconds since 1970


def untimed() -> Timing:
    return Timing(np.zeros(1, np.int64), np.zeros(1, np.int64))


@dataclass(frozen=True)
class Stream:
    length: int  # samples in each channel
    channels: int  # interleaved, so they are the last axis of any shape
    shaped: Callable[[tuple[int, ...]], Stored]
    gaps: tuple[Gap, ...] = ()
    sample_bytes: int = 8
    timing: Callable[[], Timing] = untimed  # frames have no use for it, so a fault in it does not stop them

    def lengths(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """`shape`, which describes one channel, with its -1 worked out."""
        known = math.prod(length for length in shape if length != -1)
        self._check_gaps(self.length // known if shape[:1] == (-1,) else math.prod(shape[:1]))
        each = " in each channel" if self.channels > 1 else ""
        if self.length % known if -1 in shape else self.length != known:
            count = f"a multiple of {known:,}" if -1 in shape else f"{known:,}"
            raise InputError(
                f"expected {count} values{each} for the shape {list(shape)}, found {self.length:,}: "
                "the file is cut, or the shape is wrong"
            )
        return tuple(self.length // known if length == -1 else length for length in shape)

    def _check_gaps(self, frames: int) -> None:
        """A triggered recorder leaves gaps between equal runs of whole frames. Any other gap shifts what follows."""
        runs = np.diff([0, *(gap.before for gap in self.gaps), self.length])
        regular = len(set(runs)) == 1 and frames % len(runs) == 0 and (len(runs) > 2 or frames == 2)
        if self.gaps and not regular:
            sentence = (
                f"expected no dropped samples, found that core:global_index jumps by {self.gaps[0].lost:,} at sample "
                f"{self.gaps[0].before:,}, which shifts all that follows. Record again, or fill each gap with zeros "
                "and remove core:global_index"
            )
            raise InputError(coded(sentence, "sigmf_gap"))


def _full_scale(values: Array) -> Array:
    """Integers scaled to ±1, as the `sigmf` package does it."""
    if values.dtype.kind == "f":
        return values
    half = np.float32(2 ** (8 * values.dtype.itemsize - 1))
    scaled = values.astype(np.float32)
    scaled *= 1 / half
    return scaled - 1 if values.dtype.kind == "u" else scaled


def samples(values: Array) -> Array:
    """Samples at full scale 1, from real numbers or from pairs of I and Q."""
    if values.dtype.names is None:
        return _full_scale(values)
    if values.flags.c_contiguous and values.ndim and (part := values.dtype[0]).kind in "iu":
        return _full_scale(values.view(part)).view(np.complex64)
    return joined(*(_full_scale(values[part]) for part in values.dtype.names))


def as_samples(stored: Stored, is_complex: bool) -> Stored:
    return replace(stored.then(samples, is_complex), pairs=stored.slab if is_complex else None)
