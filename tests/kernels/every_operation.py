from dsisd.simd import kernel
from dsisd.simd.lanes import (
    choose,
    conj,
    double,
    gather,
    gather_at,
    greater,
    greatest,
    imaginary,
    joined,
    like,
    load,
    packed,
    prefetch,
    real,
    root,
    scatter,
    squared,
    store,
    total,
    zipped,
)


@kernel("c8:2 i8:1 c16:3 c8:2")
def every_operation(values, starts, results, cut):
    for at in range(0, len(values), 8):
        prefetch(values, 10**6, at)
        row, column = load(values, 1, at), gather(values, at, 2)
        one, other = real(row), imaginary(column)
        store(row * conj(column) - 2 * row + 1j, results, 0, 0, at)
        store(-row / (1 + squared(column)) + other, results, 1, 0, at)
        store(joined(greater(one, other), greater(one, 0.5)), results, 2, 0, at)
        store(choose(one <= other, row, 3) + choose(one >= 0, 1, other), results, 3, 0, at)
        store(root(squared(double(row))) - like(1 + 2j, values), results, 4, 0, at)
        store(gather_at(values, starts, at, 3), results, 5, 0, at)
        low, high = zipped(one, other)
        store(joined(low, high), results, 6, 0, at)
        results[7, 0, at], results[7, 1, at], results[7, 2, at] = total(row), greatest(other), packed(one < other)
        store(row, cut, 0, at)
        scatter(other, cut, at, len(cut) - 1)
