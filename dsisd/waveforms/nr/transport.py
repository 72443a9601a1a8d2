"""From a transport block to a user's scrambled bits, and back: code blocks, rate matching and scrambling.

A CRC is a cyclic redundancy check. Log-likelihood ratios (LLRs) are as `dsisd.phy.ldpc` has them. Those of a grant are
planes of (layers, bits in a symbol, elements), which spares a deinterleaver, since it fills one bit after another.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc
from dsisd.waveforms.nr import kernels
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.crc import BLOCK_CRC, TRANSPORT_CRC, fits_llrs
from dsisd.waveforms.nr.gold import gold
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.ldpc import code_of
from dsisd.waveforms.nr.sizes import Block, Sizes


class Transport:
    """One transmission of a block, at one redundancy version. `seed` starts its scrambling.

    A receiver may take only the bits up to so many `parity_columns`, which is quicker where it can spare the rest.
    """

    def __init__(self, sizes: Sizes, block: Block, rv: int, seed: int, parity_columns: int | None = None) -> None:
        self.sizes, self.block, self.code = sizes, block, code_of(block.graph, block.code_block_bits)
        self.count, self.crc, self._seed = block.code_blocks, TRANSPORT_CRC[block.crc_bits], seed
        runs, first = [], 0  # as `kernels.recover_rate` takes them
        for word, sent in enumerate(sizes.sent_bits(block)):
            parts, part, each = self.code.selection(rv), range(0), sent // sizes.symbol_bits
            for bit in range(sizes.symbol_bits):
                done = 0
                while done < each:
                    part = part or next(parts)
                    runs.append((bit, first + done, count := min(len(part), each - done), word, part.start))
                    part, done = part[count:], done + count
            first += each
        if parity_columns is not None:
            stop = self.code.filler.stop + parity_columns * self.code.lifting
            runs = [
                (bit, at, min(count, stop - place), word, place) for bit, at, count, word, place in runs if place < stop
            ]
        self._runs = np.array(runs, np.int64).reshape(-1, 5)
        self.share = sum(run[2] for run in runs) / sizes.coded_bits  # of the sent bits, that it takes
        self.length = self.code.reach(max((place + count - 1 for _, _, count, _, place in runs), default=0))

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
        return (sent ^ (_signs(self._seed, self.sizes)[:, : sent.shape[1]] < 0)).T.ravel()

    def reach(self, earlier: Array | None) -> int:
        """The bits of a codeword that this transmission and any `earlier` ones cover."""
        return self.length if earlier is None else max(self.length, earlier.shape[1])

    def words(self, planes: Array, earlier: Array | None = None, rows: Sequence[int] = (0,)) -> Array:
        """The codewords' LLRs in these slots, (slots, code blocks, bits up to the last sent), plus any `earlier`."""
        assert planes.shape[1:] == (self.sizes.layers, self.sizes.symbol_bits, self.sizes.elements)
        words = np.zeros((len(rows), self.count, self.reach(earlier)), np.int16)
        work = np.empty(self.code.length + 8, np.int16)
        if earlier is not None:
            words[..., : earlier.shape[1]] = earlier
        kernels.recover_rate(
            planes, np.array(rows), _signs(self._seed, self.sizes), self._runs, ldpc.LARGEST_LLR, work, words
        )
        words[..., self.code.filler] = ldpc.CERTAIN
        return words

    def planes(self, words: Array) -> Array:
        """The LLRs of the bits that were sent in one slot, from those of its codewords."""
        sent = self._selected(words)
        sent *= _signs(self._seed, self.sizes)[:, : sent.shape[1]]
        return sent.reshape(len(sent), -1, self.sizes.layers).transpose(2, 0, 1)

    def decode_quickly(self, planes: Array, rows: Sequence[int]) -> Iterator[tuple[int, bytes]]:
        """The blocks of these slots that pass at a first try. One whose CRC is zero is left to `Decoding`."""
        words = self.words(planes, None, rows).reshape(-1, self.length)
        blocks, are_words = ldpc.decode_quickly(self.code.graph(self.length), words, self.code.bits)
        by_slot = blocks.reshape(len(rows), self.count, -1), are_words.reshape(len(rows), -1).tolist()
        for row, own, flags in zip(rows, *by_slot, strict=True):
            if all(flags) and self.crc.holds(whole := self.joined(own)) and any(whole[-self.crc.bytes :]):
                yield row, whole[: -self.crc.bytes]

    def joined(self, blocks: Array) -> bytes:
        """The transport block with its CRC, from the bytes of its code blocks."""
        return (blocks[:, : -BLOCK_CRC.bytes] if self.count > 1 else blocks).tobytes()


class Decoding:
    """One block as it is decoded again and again. Code blocks that were good before stay as they are."""

    def __init__(self, transport: Transport, earlier: Array | None = None) -> None:
        self.transport, self.earlier, self._good = transport, earlier, np.zeros(transport.count, bool)
        self.posterior = np.empty((transport.count, transport.reach(earlier)), np.int16)

    def decode(self, planes: Array) -> bytes | None:
        """The block, if the parity checks and the CRCs hold, and the codeword fits the LLRs."""
        transport, code, good, size = self.transport, self.transport.code, self._good, self.transport.crc.bytes
        (words,) = transport.words(planes, self.earlier)
        ldpc.decode(code.graph(words.shape[1]), words, self.posterior, good)
        blocks = np.packbits(self.posterior[:, : code.bits] <= 0, axis=1)
        if len(blocks) > 1:
            good &= [BLOCK_CRC.holds(block.tobytes()) for block in blocks]
        if not good.all():
            return None
        if transport.crc.holds(whole := transport.joined(blocks)) and (any(whole[-size:]) or self._fits(words)):
            return whole[:-size]
        # A false codeword must not be cancelled from the other users' symbols.
        good[:], self.posterior[:] = False, words
        return None

    def _fits(self, words: Array) -> bool:
        heard = words != 0
        heard[:, self.transport.code.filler] = False
        return fits_llrs(self.posterior[heard] <= 0, words[heard] / ldpc.STEPS)


def transport_of(nr: Nr, grant: Grant, block: Block, parity_columns: int | None = None) -> Transport:
    return _transport(nr.sizes(grant), block, grant.rv, _seed(nr, grant), parity_columns)


_transport = lru_cache(1024)(Transport)


def soft_bits(nr: Nr, grant: Grant, planes: Array) -> Array:
    """log p(1)/p(0) of one slot's coded bits in nats, unscrambled and in the order in which they were sent."""
    joined = planes.transpose(1, 2, 0).reshape(planes.shape[1], -1)
    signs = _signs(_seed(nr, grant), nr.sizes(grant))[:, : joined.shape[1]]
    return (joined * signs).T.ravel() * np.float32(-1 / ldpc.STEPS)


def _seed(nr: Nr, grant: Grant) -> int:
    return 2**15 * grant.rnti + (nr.cell_id if grant.scrambling_id is None else grant.scrambling_id)


def _signs(seed: int, sizes: Sizes) -> Array:
    """The scrambling as signs, (bits in a symbol, symbols). Those are a power of two, so that grants can share it."""
    return _scrambling(seed, sizes.symbol_bits, 1 << (sizes.elements * sizes.layers).bit_length())


@lru_cache(64)
def _scrambling(seed: int, symbol_bits: int, symbols: int) -> Array:
    bits = gold(np.array([seed]), symbol_bits * symbols).view(np.int8)
    return np.ascontiguousarray((1 - 2 * bits).reshape(symbols, symbol_bits).T)
