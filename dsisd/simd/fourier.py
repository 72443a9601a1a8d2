"""An FFT in each lane, for kernels that cut short windows, transform them and use them while they are in the cache."""

from functools import cache

import numpy as np

from dsisd.simd.kernels import helper
from dsisd.simd.lanes import Array, imaginary, joined, like, real


@cache
def plan(size: int) -> tuple[Array, Array]:
    """Where in `transform`'s work each sample goes, and exp(−j2πk/size)."""
    places = np.arange(size // (size & -size))
    while len(places) < size:
        places = np.stack([places, places + len(places)], axis=1).ravel()
    return places.astype(np.uint64), np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@helper
def transform(work: Array, turns: Array) -> None:
    """The unscaled DFT of work[:size], in place. `work` is twice as long, and any odd factor is done directly."""
    size = len(turns)
    span = size // (size & -size)
    if span > 1:
        for start in range(0, size, span):
            for output in range(span):
                value = like(0, work)
                for at in range(span):
                    value += work[start + at] * turns[at * output % span * (size // span)]
                work[size + output] = value
            for output in range(span):
                work[start + output] = work[size + output]
    while 4 * span <= size:
        step = size // (4 * span)
        for at in range(span):
            once, twice, thrice = turns[at * step], turns[2 * at * step], turns[3 * at * step]
            first, gap = np.uint64(at), np.uint64(span)
            for _ in range(step):
                second, third, fourth = first + gap, first + gap + gap, first + gap + gap + gap
                a, b, c, d = work[first], work[second] * twice, work[third] * once, work[fourth] * thrice
                high, low, outer, inner = a + b, a - b, c + d, c - d
                quarter = joined(imaginary(inner), -real(inner))
                work[first], work[second], work[third], work[fourth] = (
                    high + outer,
                    low + quarter,
                    high - outer,
                    low - quarter,
                )
                first = fourth + gap
        span *= 4
    if span < size:
        for at in range(span):
            a, b = work[at], work[span + at] * turns[at]
            work[at], work[span + at] = a + b, a - b
