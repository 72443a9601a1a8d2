"""Loops over the rows of (blocks, rows, columns), eight columns at a time. An array with fewer blocks repeats."""

import math

from dsisd.simd import kernel
from dsisd.simd.lanes import WIDTH, Array, conj, double, groups, like, load, prefetch, squared, store, total


@kernel("c8:3 i8 c8:3 i8 c8:3 c8:2*", "c8:3 i8 c8:3 i8 f4:3 c8:2*", "f4:3 i8 f4:3 i8 f4:3 f4:2*")
def multiply(matrices: Array, adjoint: int, rows: Array, first: int, result: Array, held: Array) -> None:
    """result = M · rows[..., first:], with Mᴴ for M if `adjoint`. `held` is (rows, 4)."""
    last = result.shape[1] - 1
    for block in range(len(result)):
        left, right = block % len(matrices), block % len(rows)
        for top in range(0, last + 1, 4):
            for row in range(len(held)):
                for at in range(4):
                    output = min(top + at, last)
                    entry = matrices[left, row, output].conjugate() if adjoint else matrices[left, output, row]
                    held[row, at] = like(entry, held)
            for column in range(0, result.shape[2], WIDTH):
                a = b = c = d = like(0, held)
                for row in range(len(held)):
                    prefetch(rows, right + 1, row, first + column)
                    values = load(rows, right, row, first + column)
                    a += held[row, 0] * values
                    b += held[row, 1] * values
                    c += held[row, 2] * values
                    d += held[row, 3] * values
                store(a, result, block, top, column)
                store(b, result, block, min(top + 1, last), column)
                store(c, result, block, min(top + 2, last), column)
                store(d, result, block, min(top + 3, last), column)


@kernel("c8:3 i8 c8:3 i8 c8:3 c8:2*", "c8:3 i8 f4:3 i8 c8:3 f4:2*", "f4:3 i8 f4:3 i8 f4:3 f4:2*")
def correlate(rows: Array, first: int, others: Array, same: int, result: Array, held: Array) -> None:
    """result = rows[..., first : first + columns] · othersᴴ. If they are the `same`, half of it is mirrored.

    `held` is (groups of columns, 4).
    """
    last = others.shape[1] - 1
    for block in range(len(result)):
        left, right = block % len(rows), block % len(others)
        for top in range(0, last + 1, 4):
            for at in range(4):
                for group in range(len(held)):
                    held[group, at] = conj(load(others, right, min(top + at, last), WIDTH * group))
            for row in range(top * same, rows.shape[1]):
                a = b = c = d = like(0, rows)
                for group in range(len(held)):
                    prefetch(rows, left + 1, row, first + WIDTH * group)
                    values = load(rows, left, row, first + WIDTH * group)
                    a += values * held[group, 0]
                    b += values * held[group, 1]
                    c += values * held[group, 2]
                    d += values * held[group, 3]
                result[block, row, top], result[block, row, min(top + 1, last)] = total(a), total(b)
                result[block, row, min(top + 2, last)], result[block, row, min(top + 3, last)] = total(c), total(d)
        for row in range(rows.shape[1] * same):
            result[block, row, row] = result[block, row, row].real
            for column in range(row):
                result[block, column, row] = result[block, row, column].conjugate()


@kernel("f4:2 f4:2 f4:1")
def normalise(parts: Array, scaled: Array, rms: Array) -> None:
    """Each row of real and imaginary parts over its rms, which is summed in double precision. Silence stays zero."""
    for row in range(len(parts)):
        even = odd = double(like(0, parts))
        for group in range(0, groups(parts.shape[1]), 2):
            even += squared(double(load(parts, row, WIDTH * group)))
            odd += squared(double(load(parts, row, WIDTH * (group + 1))))
        rms[row] = math.sqrt(2 * total(even + odd) / parts.shape[1])
        factor = like(1 / rms[row] if rms[row] > 1e-37 else 0, parts)
        for column in range(0, parts.shape[1], WIDTH):
            store(load(parts, row, column) * factor, scaled, row, column)
