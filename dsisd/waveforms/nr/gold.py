"""The pseudo-random sequence of TS 38.211, section 5.2.1."""

import numpy as np

from dsisd.arrays import Array

SKIPPED, DEGREE = 1600, 31


def gold(seeds: Array, length: int) -> Array:
    """The first `length` bits of the Gold sequence for each seed, (seeds, length)."""
    starts = (np.asarray(seeds, np.int64)[:, None] >> np.arange(DEGREE)) & 1
    return _shifted(np.eye(1, DEGREE), (0, 3), length) ^ _shifted(starts, (0, 1, 2, 3), length)


def _shifted(starts: Array, taps: tuple[int, ...], length: int) -> Array:
    """Squaring a binary polynomial doubles its taps, so the register can take ever longer strides."""
    bits = np.zeros((len(starts), SKIPPED + length), np.uint8)
    bits[:, :DEGREE], known = starts, DEGREE
    while known < bits.shape[1]:
        stride = 1 << ((known // DEGREE).bit_length() - 1)
        count, first = min((DEGREE - taps[-1]) * stride, bits.shape[1] - known), known - DEGREE * stride
        for tap in taps:
            bits[:, known : known + count] ^= bits[:, first + tap * stride :][:, :count]
        known += count
    return bits[:, SKIPPED:]
