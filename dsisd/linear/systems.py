"""Positive definite systems in double precision, one for each frame."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array
from dsisd.linear import factor_kernels
from dsisd.simd.lanes import groups, scratch

MOST_IN_LANES = 96  # unknowns, past which eight systems outgrow the cache and LAPACK is quicker


def solver(matrices: Array, shifts: Array, reused: bool = False) -> Callable[[Array], Array]:
    """Return b ↦ (M + shift ⊗ I)⁻¹ b, for M of (1 or frames, n, n), shifts of (frames, m, m) and b of (frames, n)."""
    (frames, blocks), size = shifts.shape[:2], matrices.shape[1]
    if size % blocks or len(matrices) not in (1, frames) or (matrices.shape[2], shifts.shape[2]) != (size, blocks):
        raise ValueError(f"matrices of {matrices.shape} cannot be shifted by {shifts.shape}")
    if size > MOST_IN_LANES:
        return _large(matrices, shifts, reused)
    factors, work = scratch(complex, groups(frames), size * (size + 1) // 2), scratch(complex, size)
    matrices, shifts = np.ascontiguousarray(matrices, complex), np.ascontiguousarray(shifts, complex)
    factor_kernels.factorise(matrices, shifts, factors, work)

    def solve(right: Array) -> Array:
        solved = np.empty((frames, size), complex)
        factor_kernels.substitute(factors, np.ascontiguousarray(right, complex).reshape(frames, size), solved, work)
        return solved

    return solve


def _large(matrices: Array, shifts: Array, reused: bool) -> Callable[[Array], Array]:
    (frames, blocks), size = shifts.shape[:2], matrices.shape[1]
    systems = np.broadcast_to(matrices, (frames, size, size)).astype(complex, order="C")
    np.einsum("fikjk->fijk", systems.reshape(frames, blocks, size // blocks, blocks, -1))[...] += shifts[..., None]
    if not reused:
        return lambda right: np.linalg.solve(systems, right[..., None])[..., 0]
    inverses = np.linalg.inv(systems)
    return lambda right: (inverses @ right[..., None])[..., 0]
