"""The loops of the low-density parity-check (LDPC) decoder, on log-likelihood ratios (LLRs).

They check no shapes or indices, so callers must.
"""

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import Array

OFFSET, SHRINK = 0.4, 0.12  # min-sum overstates a message by about OFFSET or the share SHRINK, whichever is more
LARGEST_MESSAGE = 1e4
_Index = np.uint64  # which spares Numba the test for a negative index, and so lets it use vector instructions


@kernel("f4:1 i8:1 i8:1 i8:1 i8 f4:2 f4:2 f4:2 u1:1")
def layered_min_sum(
    llrs: Array,
    starts: Array,
    columns: Array,
    shifts: Array,
    most: int,
    messages: Array,
    rest: Array,
    levels: Array,
    odd: Array,
) -> None:
    """Update one codeword's LLRs, log p(0)/p(1), in place. `odd` (lifting,) ends as zeros if every check then holds.

    Row r of the base graph has the entries starts[r] to starts[r + 1]. `messages` are zeros for each of those, `rest`
    has room for a row's, and `levels` is (3, lifting).
    """
    lifting, least, second, sign = len(odd), levels[0], levels[1], levels[2]
    size, one = _Index(lifting), np.float32(1)
    for _ in range(most):
        for row in range(len(starts) - 1):
            first, degree = starts[row], starts[row + 1] - starts[row]
            for lane in range(size):
                least[lane], second[lane], sign[lane] = LARGEST_MESSAGE, LARGEST_MESSAGE, 1
            for entry in range(degree):
                base, shift = _Index(columns[first + entry] * lifting), _Index(shifts[first + entry])
                inputs, message = rest[entry], messages[first + entry]
                for lane in range(size - shift):
                    inputs[lane] = llrs[base + shift + lane]
                for lane in range(shift):
                    inputs[size - shift + lane] = llrs[base + lane]
                for lane in range(size):
                    value = inputs[lane] - message[lane]
                    inputs[lane], magnitude = value, abs(value)
                    greater = magnitude if magnitude > least[lane] else least[lane]
                    second[lane] = greater if greater < second[lane] else second[lane]
                    least[lane] = magnitude if magnitude < least[lane] else least[lane]
                    sign[lane] = -sign[lane] if value < 0 else sign[lane]
            for entry in range(degree):
                base, shift = _Index(columns[first + entry] * lifting), _Index(shifts[first + entry])
                inputs, message = rest[entry], messages[first + entry]
                for lane in range(size):
                    value = inputs[lane]
                    others = second[lane] if abs(value) == least[lane] else least[lane]
                    shifted, shrunk = others - np.float32(OFFSET), others * np.float32(1 - SHRINK)
                    strength = shifted if shifted < shrunk else shrunk
                    strength = strength if strength > 0 else np.float32(0)
                    message[lane] = strength * sign[lane] * (-one if value < 0 else one)
                    inputs[lane] = value + message[lane]
                for lane in range(size - shift):
                    llrs[base + shift + lane] = inputs[lane]
                for lane in range(shift):
                    llrs[base + lane] = inputs[size - shift + lane]
        if _checks_hold(llrs, starts, columns, shifts, odd):
            return


@helper
def _checks_hold(llrs: Array, starts: Array, columns: Array, shifts: Array, odd: Array) -> bool:
    """Whether all parity checks hold. An LLR of 0 counts as a 1, or silence would pass as the all-zero word."""
    lifting, size, failed = len(odd), _Index(len(odd)), 0
    for lane in range(size):
        odd[lane] = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            base, shift = _Index(columns[entry] * lifting), _Index(shifts[entry])
            for lane in range(size - shift):
                odd[lane] ^= llrs[base + shift + lane] <= 0
            for lane in range(shift):
                odd[size - shift + lane] ^= llrs[base + lane] <= 0
        for lane in range(size):
            failed |= odd[lane]
        if failed:
            return False
    return True
