"""Converts an analogue-to-digital converter's integers to floats in one pass."""

import numpy as np

from dsisd.simd import kernel
from dsisd.simd.lanes import Array


@kernel(*(f"{kind}:1 f4 f4 f4:1" for kind in ("i2", "i1", "u1")))
def widen(values: Array, scale: np.float32, offset: np.float32, parts: Array) -> None:
    for at in range(len(parts)):
        parts[at] = np.float32(values[at]) * scale - offset
