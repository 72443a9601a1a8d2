"""One station's Z and G for a segment in a few slots, as they cross a link, and their sum at the root.

Z is (slots, layers, elements). G goes as Re G + Im G, on the nodes of a lattice in time and frequency.

With `--bits`, a station sends U = (G + Λ)⁻¹Z. That is near its own estimate of the symbols, so its parts have equal
power, and the quantiser's error q adds q(G + Λ)² to the covariance G of Z's noise.
"""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import mimo_kernels
from dsisd.phy.codec import Signal
from dsisd.phy.equaliser import Gram
from dsisd.protocol.messages import StationStatistics, Statistic
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.segments import Segment

GRAM_BITS = 8  # more than Z's, since a weak layer's entries share their step with a strong one's
LOADING = 0.02  # Λ is 1 plus this share of each layer's gain, which outweighs G's own error


class Sums(NamedTuple):
    gram: Gram
    matched: Array  # (slots, layers, elements)


class Output(NamedTuple):
    """One station's, for a run of slots."""

    sparse: Array  # G, (slots, layers, layers, symbols, subcarriers)
    values: Array  # Z, or U
    errors: Array | None  # the quantiser's q, (slots, layers)

    def part(self, rows: slice) -> "Output":
        return Output(self.sparse[rows], self.values[rows], None if self.errors is None else self.errors[rows])


def encode(segment: Segment, matched: Array, sparse: Array, bits: int | None) -> Statistic:
    if bits is None:
        return Statistic(Signal(sparse), Signal(matched))
    # Each node has its own step, since G fades from one to the next.
    gram, solved = Signal.encode(sparse.transpose(0, 3, 4, 1, 2), min(bits + GRAM_BITS, 16), 3), np.empty_like(matched)
    for sparse, own, result in zip(_sparse(gram), matched, solved, strict=True):
        packed, gains = restored(segment, sparse)
        mimo_kernels.solve_loaded(packed, 1 + LOADING * gains, own, result)
    return Statistic(gram, Signal.encode(solved, bits, 2))


class Received:
    """The stations' outputs for a batch, in which the segments of all slots are numbered in turn."""

    def __init__(self, entries: Sequence[StationStatistics], is_quantised: bool) -> None:
        self._entries, self._is_quantised = entries, is_quantised
        self._firsts = [entry.rows.tolist() for entry in entries]

    def edges(self) -> set[int]:
        """The numbers at which some station's part begins or ends."""
        return {
            first + count
            for entry, firsts in zip(self._entries, self._firsts, strict=True)
            for first, part in zip(firsts, entry.parts, strict=True)
            for count in (0, _slots(part))
        }

    def outputs(self, segment: Segment, numbers: range) -> dict[int, Output]:
        """By station, for these numbers. They are the same segment in one slot after another, with no edge between."""
        outputs = {}
        for station, (entry, firsts) in enumerate(zip(self._entries, self._firsts, strict=True)):
            index = bisect_right(firsts, numbers.start) - 1
            if index >= 0 and numbers.stop <= firsts[index] + _slots(part := entry.parts[index]):
                self._check(segment, entry.station, part)
                whole = Output(_sparse(part.gram), part.matched.decode(), part.matched.error_variance)
                outputs[station] = whole.part(slice(numbers.start - firsts[index], numbers.stop - firsts[index]))
        return outputs

    def _check(self, segment: Segment, station: str, part: Statistic) -> None:
        shape, layers = part.gram.shape or (), segment.shape[0]
        streams, counts = (shape[3:], shape[1:3]) if self._is_quantised else (shape[1:3], shape[3:])
        most = segment.span, segment.subcarriers
        is_kind = (part.gram.change is not None) == (part.matched.change is not None) == self._is_quantised
        fits = (
            len(shape) == 5
            and streams == (layers, layers)
            and all(0 < n <= m for n, m in zip(counts, most, strict=True))
        )
        if not (fits and is_kind) or part.matched.shape != (shape[0], *segment.shape):
            raise ProtocolError(f"outputs from {station}: expected those of the slot's grants, found others")


def combine(segment: Segment, slots: int, outputs: Collection[Output]) -> Sums:
    """Add up the stations' G and Z. With `--bits`, the sums are those of an unquantised station that knows as much."""
    if not outputs or any(each.errors is not None for each in outputs):
        return _combine_quantised(segment, slots, outputs)
    # A polynomial through a few nodes is also the one through more, so G stays sparse in time.
    count = max(each.sparse.shape[3] for each in outputs)
    count = count if count <= lattice.ORDER else segment.span
    times, (first, *others) = tuple(lattice.nodes(segment.span, count).tolist()), outputs
    nodes = lattice.interpolate(first.sparse, segment.span, times, segment.subcarriers)
    matched = first.values.copy() if others else first.values
    for each in others:
        lattice.interpolate(each.sparse, segment.span, times, segment.subcarriers, nodes)
        matched += each.values
    return Sums(Gram(nodes, *lattice.banded(segment.symbols, count)), matched)


def _combine_quantised(segment: Segment, slots: int, outputs: Collection[Output]) -> Sums:
    (layers, elements), symbols = segment.shape, len(segment.symbols)
    packed, whitened = np.zeros((slots, layers, layers, elements), "f4"), np.empty((slots, layers, elements), "c8")
    for row in range(slots):
        matched, noises = np.zeros_like(whitened[row]), np.zeros_like(packed[row])
        for sparse, solved, errors in outputs:
            assert errors is not None
            own, gains = restored(segment, sparse[row])
            weight = 1 / (1 + (errors[row] * gains).sum() / layers)
            mimo_kernels.add_quantised(
                own, 1 + LOADING * gains, solved[row], errors[row], weight, packed[row], matched, noises
            )
        mimo_kernels.whiten(noises, packed[row], matched, whitened[row])
    nodes = packed.reshape(slots, layers, layers, symbols, -1)
    return Sums(Gram(nodes, *lattice.banded(tuple(range(symbols)), symbols)), whitened)


def _slots(part: Statistic) -> int:
    return (part.matched.shape or (1,))[0]


def _sparse(gram: Signal) -> Array:
    return gram.decode() if gram.change is None else np.ascontiguousarray(gram.decode().transpose(0, 3, 4, 1, 2))


def restored(segment: Segment, sparse: Array) -> tuple[Array, Array]:
    """One slot's G on every element, (layers, layers, elements), and each layer's mean gain."""
    gains, symbols = np.maximum(np.einsum("lltk->l", sparse), 0) / sparse[0, 0].size, segment.symbols
    whole = lattice.interpolate(sparse, segment.span, tuple(each - symbols[0] for each in symbols), segment.subcarriers)
    return whole.reshape(len(sparse), *segment.shape), gains
