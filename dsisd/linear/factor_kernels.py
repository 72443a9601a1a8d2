"""S = L D Lᴴ for positive definite S, with a block in each lane. `factors` is (groups of blocks, n(n + 1)/2).

Each row holds L's entries left of the diagonal, and then 1/D.
"""

from dsisd.simd import kernel
from dsisd.simd.lanes import WIDTH, Array, conj, gather, like, real, scatter


@kernel("c16:3 c16:3 c16:2* c16:1*")
def factorise(matrices: Array, shifts: Array, factors: Array, scaled: Array) -> None:
    """S = M + shift ⊗ I, where there may be one M for all. `scaled` (n,) holds a row of L D."""
    size = len(scaled)
    repeats = size // shifts.shape[1]
    for group in range(len(factors)):
        start = 0
        for row in range(size):
            for column in range(row + 1):
                if len(matrices) == 1:
                    scaled[column] = like(matrices[0, row, column], scaled)
                else:
                    scaled[column] = gather(matrices, WIDTH * group, row, column)
            for other in range(row // repeats + 1):
                scaled[other * repeats + row % repeats] += gather(shifts, WIDTH * group, row // repeats, other)
            above, pivot = 0, real(scaled[row])
            for column in range(row):
                entry = scaled[column]
                for at in range(column):
                    entry -= scaled[at] * conj(factors[group, above + at])
                scaled[column], lower = entry, entry * real(factors[group, above + column])
                factors[group, start + column] = lower
                pivot -= real(entry * conj(lower))
                above += column + 1
            factors[group, start + row] = like(1 / pivot, scaled)
            start += row + 1


@kernel("c16:2* c16:2 c16:2 c16:1*")
def substitute(factors: Array, right: Array, solved: Array, work: Array) -> None:
    """solved = S⁻¹ right, for (blocks, n)."""
    size = len(work)
    for group in range(len(factors)):
        start = 0
        for row in range(size):
            entry = gather(right, WIDTH * group, row)
            for at in range(row):
                entry -= factors[group, start + at] * work[at]
            work[row] = entry
            start += row + 1
        for row in range(size):
            work[row] *= real(factors[group, row * (row + 3) // 2])
        for row in range(size - 1, -1, -1):
            start, entry = start - row - 1, work[row]
            scatter(entry, solved, WIDTH * group, row)
            for at in range(row):
                work[at] -= conj(factors[group, start + at]) * entry
