"""From a transport block to a user's scrambled bits, and back: code blocks, rate matching and scrambling.

A CRC is a cyclic redundancy check. Log-likelihood ratios (LLRs) are as `dsisd.phy.ldpc` has them. Those of a grant are
planes of (layers, bits in a symbol, elements), which spares a deinterleaver, since it fills one bit after another.
"""

from functools import cached_property, lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc
from dsisd.waveforms.nr import root_kernels
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.crc import BLOCK_CRC, TRANSPORT_CRC, fits_llrs
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.ldpc import code_of
from dsisd.waveforms.nr.sizes import Block, Sizes


class Transport:
    """One transmission of a block, at one redundancy version. `seed` starts its scrambling."""

    def __init__(self, sizes: Sizes, block: Block, rv: int, seed: int) -> None:
        self.sizes, self.block, self.code = sizes, block, code_of(block.graph, block.code_block_bits)
        self.count, self.crc, self._seed = block.code_blocks, TRANSPORT_CRC[block.crc_bits], seed
        runs, first = [], 0  # as `root_kernels.recover_rate` takes them
        for word, sent in enumerate(sizes.sent_bits(block)):
            parts, part, each = self.code.selection(rv), range(0), sent // sizes.symbol_bits
            for bit in range(sizes.symbol_bits):
                done = 0
                while done < each:
                    part = part or next(parts)
                    runs.append((bit, first + done, count := min(len(part), each - done), word, part.start))
                    part, done = part[count:], done + count
            first += each
        self._runs = np.array(runs, np.int64).reshape(-1, 5)
        self.length = self.code.reach(max((place + count - 1 for _, _, count, _, place in runs), default=0))

    @cached_property
    def _padded(self) -> int:
        """The scrambling is made for lengths that are powers of two, so that a user's grants can share it."""
        return 1 << (self.sizes.elements * self.sizes.layers).bit_length()

    @property
    def _signs(self) -> Array:
        return _scrambling(self._seed, self.sizes.symbol_bits, self._padded)

    def _scrambled(self, planes: Array) -> Array:
        """Scramble or descramble the signs of (bits in a symbol, elements × layers)."""
        return planes * self._signs[:, : planes.shape[1]]

    def _selected(self, words: Array) -> Array:
        """The codewords' values that are sent, (bits in a symbol, elements × layers)."""
        sent = np.empty((self.sizes.symbol_bits, self.sizes.elements * self.sizes.layers), words.dtype)
        for bit, first, count, word, place in self._runs.tolist():
            sent[bit, first : first + count] = words[word, place : place + count]
        return sent

    def encode(self, data: Array) -> Array:
        """Encode a transport block's bytes into the scrambled bits that are sent."""
        blocks = np.frombuffer(self.crc.added(data.tobytes()), np.uint8).reshape(self.count, -1)
        if len(blocks) > 1:
            blocks = np.array([np.frombuffer(BLOCK_CRC.added(block.tobytes()), np.uint8) for block in blocks])
        sent = self._selected(self.code.encode(np.unpackbits(blocks, axis=1)))
        return (sent ^ (self._signs[:, : sent.shape[1]] < 0)).T.ravel()

    def words(self, planes: Array, earlier: Array | None = None) -> Array:
        """The codewords' LLRs (code blocks, bits up to the last sent), with any from `earlier` transmissions added."""
        assert planes.shape == (self.sizes.layers, self.sizes.symbol_bits, self.sizes.elements)
        words = np.zeros((self.count, self.length if earlier is None else max(self.length, earlier.shape[1])), np.int16)
        if earlier is not None:
            words[:, : earlier.shape[1]] = earlier
        work = np.empty(self.code.length + 2 * len(planes), np.int16)
        root_kernels.recover_rate(planes, self._signs, self._runs, ldpc.LARGEST_LLR, work, words)
        words[:, self.code.filler] = ldpc.CERTAIN
        return words

    def planes(self, words: Array) -> Array:
        """The LLRs of the bits that were sent, from those of the codewords."""
        sent = self._scrambled(self._selected(words))
        return sent.reshape(len(sent), -1, self.sizes.layers).transpose(2, 0, 1)

    def soft_bits(self, planes: Array) -> Array:
        """log p(1)/p(0) of the coded bits in nats, unscrambled and in the order in which they were sent."""
        joined = planes.transpose(1, 2, 0).reshape(self.sizes.symbol_bits, -1)
        return self._scrambled(joined).T.ravel() * np.float32(-1 / ldpc.STEPS)


class Decoding:
    """One block as it is decoded again and again. Code blocks that were good before stay as they are."""

    posterior: Array  # (code blocks, bits)

    def __init__(self, transport: Transport, earlier: Array | None = None) -> None:
        self.transport, self.earlier = transport, earlier
        self._iterations, self._is_fresh = np.zeros(transport.count, np.int64), True

    def decode(self, planes: Array, precision: ldpc.Precision) -> bytes | None:
        """The block, if the parity checks and the CRCs hold, and the codeword fits the LLRs."""
        transport, code, taken = self.transport, self.transport.code, self._iterations
        words = transport.words(planes, self.earlier)
        if self._is_fresh:
            self.posterior, self._is_fresh = np.empty_like(words), False
        ldpc.decode(code.graph(words.shape[1]), words, precision, self.posterior, taken)
        blocks = np.packbits(self.posterior[:, : code.bits] <= 0, axis=1)
        if len(blocks) > 1:
            taken *= [BLOCK_CRC.holds(block.tobytes()) for block in blocks]
            blocks = blocks[:, : -BLOCK_CRC.bytes]
        if 0 in taken.tolist():
            return None
        whole, size = blocks.tobytes(), transport.crc.bytes
        if transport.crc.holds(whole) and (any(whole[-size:]) or self._fits(words)):
            return whole[:-size]
        taken[:], self.posterior[:] = 0, words  # A false codeword must not be cancelled from the other users' symbols.
        return None

    def _fits(self, words: Array) -> bool:
        heard = words != 0
        heard[:, self.transport.code.filler] = False
        return fits_llrs(self.posterior[heard] <= 0, words[heard] / ldpc.STEPS)


def transport_of(nr: Nr, grant: Grant, block: Block) -> Transport:
    identity = nr.cell_id if grant.scrambling_id is None else grant.scrambling_id
    return _transport(nr.sizes(grant), block, grant.rv, 2**15 * grant.rnti + identity)


_transport = lru_cache(1024)(Transport)


@lru_cache(32)
def _scrambling(seed: int, symbol_bits: int, symbols: int) -> Array:
    """The sequence as signs, (bits in a symbol, symbols)."""
    bits = gold(np.array([seed]), symbol_bits * symbols).view(np.int8)
    return np.ascontiguousarray((1 - 2 * bits).reshape(symbols, symbol_bits).T)
