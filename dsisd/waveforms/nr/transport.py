"""From a transport block to a user's scrambled bits, and back: CRCs, code blocks and rate matching.

A CRC is a cyclic redundancy check, and an LLR is a log-likelihood ratio.
"""

import anycrc
import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.ldpc import Code
from dsisd.waveforms.nr.sizes import LONG_CRC, SHORT_CRC, Block, Sizes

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


class Transport:
    def __init__(self, sizes: Sizes, block: Block, rv: int, seed: int) -> None:
        self.sizes, self.block, self._code = sizes, block, Code(block.graph, block.code_block_bits)
        buffer, self._crc = (
            np.roll(self._code.circular_buffer, -self._code.buffer_start(rv)),
            TRANSPORT_CRC[block.crc_bits],
        )
        indices = [np.resize(buffer, sent).reshape(sizes.symbol_bits, -1).T.ravel() for sent in sizes.sent_bits(block)]
        self._indices = np.concatenate([each + n * self._code.length for n, each in enumerate(indices)])
        self._scrambling = gold(np.array([seed]), sizes.coded_bits)[0]

    def encode(self, data: Array) -> Array:
        """Encode a transport block's bytes into the scrambled bits that are sent."""
        whole = np.frombuffer(self._crc.added(data.tobytes()), np.uint8)
        blocks = whole.reshape(self.block.code_blocks, -1)
        if len(blocks) > 1:
            blocks = np.array([np.frombuffer(BLOCK_CRC.added(block.tobytes()), np.uint8) for block in blocks])
        return self._code.encode(np.unpackbits(blocks, axis=1)).take(self._indices) ^ self._scrambling


def transport_of(nr: Nr, grant: Grant, block: Block) -> Transport:
    identity = nr.cell_id if grant.scrambling_id is None else grant.scrambling_id
    return Transport(nr.sizes(grant), block, grant.rv, 2**15 * grant.rnti + identity)
