"""Finds clipping: values pile up at a converter's limit, where a signal's own peaks would thin out."""

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import sample_kernels

LEAST_SHARE = 0.005  # the share of I and Q values at the limit above which samples clip
GRID_VALUES = 2048  # from the middle of a frame of subcarriers, which are enough to show that share
STEPS = 10_000  # magnitudes are rounded to so many steps of the largest, to count equal ones


def clipped_shares(samples: Array, starts: Array, length: int) -> Array:
    """The share of I and Q at the limit in each stretch of the flattened samples, or 0 where it does not clip."""
    parts = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
    assert starts.min(initial=0) >= 0 and 2 * (starts.max(initial=-length) + length) <= len(parts)
    counts = np.empty((len(starts), 2), np.float32)
    sample_kernels.count_near_peak(parts, 2 * starts, 2 * length, counts)
    at_limit, near = counts.T
    shares = at_limit / (2 * length)
    clips = (shares > LEAST_SHARE) & (at_limit > 8 + (near - at_limit) / 3)
    for row in np.flatnonzero(clips):
        # A weak signal of a few counts has no values near its peak either, but the next count down is more common.
        sizes = abs(parts[2 * starts[row] :][: 2 * length])
        below = sizes[sizes <= 0.99 * sizes.max()]
        clips[row] = at_limit[row] > np.count_nonzero(below >= 0.99 * below.max(initial=0))
    return shares * clips


def clipped_frames(frames: Array, time_samples: bool) -> Array:
    """The share of I and Q at the limit in each frame, or 0 where it does not clip."""
    size = frames[0].size
    length = size if time_samples else min(size, GRID_VALUES)
    shares = clipped_shares(frames, np.arange(len(frames)) * size + (size - length) // 2, length)
    for row in () if time_samples else np.flatnonzero(shares):
        shares[row] *= _has_hard_limit(frames[row])
    return shares


def _has_hard_limit(frame: Array) -> bool:
    """True if one exact magnitude tops a continuum. Clean symbols pile up too, but at a constellation's corner."""
    sizes = abs(np.concatenate([frame.real.ravel(), frame.imag.ravel()]))
    counts = np.bincount(np.rint(sizes / sizes.max() * STEPS).astype(int))
    below = counts[STEPS // 2 : -1]
    return bool(np.count_nonzero(below) >= 8 and counts[-1] > max(8, 4 * below.max()))
