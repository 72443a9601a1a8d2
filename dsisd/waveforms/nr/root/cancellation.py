"""The slow pass, for one slot in which a block has failed: soft interference cancellation, with the full decoder.

An LLR is a log-likelihood ratio, and HARQ is hybrid automatic repeat request.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc
from dsisd.waveforms.nr.root.detector import Detector
from dsisd.waveforms.nr.segments import Share
from dsisd.waveforms.nr.sizes import Sizes
from dsisd.waveforms.nr.transport import Decoding

PASSES = 4
HOPELESS = 0.7  # a block is not tried while its elements can carry less than this share of it


@dataclass(eq=False)
class Reception:
    """One grant as it is decoded. `decodings` are the ways to read it, and there are none if it is not wanted."""

    share: Share
    sizes: Sizes
    decodings: list[Decoding]
    carried: float  # the bits that it could carry before any cancellation
    carried_earlier: float  # and that the transmissions in its HARQ buffer could
    data: bytes | None = None
    passed: Decoding | None = None

    @property
    def is_open(self) -> bool:
        return self.passed is None and bool(self.decodings)

    def attempt(self, llrs: Array, carried: float, share: float) -> Array | None:
        """Try each decoding for which this share of the block could have been carried. Return the posterior LLRs."""
        posteriors = []
        for each in self.decodings:
            if carried + self.carried_earlier * (each.earlier is not None) >= share * each.transport.block.bits:
                if (data := each.decode(llrs)) is not None:
                    self.data, self.passed = data, each
                    return self.certain()
                posteriors.append(each.transport.planes(each.posterior))
        return max(posteriors, key=lambda it: len(posteriors) > 1 and _sureness(it), default=None)

    def certain(self) -> Array:
        """The LLRs of a block that has passed."""
        assert self.passed is not None
        sure = np.int16(ldpc.CERTAIN)
        return self.passed.transport.planes(np.where(self.passed.posterior > 0, sure, -sure))


def _sureness(llrs: Array) -> int:
    return int(abs(llrs).clip(0, 4 * ldpc.STEPS).sum())


def cancel_in_turn(
    detector: Detector, receptions: Sequence[Reception], share: float = HOPELESS
) -> dict[Reception, Array]:
    """Decode the open blocks, easiest first, and return each one's last LLRs.

    Nothing is tried until some block can be carried to this `share`.
    """
    for each in receptions:
        if each.passed is not None:
            detector.cancel(each.share, each.certain())
    waiting, last, has_tried = [each for each in receptions if each.is_open], {}, False
    waiting.sort(key=lambda each: -(each.carried + each.carried_earlier) / each.decodings[0].transport.block.bits)
    for _ in range(PASSES if sum(each.sizes.layers for each in receptions) > 1 else 1):
        for each in (each for each in waiting if each.is_open):
            last[each], capacity = detector.detect(each.share)
            posterior = each.attempt(last[each], each.sizes.carried(capacity[0, 0]), HOPELESS if has_tried else share)
            if not any(other.is_open for other in waiting):
                return last
            if posterior is not None:
                detector.cancel(each.share, posterior)
                has_tried = True
        if not has_tried:
            break
    return last
