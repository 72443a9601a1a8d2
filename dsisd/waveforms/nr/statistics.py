"""One station's Z and G for a segment, as they cross a link, and their sum at the root.

Z is (layers, elements). G goes as Re G + Im G, (layers, layers, symbols, subcarriers), on the nodes of a lattice.

With `--bits`, a station sends U = (G + Λ)⁻¹Z. That is near its own estimate of the symbols, so its parts have equal
power, and the quantiser's error q adds q(G + Λ)² to the covariance G of Z's noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import mimo_kernels
from dsisd.phy.codec import Signal
from dsisd.protocol.messages import Statistic
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.segments import Segment

GRAM_BITS = 8  # more than Z's, since a weak layer's entries share their step with a strong one's
LOADING = 0.02  # Λ is 1 plus this share of each layer's gain, which outweighs G's own error
NOTHING = Statistic(Signal(), Signal())


class Sums(NamedTuple):
    packed: Array  # (layers, layers, elements)
    matched: Array  # (layers, elements)


def encode(segment: Segment, matched: Array, sparse: Array, bits: int | None) -> Statistic:
    if bits is None:
        return Statistic(Signal(sparse), Signal(matched))
    # Each node has its own step, since G fades from one to the next.
    gram = Signal.encode(sparse.transpose(2, 3, 0, 1), min(bits + GRAM_BITS, 16), 2)
    packed, gains = _restored(segment, gram)
    mimo_kernels.solve_loaded(packed, 1 + LOADING * gains, matched, solved := np.empty_like(matched))
    return Statistic(gram, Signal.encode(solved, bits, 1))


def check(segment: Segment, station: str, output: Statistic) -> Statistic | None:
    """The output, or None if the station sent nothing."""
    if output.gram.shape is None:
        return None
    layers, span = segment.shape[0], segment.symbols[-1] - segment.symbols[0] + 1
    shape, is_exact = output.gram.shape or (), output.gram.change is None
    streams, counts = (shape[:2], shape[2:]) if is_exact else (shape[2:], shape[:2])
    fits = (
        len(shape) == 4
        and streams == (layers, layers)
        and 0 < counts[0] <= span
        and 0 < counts[1] <= segment.subcarriers
    )
    if not fits or output.matched.shape != segment.shape or is_exact != (output.matched.change is None):
        raise ProtocolError(f"outputs from {station}: expected those of the slot's grants, found others")
    return output


def combine(segment: Segment, outputs: Sequence[Statistic]) -> Sums:
    """Add up the stations' G and Z. With `--bits`, the sums are those of an unquantised station that knows as much."""
    if not outputs or outputs[0].gram.change is not None:
        return _combine_quantised(segment, outputs)
    packed, matched = None, None
    for output in outputs:
        packed = lattice.interpolate(output.gram.decode(), segment.symbols, segment.subcarriers, packed)
        matched = output.matched.decode() if matched is None else matched + output.matched.decode()
    assert packed is not None and matched is not None
    return Sums(packed, matched)


def _combine_quantised(segment: Segment, outputs: Sequence[Statistic]) -> Sums:
    (total, noises), matched = (
        np.zeros((2, segment.shape[0], *segment.shape), np.float32),
        np.zeros(segment.shape, np.complex64),
    )
    for output in outputs:
        (packed, gains), errors = _restored(segment, output.gram), np.asarray(output.matched.error_variance)
        weight = 1 / (1 + errors @ gains / len(errors))
        mimo_kernels.add_quantised(
            packed, 1 + LOADING * gains, output.matched.decode(), errors, weight, total, matched, noises
        )
    mimo_kernels.whiten(noises, total, matched, whitened := np.empty_like(matched))
    return Sums(total, whitened)


def _restored(segment: Segment, gram: Signal) -> tuple[Array, Array]:
    """A quantised G on every element, and each layer's mean gain."""
    sparse = np.ascontiguousarray(gram.decode().transpose(2, 3, 0, 1))
    gains = np.einsum("lltk->l", sparse).clip(0) / sparse[0, 0].size
    return lattice.interpolate(sparse, segment.symbols, segment.subcarriers), gains
