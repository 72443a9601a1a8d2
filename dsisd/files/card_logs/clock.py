"""From a card's clock, which wraps and may be reset, to rising times."""

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import Note, require
from dsisd.files.card_logs.records import counted

_JUMP_US = 1_000_000  # a smaller step backwards is taken for packets out of order
_LONGEST_SLIP = 10  # packets
_LONGEST_GAP_US = 1_800_000_000  # a longer one is taken for a clock that was set


def packet_times(microseconds: Array, clock_bits: int | None) -> tuple[Array, Array, tuple[Note, ...]]:
    """The indices of the packets whose times are in order, those times in seconds from 0, and notes on the others."""
    kept = np.flatnonzero(~_strays(microseconds, clock_bits))
    steps = _steps(microseconds[kept], clock_bits)
    is_reset = (steps < -_JUMP_US) | (steps > _LONGEST_GAP_US)
    # An Intel 5300 sometimes dates a few packets seconds early. Its clock then returns, and so was not reset.
    for jump in np.flatnonzero(steps < -_JUMP_US):
        since = np.cumsum(steps[jump : jump + _LONGEST_SLIP])
        if len(returns := np.flatnonzero((since > 0) & (since <= _LONGEST_GAP_US))):
            is_reset[jump : jump + returns[0] + 1] = False
    forward = steps[(steps > 0) & ~is_reset]
    require(len(forward) or len(microseconds) == 1, "", "packet times that rise", "a clock that does not run")
    notes = []
    if is_reset.any():
        steps[is_reset] = np.median(forward)
        sentence = f"the clock jumps in {counted(is_reset.sum(), 'place')}, where the usual interval was assumed."
        notes.append(Note("log_clock", sentence))
    ticks = np.r_[0, np.cumsum(steps)]
    rises = np.r_[True, ticks[1:] > np.maximum.accumulate(ticks)[:-1]]
    if untimed := len(microseconds) - rises.sum():
        notes.append(Note("log_clock", f"left out {counted(untimed, 'packet')} with a repeated or stray time."))
    return kept[rises], ticks[rises] / 1e6, tuple(notes)


def _steps(ticks: Array, clock_bits: int | None, lag: int = 1) -> Array:
    steps = ticks[lag:] - ticks[:-lag]
    if clock_bits is None:
        return steps
    half = 2 ** (clock_bits - 1)
    return (steps + half) % (2 * half) - half


def _strays(ticks: Array, clock_bits: int | None) -> Array:
    """Mark each packet that is farther from both neighbours than they are apart, and a far first or last one."""
    strays = np.zeros(len(ticks), bool)
    if len(ticks) < 4:
        return strays
    steps, across = _steps(ticks, clock_bits), _steps(ticks, clock_bits, lag=2)
    strays[1:-1] = (across > 0) & (across < np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])))
    far = max(_JUMP_US, 10 * len(steps) * np.median(steps))
    strays[0] = abs(steps[0]) > far and not strays[1]
    strays[-1] = abs(steps[-1]) > far and not strays[-2]
    return strays
