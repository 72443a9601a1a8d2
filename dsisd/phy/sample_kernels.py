"""The loops of the quantiser and of the clipping check, which every scenario needs."""

import math

import numpy as np

from dsisd.simd import kernel
from dsisd.simd.lanes import WIDTH, Array, choose, greater, greatest, like, load, squared, total


@kernel("f4:2 f8 i8 f4:1 u2:2")
def quantise(parts: Array, reach: float, bits: int, steps: Array, codes: Array) -> None:
    """Each row's codes span `reach` times its rms either way, or only as far as its largest value."""
    half = 1 << bits - 1
    for row in range(len(parts)):
        energy = largest = like(0, parts)
        for at in range(0, parts.shape[1], WIDTH):
            values = load(parts, row, at)
            energy, largest = energy + squared(values), greater(greater(values, -values), largest)
        steps[row] = min(reach * math.sqrt(total(energy) / parts.shape[1]) / half, greatest(largest) / (half - 0.5))
        scale, middle, top = 1 / max(steps[row], np.float32(1e-30)), np.float32(half), np.float32(2 * half - 1)
        for at in range(parts.shape[1]):
            code = parts[row, at] * np.float32(scale) + middle
            code = code if code > 0 else np.float32(0)
            codes[row, at] = np.int32(code if code < top else top)


@kernel("f4:1 i8:1 i8 f4:2")
def count_near_peak(parts: Array, starts: Array, length: int, counts: Array) -> None:
    """For each stretch, how many magnitudes lie within 1% of the largest, and how many within 15%."""
    for row in range(len(starts)):
        stretch = parts[starts[row] : starts[row] + length]
        largest = closest = close = like(0, parts)
        for at in range(0, length, WIDTH):
            largest = greater(greater(load(stretch, at), -load(stretch, at)), largest)
        peak, one = greatest(largest), like(1, parts)
        for at in range(0, length, WIDTH):
            sizes = greater(load(stretch, at), -load(stretch, at))
            closest += choose(sizes > np.float32(0.99) * peak, one, 0)
            close += choose(sizes > np.float32(0.85) * peak, one, 0)
        counts[row, 0], counts[row, 1] = total(closest), total(close)
