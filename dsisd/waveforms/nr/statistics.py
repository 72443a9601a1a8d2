"""One station's Z and G for a slot, as they cross a link, and their sum at the root.

With `--bits`, it sends U = (G + Λ)⁻¹Z. That is near its own estimate of the symbols, so its parts have equal power, and
the quantiser's error q adds q(G + Λ)² to the covariance G of Z's noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal
from dsisd.phy.codec import quantise, restore
from dsisd.protocol.messages import Signal, SlotOutput
from dsisd.protocol.program import ProtocolError
from dsisd.waveforms.nr import lattice
from dsisd.waveforms.nr.allocation import Allocation

GRAM_BITS = 8  # more than Z's, since a weak layer's entries share their step with a strong one's
LOADING = 0.02  # Λ is 1 and this share of each layer's gain, which outweighs G's own error
NOTHING = SlotOutput(Signal(), Signal())


class Sums(NamedTuple):
    packed: Array  # (data elements, layers, layers)
    matched: Array  # (data elements, layers)


def write_output(allocation: Allocation, matched: Array, sparse: Array, bits: int | None) -> SlotOutput:
    """`matched` is on the data elements, and `sparse` is the thinned G."""
    if bits is None:
        return SlotOutput(Signal(sparse), Signal(matched.T))
    gram = Signal(change=quantise(sparse, min(bits + GRAM_BITS, 16), 2))
    loaded = _loaded(_on_data(allocation, _values(gram)))
    return SlotOutput(gram, Signal(change=quantise(np.linalg.solve(loaded, matched[..., None])[..., 0].T, bits, 1)))


def pooled(allocation: Allocation, outputs: Sequence[tuple[str, SlotOutput]]) -> Sums:
    """Where some are quantised, the sums are those of an unquantised station that knows as much."""
    shape = len(allocation.data), len(allocation.ports)
    total = Sums(np.zeros((*shape, shape[1]), np.float32), np.zeros(shape, np.complex64))
    covariance: Array | None = None
    for packed, matched, noise in _parts(allocation, outputs):
        total.packed[...] += packed
        total.matched[...] += matched
        covariance = noise if covariance is None or noise is None else covariance + noise
    if covariance is None:
        return total
    gram = lattice.unpacked(total.packed)
    whitened = adjoint(np.linalg.solve(plus_diagonal(covariance, 1e-6), gram))
    gram, matched = whitened @ gram, (whitened @ total.matched[..., None])[..., 0]
    return Sums((gram.real + gram.imag).astype(np.float32), matched.astype(np.complex64))


def _parts(
    allocation: Allocation, outputs: Sequence[tuple[str, SlotOutput]]
) -> Iterator[tuple[Array, Array, Array | None]]:
    """Each station's G and Z, and the covariance of Z's noise where that is not G."""
    for station, output in outputs:
        if output.gram.values is None and output.gram.change is None:
            continue
        _check(allocation, station, output)
        packed, values = _on_data(allocation, _values(output.gram)), _values(output.matched).T
        if (quantised := output.matched.change) is None:
            yield packed, values, None
            continue
        loaded, errors = _loaded(packed), quantised.steps.astype(float) ** 2 / 6
        weight = 1 / (1 + errors @ np.einsum("ell->l", packed).clip(0) / (len(packed) * len(errors)))
        noise = lattice.unpacked(packed) + (loaded * errors) @ loaded
        yield weight * packed, weight * (loaded @ values[..., None])[..., 0], weight**2 * noise


def _values(signal: Signal) -> Array:
    return np.asarray(signal.values) if signal.change is None else restore(signal.change)


def _on_data(allocation: Allocation, sparse: Array) -> Array:
    whole = lattice.spread(sparse, allocation.nr.symbols, allocation.subcarriers)
    return whole.reshape(-1, *sparse.shape[2:])[allocation.data]


def _loaded(packed: Array) -> Array:
    return plus_diagonal(lattice.unpacked(packed), 1 + LOADING * np.einsum("ell->l", packed).clip(0) / len(packed))


def _check(allocation: Allocation, station: str, output: SlotOutput) -> None:
    layers, most = len(allocation.ports), (allocation.nr.symbols, allocation.subcarriers)
    gram, matched = (
        np.zeros(0) if (part := each.change or each.values) is None else part for each in vars(output).values()
    )
    within = all(0 < count <= length for count, length in zip(gram.shape, most, strict=False))
    if not within or gram.shape[2:] != (layers, layers) or matched.shape != (layers, len(allocation.data)):
        raise ProtocolError(f"outputs from {station}: expected those of the plan's slot, found others")
