"""Linear algebra on many small matrices, where a call to BLAS or LAPACK for each would cost more than its sums.

Leading axes are batches. Results are in single precision, but for the inverse of a double one.
"""

import math

import numpy as np

from dsisd.arrays import Array, adjoint
from dsisd.linear import matrix_kernels, row_kernels
from dsisd.simd.lanes import groups, scratch

LARGEST_SMALL = 16  # a product whose sides are all longer than this is left to BLAS


def _single(*arrays: Array) -> type:
    return np.complex64 if any(each.dtype.kind == "c" for each in arrays) else np.float32


def _blocks(matrices: Array, dtype: object, batch: tuple[int, ...] | None = None) -> Array:
    """Make the matrices contiguous, with one leading axis. Those that only repeat along the batch are not copied."""
    own = matrices.shape[:-2]
    if batch is not None and own != batch and batch[len(batch) - len(own) :] != own and math.prod(own) != 1:
        matrices = np.broadcast_to(matrices, batch + matrices.shape[-2:])
    return np.ascontiguousarray(matrices, dtype).reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])  # type: ignore[call-overload]


def _batch(first: Array, second: Array) -> tuple[int, ...]:
    one, other = first.shape[:-2], second.shape[:-2]
    return one if one == other else np.broadcast_shapes(one, other)


def product(left: Array, right: Array, *, adjoined: bool = False, first: int = 0, real: bool = False) -> Array:
    """left · right[..., first:], with leftᴴ if `adjoined`, and only its real part if `real`."""
    rows, inner = left.shape[:-3:-1] if adjoined else left.shape[-2:]
    if inner != right.shape[-2] or not 0 <= first <= right.shape[-1]:
        raise ValueError(f"matrices of {left.shape} and {right.shape} cannot be multiplied from column {first}")
    batch, dtype, columns = _batch(left, right), _single(left, right), right.shape[-1] - first
    if min(rows, inner, columns) > LARGEST_SMALL:
        whole = np.matmul(adjoint(left) if adjoined else left, right[..., first:], dtype=dtype)
        return np.ascontiguousarray(whole.real) if real else whole
    result: Array = np.empty((math.prod(batch), rows, columns), np.float32 if real else dtype)
    left, right = _blocks(left, dtype, batch), _blocks(right, dtype, batch)
    row_kernels.multiply(left, adjoined, right, first, result, scratch(dtype, inner, 4))
    return result.reshape(*batch, rows, columns)


def gram(matrices: Array, real: bool = False) -> Array:
    """MᴴM, exactly Hermitian, since uneven rounding would swamp the inverse of a nearly singular one."""
    whole = product(matrices, matrices, adjoined=True, real=real)
    return (whole + adjoint(whole)) * np.float32(0.5)


def correlation(rows: Array, others: Array, first: int = 0) -> Array:
    """rows[..., first : first + columns] · othersᴴ, for as many columns as `others` has."""
    shape, columns = (rows.shape[-2], others.shape[-2]), others.shape[-1]
    if not 0 <= first <= rows.shape[-1] - columns:
        raise ValueError(f"rows of {rows.shape} hold no {columns} columns from {first}")
    batch, dtype, same = _batch(rows, others), _single(rows, others), rows is others
    if min(*shape, columns) > LARGEST_SMALL:
        return np.matmul(rows[..., first : first + columns], adjoint(others), dtype=dtype)
    result: Array = np.empty((math.prod(batch), *shape), dtype)
    rows = _blocks(rows, dtype, batch)
    others = rows if same else _blocks(others, _single(others), batch)
    row_kernels.correlate(rows, first, others, same, result, scratch(others.dtype, groups(columns), 4))
    return result.reshape(*batch, *shape)


def _square(matrices: Array, dtype: object) -> tuple[Array, int]:
    if (size := matrices.shape[-1]) != matrices.shape[-2] or not size:
        raise ValueError(f"expected square matrices, found {matrices.shape}")
    return _blocks(matrices, dtype), size


def inverse(matrices: Array, loading: Array | float = 0.0, share: float = 0.0) -> Array:
    """(M + (loading + share · M's largest diagonal entry) · I)⁻¹, with `loading` broadcast against the batch.

    Nothing is pivoted, so the sum must be positive definite, or become so if its rows or columns are scaled.
    """
    blocks, size = _square(matrices, _single(matrices) if matrices.real.itemsize == 4 else complex)
    loadings, inverses = np.empty(matrices.shape[:-2]), np.empty_like(blocks)
    loadings[...] = loading
    work = scratch(np.result_type(blocks, float), size, size)
    matrix_kernels.invert(blocks, loadings.reshape(-1), share, inverses, work)
    return (inverses if matrices.dtype.kind == "c" else inverses.real).reshape(matrices.shape)


def eigenvalues(matrices: Array) -> Array:
    """The ascending eigenvalues of positive semidefinite matrices, with a floor at 1e-12 of their sum."""
    blocks, size = _square(matrices, np.complex64)
    values = np.empty((len(blocks), size), np.float32)
    work = scratch(complex, size, size), scratch(complex, 2, size), scratch(np.float32, 5, size)
    matrix_kernels.eigenvalues(blocks, values, *work)
    return values.reshape(matrices.shape[:-1])


def eigensystem(matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues of Hermitian matrices in no order, and their eigenvectors as columns."""
    blocks, size = _square(matrices, _single(matrices))
    values, vectors = np.empty((len(blocks), size), np.float32), np.empty_like(blocks)
    work = scratch(np.result_type(blocks, float), 2 * size, size)
    matrix_kernels.diagonalise(blocks, 1 + 2 * (size - 1).bit_length(), values, vectors, work)
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def unit_power(values: Array) -> tuple[Array, Array]:
    """Each frame over its rms, as complex64, and that rms. A silent frame stays zero."""
    parts = np.ascontiguousarray(values, np.complex64).reshape(len(values), -1).view(np.float32)
    scaled, rms = np.empty_like(parts), np.empty(len(values), np.float32)
    row_kernels.normalise(parts, scaled, rms)
    return scaled.view(np.complex64).reshape(values.shape), rms
