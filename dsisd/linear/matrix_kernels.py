"""Loops over small square matrices, (blocks, n, n). Each block has a lane to itself, and all take the same steps."""

import math

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import WIDTH, Array, choose, conj, gather, greater, like, real, root, scatter, squared

TINY = 1e-300
BISECTIONS = 24  # steps that each halve the range in which an eigenvalue's logarithm lies
SMALLEST = 1e-12  # the least eigenvalue that is given, as a share of the trace


@helper
def _fetch(matrices: Array, block: int, work: Array) -> None:
    for row in range(matrices.shape[1]):
        for column in range(matrices.shape[2]):
            work[row, column] = gather(matrices, block, row, column)


@kernel("c8:3 f8:1 f8 c8:3 c16:2*", "f4:3 f8:1 f8 f4:3 f8:2*", "c16:3 f8:1 f8 c16:3 c16:2*")
def invert(matrices: Array, loadings: Array, share: float, inverses: Array, work: Array) -> None:
    """(M + (loading + share · M's largest diagonal entry) · I)⁻¹, by Gauss and Jordan with real pivots in order."""
    size = len(work)
    for block in range(0, len(matrices), WIDTH):
        _fetch(matrices, block, work)
        largest = real(work[0, 0])
        for row in range(size):
            largest = greater(largest, real(work[row, row]))
        loading = gather(loadings, block) + share * largest
        for pivot in range(size):
            scale = 1 / (real(work[pivot, pivot]) + loading)
            work[pivot, pivot] = like(1, work)
            for column in range(size):
                work[pivot, column] *= scale
            for row in range(size):
                if row != pivot:
                    factor, work[row, pivot] = work[row, pivot], like(0, work)
                    for column in range(size):
                        work[row, column] -= factor * work[pivot, column]
        for row in range(size):
            for column in range(size):
                scatter(work[row, column], inverses, block, row, column)


@kernel("c8:3 f4:2 c16:2* c16:2* f4:2*")
def eigenvalues(matrices: Array, values: Array, work: Array, vectors: Array, band: Array) -> None:
    """The ascending eigenvalues of positive semidefinite matrices. `vectors` is (2, n), and `band` (5, n).

    Householder's reflections leave a tridiagonal matrix. Its pivots' signs count the eigenvalues under any trial value.
    """
    size = len(work)
    for block in range(0, len(matrices), WIDTH):
        _fetch(matrices, block, work)
        trace = real(like(TINY, work))
        for row in range(size):
            trace += real(work[row, row])
        for step in range(size):
            length = real(like(0, work))
            for row in range(step + 1, size):
                vectors[0, row] = work[row, step]
                length += squared(work[row, step])
            band[0, step], band[1, step] = real(work[step, step]) / trace, length / trace / trace
            if step + 2 < size:
                head = root(squared(vectors[0, step + 1]))
                turn = choose(head > 0, vectors[0, step + 1] / (head + TINY), 1)
                vectors[0, step + 1] += turn * root(length)
                scale, along_it = choose(length > 1e-150, 1 / (length + head * root(length)), 0), like(0, work)
                for row in range(step + 1, size):
                    image = like(0, work)
                    for column in range(step + 1, size):
                        image += work[row, column] * vectors[0, column]
                    vectors[1, row] = image * scale
                    along_it += conj(vectors[0, row]) * vectors[1, row]
                for row in range(step + 1, size):
                    vectors[1, row] -= real(along_it) * scale / 2 * vectors[0, row]
                for row in range(step + 1, size):
                    own, other = vectors[0, row], vectors[1, row]
                    for column in range(step + 1, size):
                        work[row, column] -= own * conj(vectors[1, column]) + other * conj(vectors[0, column])
        ratio = math.sqrt(2 / SMALLEST)
        for which in range(size):
            band[2, which] = like(SMALLEST * ratio, band)
        for _ in range(BISECTIONS):
            ratio = math.sqrt(ratio)
            for which in range(size):
                band[3, which] = band[4, which] = like(0, band)
            for step in range(size):
                for which in range(size):
                    pivot = band[0, step] - band[2, which] - band[3, which]
                    band[4, which] += choose(pivot < 0, like(1, band), 0)
                    band[3, which] = (band[1, step] + 1e-30) / pivot
            for which in range(size):
                band[2, which] *= choose(band[4, which] > which, like(1 / ratio, band), ratio)
        for which in range(size):
            scatter(band[2, which] * trace, values, block, which)


@kernel("c8:3 i8 f4:2 c8:3 c16:2*", "f4:3 i8 f4:2 f4:3 f8:2*")
def diagonalise(matrices: Array, sweeps: int, values: Array, vectors: Array, work: Array) -> None:
    """M = V diag(values) Vᴴ in no order, by Jacobi's rotations. `work` is (2n, n), with M above V."""
    size = matrices.shape[1]
    for block in range(0, len(matrices), WIDTH):
        _fetch(matrices, block, work)
        for row in range(size):
            for column in range(size):
                work[size + row, column] = like(row == column, work)
        for _ in range(sweeps):
            for p in range(size):
                for q in range(p):
                    low, high = real(work[p, p]), real(work[q, q])
                    # What is negligible already must not shrink on into denormal numbers, which are slow.
                    off = choose(squared(work[p, q]) > 1e-30 * (low * low + high * high), work[p, q], 0)
                    gap = (high - low) / 2
                    reach = root(gap * gap + squared(off)) + TINY
                    tangent = off / (gap + choose(gap < 0, -reach, reach))
                    cosine = 1 / root(1 + squared(tangent))
                    sine = tangent * cosine
                    for row in range(2 * size):
                        one, other = work[row, p], work[row, q]
                        work[row, p], work[row, q] = cosine * one - conj(sine) * other, sine * one + cosine * other
                    for column in range(size):
                        one, other = work[p, column], work[q, column]
                        work[p, column] = cosine * one - sine * other
                        work[q, column] = conj(sine) * one + cosine * other
        for row in range(size):
            scatter(work[row, row], values, block, row)
            for column in range(size):
                scatter(work[size + row, column], vectors, block, row, column)
