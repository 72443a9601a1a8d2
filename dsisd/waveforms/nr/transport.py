"""From a transport block to a user's scrambled bits, and back: CRCs, code blocks and rate matching.

A CRC is a cyclic redundancy check, and an LLR is a log-likelihood ratio.
"""

from dataclasses import dataclass

import anycrc
import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.ldpc import Code
from dsisd.waveforms.nr.sizes import LONG_CRC, SHORT_CRC, Sizes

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


@dataclass(eq=False)
class Progress:
    """The state of one transport block's decoding, which is kept between passes."""

    posterior: Array  # LLRs, (code blocks, a codeword's length)
    good: Array  # (code blocks,)


class Transport:
    def __init__(self, sizes: Sizes, rnti: int, identity: int) -> None:
        self.sizes, self._code, self._crc = sizes, Code(sizes.graph, sizes.block_bits), TRANSPORT_CRC[sizes.crc_bits]
        buffer = self._code.circular_buffer
        indices = [np.resize(buffer, sent).reshape(sizes.mcs.bits, -1).T.ravel() for sent in sizes.sent_bits]
        self._last_sent = [int(each.max()) for each in indices]
        self._indices = np.concatenate([each + n * self._code.length for n, each in enumerate(indices)])
        self._scrambling = gold(np.array([2**15 * rnti + identity]), sizes.coded_bits)[0]
        self.signs = 1 - 2 * self._scrambling.astype(np.float32)  # they scramble or descramble LLRs

    def encode(self, data: Array) -> Array:
        """Encode a transport block's bytes into the scrambled bits that are sent."""
        whole = np.frombuffer(self._crc.added(data.tobytes()), np.uint8)
        blocks = whole.reshape(self.sizes.blocks, -1)
        if len(blocks) > 1:
            blocks = np.array([np.frombuffer(BLOCK_CRC.added(block.tobytes()), np.uint8) for block in blocks])
        return self._code.encode(np.unpackbits(blocks, axis=1)).take(self._indices) ^ self._scrambling

    def begin(self) -> Progress:
        return Progress(np.zeros((self.sizes.blocks, self._code.length), np.float32), np.zeros(self.sizes.blocks, bool))

    def decode(self, received: Array, progress: Progress) -> Array | None:
        """The bytes, if the parity checks and the CRCs hold, and the codeword fits the LLRs.

        `received` are LLRs, log p(0)/p(1). Code blocks that were good before stay as they are.
        """
        posterior, good, llrs = progress.posterior, progress.good, received * self.signs
        fresh = np.bincount(self._indices, llrs, posterior.size).reshape(posterior.shape)
        for block in np.flatnonzero(~good):
            posterior[block] = fresh[block]
            is_word = self._code.decode(posterior[block], self._last_sent[block])
            good[block] = is_word and (len(good) == 1 or BLOCK_CRC.holds(self._bytes(posterior[block])))
        if not good.all():
            return None
        whole = b"".join(self._bytes(each)[: None if len(good) == 1 else -BLOCK_CRC.bytes] for each in posterior)
        good[:] = self._crc.holds(whole)
        if good.all() and not fits_llrs(posterior.take(self._indices) <= 0, llrs):
            good[:], posterior[:] = False, fresh  # a false codeword must not be cancelled from the other users' symbols
        return np.frombuffer(whole[: -self._crc.bytes], np.uint8) if good.all() else None

    def posterior(self, progress: Progress) -> Array:
        """The posterior LLRs of the scrambled bits, in the order in which they were sent."""
        return progress.posterior.take(self._indices) * self.signs

    def _bytes(self, posterior: Array) -> bytes:
        return np.packbits(posterior[: self._code.bits] <= 0).tobytes()
