"""G on a few evenly spaced symbols and subcarriers, its nodes, from which the rest is interpolated."""

from functools import lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.simd.lanes import WIDE
from dsisd.waveforms.nr import kernels

ORDER = 6  # the nodes that an interpolated value comes from


@lru_cache(256)
def nodes(length: int, count: int) -> Array:
    return np.array([length // 2]) if count == 1 else np.rint(np.linspace(0, length - 1, count)).astype(np.int64)


def _lagrange(length: int, count: int) -> tuple[Array, Array]:
    """The nodes near each index, and their weights, both (length, order)."""
    known, indices, order = nodes(length, count), np.arange(length), min(ORDER, count)
    near = np.add.outer((np.searchsorted(known, indices) - order // 2).clip(0, count - order), np.arange(order))
    gaps, same = known[near][:, :, None] - known[near][:, None], np.eye(order, dtype=bool)
    return near, np.where(same, 1, (indices[:, None] - known[near])[:, None] / (gaps + same)).prod(axis=2)


def _matrix(length: int, count: int) -> Array:
    matrix = np.zeros((length, count))
    np.put_along_axis(matrix, *_lagrange(length, count), axis=1)
    return matrix


@lru_cache(256)
def _in_time(length: int, count: int, symbols: tuple[int, ...]) -> Array:
    return _matrix(length, count)[list(symbols)].astype(np.float32)


@lru_cache(256)
def banded(symbols: tuple[int, ...], count: int) -> tuple[Array, Array]:
    """The `firsts` and `weights` of a `Gram` whose nodes span these symbols."""
    span, rows = symbols[-1] - symbols[0] + 1, np.array(symbols) - symbols[0]
    near, weights = _lagrange(span, count) if count < span else (np.arange(span)[:, None], np.ones((span, 1)))
    return near[rows, 0], weights[rows].astype(np.float32)


@lru_cache(256)
def _in_frequency(length: int, count: int) -> tuple[Array, Array]:
    """The weights in bands, as `kernels.interpolate` takes them."""
    near, weights = _lagrange(length, count)
    vectors, lanes = np.divmod(np.arange(length), WIDE)
    band = int((near[:, -1] - near[::WIDE, 0][vectors]).max()) + 1
    firsts = np.minimum(near[::WIDE, 0], count - band)
    bands = np.zeros((len(firsts), band, WIDE), np.float32)
    bands[vectors[:, None], near - firsts[vectors, None], lanes[:, None]] = weights
    return firsts, bands


def interpolate(
    sparse: Array, span: int, symbols: tuple[int, ...], subcarriers: int, total: Array | None = None
) -> Array:
    """From (..., nodes over `span` symbols, nodes over the subcarriers) to (..., symbols, subcarriers).

    The `symbols` count from the first of the span. The result is added to any `total`.
    """
    *shape, times, tones = sparse.shape
    values = np.empty((*shape, len(symbols), subcarriers), np.float32) if total is None else total
    weights = _in_time(span, times, symbols), *_in_frequency(subcarriers, tones)
    given, adds = sparse.reshape(-1, times, tones), int(total is not None)
    kernels.interpolate(given, *weights, adds, values.reshape(len(given), -1, subcarriers))
    return values


@lru_cache(32)
def _errors(length: int) -> tuple[list[int], Array]:
    """Counts of nodes, and for each the weights that turn a correlation by lag into the mean squared error."""
    counts = sorted({*range(1, min(length, 15)), *(-(-(length - 1) // step) + 1 for step in (4, 3, 2, 1))})
    lags, rows = abs(np.subtract.outer(*[np.arange(length)] * 2)).ravel(), []
    for count in counts:
        residual = -np.eye(length)
        residual[:, nodes(length, count)] += _matrix(length, count)
        rows.append(np.bincount(lags, (residual.T @ residual).ravel()) / length)
    return counts, np.array(rows)


def fewest(correlations: Array, tolerance: float) -> int:
    """The fewest nodes that keep the mean squared error within `tolerance`, for processes of (count, lags)."""
    counts, weights = _errors(correlations.shape[1])
    is_enough = (weights @ correlations.T).max(axis=1) <= tolerance
    return counts[int(is_enough.argmax()) if is_enough.any() else -1]
