"""The cyclic redundancy checks (CRCs) of TS 38.212, section 5.1, and a guard against their blind spot."""

import anycrc
import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.sizes import LONG_CRC, SHORT_CRC

RIVAL_ONES = 100  # about the fewest ones in a codeword whose block is not all zero
ZERO_EVIDENCE = 8.0  # a log-likelihood ratio


class Crc:
    def __init__(self, bits: int, polynomial: int) -> None:
        self.bytes = bits // 8
        self._of = anycrc.CRC(width=bits, poly=polynomial, init=0, refin=False, refout=False, xorout=0).calc

    def added(self, data: bytes) -> bytes:
        return data + self._of(data).to_bytes(self.bytes)

    def holds(self, data: bytes) -> bool:
        return bool(self._of(data) == 0)


BLOCK_CRC = Crc(LONG_CRC, 0x800063)
TRANSPORT_CRC = {LONG_CRC: Crc(LONG_CRC, 0x864CFB), SHORT_CRC: Crc(SHORT_CRC, 0x1021)}


def fits_llrs(ones: Array, llrs: Array) -> bool:
    """Whether a codeword is borne out by the log p(0)/p(1) that it was decoded from. Both are (coded bits,).

    A block that is mostly zero padding pulls a mismatched decoder to a codeword that is mostly zeros too. These CRCs
    start from zero, so they hold for the all-zero word, and for any checked block with zeros after it.
    """
    if ones.any():
        # Scrambling makes noise and interference treat ones and zeros alike, so a true word's ones agree as well.
        sizes = abs(llrs)
        agreeing = np.where(ones, -llrs, llrs)
        return bool(2 * (agreeing @ ones) * sizes.sum() > agreeing.sum() * (sizes @ ones))
    # The all-zero word has no ones to check. It must be far likelier than a word with a few ones at unknown places.
    share = min(RIVAL_ONES / len(llrs), 0.25)
    return bool(np.logaddexp(np.log1p(-share), np.log(share) - llrs).sum() < -ZERO_EVIDENCE)
