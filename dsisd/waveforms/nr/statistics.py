"""One station's Z and G for a segment in a few slots, as they cross a link, and their sum at the root.

Z is (slots, layers, elements). G goes as Re G + Im G, on the nodes of a lattice in time and frequency.

With `--bits`, a station sends U = (G + Λ)⁻¹Z. That is near its own estimate of the symbols, so its parts have equal
power, and the quantiser's error q adds q(G + Λ)² to the covariance G of Z's noise.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import mimo_kernels
from dsisd.phy.codec import Signal
from dsisd.protocol.messages import StationStatistics, Statistic
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.segments import Segment

GRAM_BITS = 8  # more than Z's, since a weak layer's entries share their step with a strong one's
LOADING = 0.02  # Λ is 1 plus this share of each layer's gain, which outweighs G's own error


class Sums(NamedTuple):
    packed: Array  # (slots, layers, layers, elements)
    matched: Array  # (slots, layers, elements)


class Output(NamedTuple):
    """One station's, from the slot `first` of those in hand."""

    station: int
    first: int
    sparse: Array  # G, (slots, layers, layers, symbols, subcarriers)
    values: Array  # Z, or U
    errors: Array | None  # the quantiser's q, (slots, layers)

    def within(self, rows: range) -> "Output | None":
        """The part that lies in these slots, counted from their first."""
        own = slice(max(rows.start - self.first, 0), min(rows.stop - self.first, len(self.values)))
        if own.start >= own.stop:
            return None
        errors = None if self.errors is None else self.errors[own]
        return Output(self.station, self.first + own.start - rows.start, self.sparse[own], self.values[own], errors)


def encode(segment: Segment, matched: Array, sparse: Array, bits: int | None) -> Statistic:
    if bits is None:
        return Statistic(Signal(sparse), Signal(matched))
    # Each node has its own step, since G fades from one to the next.
    gram, solved = Signal.encode(sparse.transpose(0, 3, 4, 1, 2), min(bits + GRAM_BITS, 16), 3), np.empty_like(matched)
    for sparse, own, result in zip(_sparse(gram), matched, solved, strict=True):
        packed, gains = _restored(segment, sparse)
        mimo_kernels.solve_loaded(packed, 1 + LOADING * gains, own, result)
    return Statistic(gram, Signal.encode(solved, bits, 2))


class Received:
    """The stations' outputs for a batch, in which the segments of all slots are numbered in turn."""

    def __init__(self, entries: Sequence[StationStatistics], is_quantised: bool) -> None:
        self._entries, self._is_quantised = entries, is_quantised
        self._firsts = [entry.rows.tolist() for entry in entries]

    def outputs(self, segment: Segment, numbers: range) -> list[Output]:
        """Those for these numbers, which are the same segment in one slot after another."""
        return [own for each in self._overlapping(segment, numbers) if (own := each.within(numbers))]

    def _overlapping(self, segment: Segment, numbers: range) -> Iterator[Output]:
        for station, (entry, firsts) in enumerate(zip(self._entries, self._firsts, strict=True)):
            for index in range(max(bisect_right(firsts, numbers.start) - 1, 0), bisect_right(firsts, numbers.stop - 1)):
                part, first = entry.parts[index], firsts[index]
                if first + (part.matched.shape or (1,))[0] > numbers.start:
                    self._check(segment, entry.station, part)
                    yield Output(station, first, _sparse(part.gram), part.matched.decode(), part.matched.error_variance)

    def _check(self, segment: Segment, station: str, part: Statistic) -> None:
        shape, layers = part.gram.shape or (), segment.shape[0]
        streams, counts = (shape[3:], shape[1:3]) if self._is_quantised else (shape[1:3], shape[3:])
        most = segment.symbols[-1] - segment.symbols[0] + 1, segment.subcarriers
        is_kind = (part.gram.change is not None) == (part.matched.change is not None) == self._is_quantised
        fits = (
            len(shape) == 5
            and streams == (layers, layers)
            and all(0 < n <= m for n, m in zip(counts, most, strict=True))
        )
        if not (fits and is_kind) or part.matched.shape != (shape[0], *segment.shape):
            raise ProtocolError(f"outputs from {station}: expected those of the slot's grants, found others")


def combine(segment: Segment, slots: int, outputs: Sequence[Output]) -> Sums:
    """Add up the stations' G and Z. With `--bits`, the sums are those of an unquantised station that knows as much."""
    if outputs and outputs[0].errors is None and len(outputs[0].values) == slots:
        first, *outputs = outputs  # The first needs no adding, and no copy if it is alone.
        packed = lattice.interpolate(first.sparse, segment.symbols, segment.subcarriers)
        total = Sums(packed, first.values.copy() if outputs else first.values)
    else:
        layers, elements = segment.shape
        total = Sums(
            np.zeros((slots, layers, layers, elements), np.float32), np.zeros((slots, layers, elements), np.complex64)
        )
    if outputs and outputs[0].errors is not None:
        return _add_quantised(segment, outputs, total)
    for each in outputs:
        rows = slice(each.first, each.first + len(each.values))
        lattice.interpolate(each.sparse, segment.symbols, segment.subcarriers, total.packed[rows])
        total.matched[rows] += each.values
    return total


def _add_quantised(segment: Segment, outputs: Sequence[Output], total: Sums) -> Sums:
    noises, whitened = np.zeros_like(total.packed), np.empty_like(total.matched)
    for each in outputs:
        for row, (sparse, solved, errors) in enumerate(zip(*each[2:], strict=True), each.first):  # type: ignore[arg-type]
            packed, gains = _restored(segment, sparse)
            weight, sums = (
                1 / (1 + (errors * gains).sum() / len(errors)),
                (total.packed[row], total.matched[row], noises[row]),
            )
            mimo_kernels.add_quantised(packed, 1 + LOADING * gains, solved, errors, weight, *sums)
    for arrays in zip(noises, *total, whitened, strict=True):
        mimo_kernels.whiten(*arrays)
    return Sums(total.packed, whitened)


def _sparse(gram: Signal) -> Array:
    return gram.decode() if gram.change is None else np.ascontiguousarray(gram.decode().transpose(0, 3, 4, 1, 2))


def _restored(segment: Segment, sparse: Array) -> tuple[Array, Array]:
    """One slot's G on every element, and each layer's mean gain."""
    gains = np.maximum(np.einsum("lltk->l", sparse), 0) / sparse[0, 0].size
    return lattice.interpolate(sparse, segment.symbols, segment.subcarriers), gains
