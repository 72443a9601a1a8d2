"""What became of each grant, as the root gives it in `Decoded.arrays`. Grants are in the order of their slots.

outcomes     uint8 (grants,), an `Outcome`
graphs       uint8 (grants,), the LDPC base graph with which the block passed, or 0
lengths      int64 (grants,), the bytes of a block that PASSED, or 0
data         uint8, those blocks end to end
sinr         float32 (grants,), the SINR at which a flat channel has the same capacity, before any cancellation
ample        bool (grants,), whether that SINR was far more than the block needed
station_snr  float32 (grants, stations), each station's SNR at one antenna, or 0 where it did not hear the user
llrs         float32, with `--soft-bits`: log p(1)/p(0) of every grant's coded bits, unscrambled and end to end
"""

from enum import IntEnum


class Outcome(IntEnum):
    FAILED = 0
    PASSED = 1
    IDLE = 2  # No station heard the user's DMRS.
    REPEATED = 3  # a retransmission of a block that has passed already
    UNRECORDED = 4  # No station holds the slot's samples.
