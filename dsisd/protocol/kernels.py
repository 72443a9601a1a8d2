"""The quantiser's loop."""

import math

import numpy as np

from dsisd.simd import kernel
from dsisd.simd.lanes import WIDTH, Array, greater, greatest, like, load, squared, total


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
