from dsisd.compiled import kernel
from dsisd.compiled.lanes import (
    across,
    along,
    choose,
    conj,
    double,
    foresee,
    greater,
    greatest,
    imaginary,
    joined,
    like,
    packed,
    picked,
    put_across,
    put_along,
    real,
    root,
    squared,
    total,
    zipped,
)


@kernel("c8:2 i8:1 c16:3 c8:2")
def every_operation(values, starts, results, cut):
    for at in range(0, len(values), 8):
        foresee(values, 10**6, at)
        row, column = along(values, 1, at), across(values, at, 2)
        one, other = real(row), imaginary(column)
        put_along(row * conj(column) - 2 * row + 1j, results, 0, 0, at)
        put_along(-row / (1 + squared(column)) + other, results, 1, 0, at)
        put_along(joined(greater(one, other), greater(one, 0.5)), results, 2, 0, at)
        put_along(choose(one <= other, row, 3) + choose(one >= 0, 1, other), results, 3, 0, at)
        put_along(root(squared(double(row))) - like(1 + 2j, values), results, 4, 0, at)
        put_along(picked(values, starts, at, 3), results, 5, 0, at)
        low, high = zipped(one, other)
        put_along(joined(low, high), results, 6, 0, at)
        results[7, 0, at], results[7, 1, at], results[7, 2, at] = total(row), greatest(other), packed(one < other)
        put_along(row, cut, 0, at)
        put_across(other, cut, at, len(cut) - 1)
