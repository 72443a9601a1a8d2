"""One station's Z and G for a slot, as they cross a link, and their sum at the root.

Z is (layers, data elements). G goes as Re G + Im G, (symbols, subcarriers, layers, layers), on as few evenly spaced
symbols and subcarriers as will do.

With `--bits`, a station sends U = (G + Λ)⁻¹Z. That is near its own estimate of the symbols, so its parts have equal
power, and the quantiser's error q adds q(G + Λ)² to the covariance G of Z's noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal
from dsisd.phy.codec import Signal
from dsisd.phy.matched_filter import matched_filter, packed_gram, unpacked
from dsisd.protocol.messages import Statistic
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.allocation import Allocation

GRAM_BITS = 8  # more than Z's, since a weak layer's entries share their step with a strong one's
LOADING = 0.02  # Λ is 1 plus this share of each layer's gain, which outweighs G's own error
NOTHING = Statistic(Signal(), Signal())


class Sums(NamedTuple):
    packed: Array  # (data elements, layers, layers)
    matched: Array  # (data elements, layers)


def z_and_g(allocation: Allocation, channel: Array, grid: Array) -> tuple[Array, Array]:
    """Z on the data elements, and G on all, from a whitened channel and grid.

    `channel` is (symbols, layers, antennas, subcarriers), and `grid` is (symbols, subcarriers, antennas).
    """
    matched = matched_filter(channel, grid.swapaxes(1, 2)).swapaxes(1, 2).reshape(-1, channel.shape[1])
    return matched[allocation.data], np.ascontiguousarray(np.moveaxis(packed_gram(channel), 3, 1))


def encode(allocation: Allocation, matched: Array, sparse: Array, bits: int | None) -> Statistic:
    """`matched` is on the data elements, and `sparse` is the thinned G."""
    if bits is None:
        return Statistic(Signal(sparse), Signal(matched.T))
    gram = Signal.encode(sparse, min(bits + GRAM_BITS, 16), 2)
    loaded = _loaded(_on_data(allocation, gram.decode()))
    return Statistic(gram, Signal.encode(np.linalg.solve(loaded, matched[..., None])[..., 0].T, bits, 1))


def combine(allocation: Allocation, outputs: Sequence[tuple[str, Statistic]]) -> Sums:
    """Add up the stations' G and Z. With `--bits`, the sums are those of an unquantised station that knows as much."""
    shape = len(allocation.data), len(allocation.ports)
    total = Sums(np.zeros((*shape, shape[1]), np.float32), np.zeros(shape, np.complex64))
    covariance: Array | None = None
    for packed, matched, noise in _parts(allocation, outputs):
        total.packed[...] += packed
        total.matched[...] += matched
        covariance = noise if covariance is None or noise is None else covariance + noise
    if covariance is None:
        return total
    gram = unpacked(total.packed)
    whitened = adjoint(np.linalg.solve(plus_diagonal(covariance, 1e-6), gram))
    gram, matched = whitened @ gram, (whitened @ total.matched[..., None])[..., 0]
    return Sums((gram.real + gram.imag).astype(np.float32), matched.astype(np.complex64))


def _parts(
    allocation: Allocation, outputs: Sequence[tuple[str, Statistic]]
) -> Iterator[tuple[Array, Array, Array | None]]:
    """Each station's G and Z, and the covariance of Z's noise where that is not G."""
    for station, output in outputs:
        if output.gram.shape is None:
            continue
        _check(allocation, station, output)
        packed, values = _on_data(allocation, output.gram.decode()), output.matched.decode().T
        if (errors := output.matched.error_variance) is None:
            yield packed, values, None
            continue
        loaded, errors = _loaded(packed), errors.astype(float)
        weight = 1 / (1 + errors @ np.einsum("ell->l", packed).clip(0) / (len(packed) * len(errors)))
        noise = unpacked(packed) + (loaded * errors) @ loaded
        yield weight * packed, weight * (loaded @ values[..., None])[..., 0], weight**2 * noise


def _on_data(allocation: Allocation, sparse: Array) -> Array:
    whole = lattice.spread(sparse, allocation.nr.symbols, allocation.subcarriers)
    return whole.reshape(-1, *sparse.shape[2:])[allocation.data]


def _loaded(packed: Array) -> Array:
    return plus_diagonal(unpacked(packed), 1 + LOADING * np.einsum("ell->l", packed).clip(0) / len(packed))


def _check(allocation: Allocation, station: str, output: Statistic) -> None:
    layers, most = len(allocation.ports), (allocation.nr.symbols, allocation.subcarriers)
    gram = output.gram.shape or ()
    within = all(0 < count <= length for count, length in zip(gram, most, strict=False))
    if not within or gram[2:] != (layers, layers) or output.matched.shape != (layers, len(allocation.data)):
        raise ProtocolError(f"outputs from {station}: expected those of the plan's slot, found others")
