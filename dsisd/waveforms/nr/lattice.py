"""G on a few symbols and subcarriers, from which the rest is interpolated. It is held as Re G + Im G, which is real."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dsisd.arrays import Array, squared

ORDER = 6  # the nodes that an interpolated value comes from
STEPS = (48, 24, 12, 8, 6, 4, 3, 2, 1)  # subcarriers
TOLERANCE = 0.02  # of the noise power: the error that may be left along each axis


def nodes(length: int, count: int) -> Array:
    return np.array([length // 2]) if count == 1 else np.rint(np.linspace(0, length - 1, count)).astype(int)


@lru_cache(64)
def _weights(length: int, count: int) -> Any:
    """The sparse matrix of Lagrange interpolation weights, (length, count)."""
    known, indices, order = nodes(length, count), np.arange(length), min(ORDER, count)
    near = np.add.outer((np.searchsorted(known, indices) - order // 2).clip(0, count - order), np.arange(order))
    gaps, same = known[near][:, :, None] - known[near][:, None], np.eye(order, dtype=bool)
    weights = np.where(same, 1, (indices[:, None] - known[near])[:, None] / (gaps + same)).prod(axis=2)
    return csr_array((weights.ravel().astype(np.float32), near.ravel(), order * np.arange(length + 1)), (length, count))


def interpolate(values: Array, length: int) -> Array:
    """Interpolate the first axis from its nodes to all `length` indices."""
    return (_weights(length, len(values)) @ values.reshape(len(values), -1)).reshape(length, *values.shape[1:])


def spread(sparse: Array, symbols: int, subcarriers: int) -> Array:
    """Interpolate (few symbols, few subcarriers, ...) to (symbols, subcarriers, ...)."""
    return interpolate(interpolate(sparse.swapaxes(0, 1), subcarriers).swapaxes(0, 1), symbols)


def thin(packed: Array, enough: float) -> Array:
    """Cut G (symbols, subcarriers, layers, layers) to the fewest nodes that keep an SNR of up to `enough`."""
    symbols, subcarriers, layers, _ = packed.shape
    gains = np.einsum("tkll->l", packed) / (symbols * subcarriers)
    weights = 1 / (np.maximum(gains, 1e-9) * layers * TOLERANCE * max(gains.min() / enough, 1))

    def fewest(values: Array, counts: list[int]) -> Array:
        for count in counts:
            chosen = nodes(len(values), count)
            errors = squared(interpolate(values[chosen], len(values)) - values).mean(axis=(0, 1))
            if (errors + errors.T).sum(axis=1) @ weights / 2 <= 1:
                break
        return chosen

    times = fewest(packed[:, ::6], list(range(1, symbols + 1)))
    counts = [-(-(subcarriers - 1) // step) + 1 for step in STEPS]
    return packed[np.ix_(times, fewest(np.ascontiguousarray(packed[times].swapaxes(0, 1)), counts))]
