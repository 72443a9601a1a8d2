"""A station's loops, from a slot's grid (subcarriers, antennas, symbols) to Z. Their callers check the shapes.

A snapshot is one antenna's pilots in one window of resource blocks. Snapshots run through the antennas of each window,
and are taken four at a time, which hides the latency of a sum.
"""

import math

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDE,
    Array,
    Lanes,
    conj,
    filled,
    gather_wide,
    imaginary,
    joined,
    load_whole,
    load_wide,
    local,
    prefetch,
    real,
    squared,
    store,
    store_whole,
    total,
)

TOGETHER = 4
SYMBOLS = 16  # those of a slot, rounded up to a multiple of TOGETHER
_Index = np.uint64  # which spares Numba the test for a negative index, and so lets it use vector instructions
Four = tuple[Lanes, Lanes, Lanes, Lanes]


@kernel("c8:3 i8:1 i8:1 c8:2 c8:3 f8:1")
def take_pilots(grid: Array, tones: Array, symbols: Array, undo: Array, pilots: Array, scale: Array) -> None:
    """The pilots (antennas, symbols, tones), times `undo`. They are also multiplied by `scale`, a power of two.

    If that is 0, it is first set so that no square can overflow. It stays 0 where all pilots are zero.
    """
    for tone in range(len(tones)):
        row = grid[_Index(tones[tone])]
        for antenna in range(len(row)):
            for symbol in range(len(symbols)):
                pilots[antenna, symbol, tone] = row[antenna, _Index(symbols[symbol])]
    if scale[0] == 0:
        largest = np.float32(0)
        for antenna in range(len(pilots)):
            for symbol in range(len(symbols)):
                for tone in range(0, len(tones), 7):
                    value = pilots[antenna, symbol, tone]
                    largest = max(largest, abs(value.real), abs(value.imag))
        scale[0] = 2.0 ** -max(math.floor(math.log2(largest)), -100) if largest else 0
    for antenna in range(len(pilots)):
        for symbol in range(len(symbols)):
            for at in range(0, len(tones), WIDE):
                value = load_wide(pilots, antenna, symbol, at) * scale[0]
                store(value * load_wide(undo, symbol, at), pilots, antenna, symbol, at)


@helper
def _add_products(sums: Four, rows: Four, matrix: Array, at: int) -> Four:
    """Add each of four `rows` times the matrix, for the lanes of its columns from `at` on."""
    one, two, three, four = sums
    for index in range(len(matrix)):
        entry = load_whole(matrix, index, at)
        one, two = one + entry * rows[0][index], two + entry * rows[1][index]
        three, four = three + entry * rows[2][index], four + entry * rows[3][index]
    return one, two, three, four


@helper
def _four(rows: Array, first: int, start: int) -> Four:
    return rows[first, start:], rows[first + 1, start:], rows[first + 2, start:], rows[first + 3, start:]


@helper
def _store_four(sums: Four, rows: Array, first: int, at: int, count: int, energies: Array) -> None:
    """Only the rows before `count` add to the energies."""
    for index in range(TOGETHER):
        store_whole(sums[index], rows, first + index, at)
        if first + index < count:
            store_whole(load_whole(energies, at) + squared(sums[index]), energies, at)


@helper
def _start(pilots: Array, firsts: Array, index: int) -> int:
    """Where a snapshot starts in the flattened pilots. Any past the last repeats it."""
    window, antenna = divmod(min(index, len(firsts) * len(pilots) - 1), len(pilots))
    return antenna * pilots[0].size + firsts[window]


@kernel("c8:3 i8:1 c8:3 c8:2 c8:2 c8:2 f4:2 f8:1")
def project(
    pilots: Array,
    firsts: Array,
    basis: Array,
    mix: Array,
    projections: Array,
    weights: Array,
    energies: Array,
    residual: Array,
) -> None:
    """Each snapshot's `projections` on an orthonormal basis (symbols, tones, rank), and those times `mix`.

    `energies` are those of both, by column, and `residual` is the energy that the basis leaves.
    """
    zero, count, left = filled(0, load_whole(mix, 0, 0)), len(firsts) * len(pilots), 0.0
    energies[:], flat, tones = 0, pilots.reshape(-1), pilots.shape[2]
    for first in range(0, count, TOGETHER):
        a, b = _start(pilots, firsts, first), _start(pilots, firsts, first + 1)
        c, d = _start(pilots, firsts, first + 2), _start(pilots, firsts, first + 3)
        for at in range(0, basis.shape[2], WIDE):
            sums = zero, zero, zero, zero
            for symbol in range(len(basis)):
                row = flat[symbol * tones :]
                sums = _add_products(sums, (row[a:], row[b:], row[c:], row[d:]), basis[symbol], at)
            _store_four(sums, projections, first, at, count, energies[0])
        for at in range(0, mix.shape[1], WIDE):
            sums = _add_products((zero, zero, zero, zero), _four(projections, first, 0), mix, at)
            _store_four(sums, weights, first, at, count, energies[1])
        for index in range(min(TOGETHER, count - first)):  # One snapshot's difference at a time keeps the precision.
            own, start = -_energy(projections[first + index]), (a, b, c, d)[index]
            for symbol in range(len(basis)):
                own += _energy(flat[start + symbol * tones : start + symbol * tones + basis.shape[1]])
            left += total(own)
    residual[0] = left


@helper
def _energy(values: Array) -> Lanes:
    summed = squared(load_wide(values, 0))
    for at in range(WIDE, len(values), WIDE):
        summed += squared(load_wide(values, at))
    return summed


@kernel("c8:2 c8:2 i8:1 i8:1 f4:2 i8:1 f4 f4:4")
def expand(
    weights: Array,
    shapes: Array,
    edges: Array,
    terms: Array,
    shares: Array,
    starts: Array,
    scale: float,
    channel: Array,
) -> None:
    """Add the windows to `channel`, (terms, antennas, real and imaginary part, subcarriers), each with its `shares`.

    Term `terms[n]` is the `shapes` (components, a window's subcarriers) from edges[n] to edges[n + 1], by `weights`.
    """
    zero, antennas = filled(0, load_whole(shapes, 0, 0)), channel.shape[1]
    for first in range(0, len(starts) * antennas, TOGETHER):
        for index in range(len(terms)):
            rows, own = _four(weights, first, edges[index]), shapes[edges[index] : edges[index + 1]]
            for at in range(0, shapes.shape[1], WIDE):
                sums = _add_products((zero, zero, zero, zero), rows, own, at)
                window, antenna = divmod(first, antennas)
                for each in range(TOGETHER):
                    if window < len(starts):
                        value, parts = (
                            sums[each] * (load_whole(shares, window, at) * scale),
                            channel[terms[index], antenna],
                        )
                        place = starts[window] + at
                        store_whole(load_whole(parts, 0, place) + real(value), parts, 0, place)
                        store_whole(load_whole(parts, 1, place) + imaginary(value), parts, 1, place)
                    window, antenna = (window, antenna + 1) if antenna + 1 < antennas else (window + 1, 0)


@helper
def _split(parts: Array, first: int, second: int, at: int) -> Lanes:
    return joined(load_whole(parts, first, second, 0, at), load_whole(parts, first, second, 1, at))


@kernel("c8:3 i8:1 f4:4 i8:1 c8:2 f4 f4:4 c8:3")
def match(
    grid: Array, symbols: Array, channel: Array, edges: Array, in_time: Array, scale: float, work: Array, matched: Array
) -> None:
    """Z = HᴴY, (layers, symbols, subcarriers). Layer l's H is its terms from edges[l] on, each times its `in_time`.

    `work` is (antennas, 16, 2, lanes), and holds zeros past the last symbol.
    """
    zero, antennas = filled(0, load_wide(matched, 0, 0, 0)), grid.shape[1]
    sums = local(zero, 1, SYMBOLS)
    for at in range(0, len(grid), WIDE):
        for antenna in range(antennas):
            for symbol in range(len(symbols)):
                value = gather_wide(grid, at, antenna, symbols[symbol]) * scale
                store_whole(real(value), work, antenna, symbol, 0, 0)
                store_whole(imaginary(value), work, antenna, symbol, 1, 0)
                prefetch(grid, at + WIDE + symbol, antenna, 0)
        for layer in range(len(matched)):
            for first in range(0, len(symbols), TOGETHER):
                one = two = three = four = zero
                for term in range(edges[layer], edges[layer + 1]):
                    first_sum = second_sum = third_sum = fourth_sum = zero
                    for antenna in range(antennas):
                        gain = conj(_split(channel, term, antenna, at))
                        first_sum += gain * _split(work, antenna, first, 0)
                        second_sum += gain * _split(work, antenna, first + 1, 0)
                        third_sum += gain * _split(work, antenna, first + 2, 0)
                        fourth_sum += gain * _split(work, antenna, first + 3, 0)
                    turns = in_time[term, first:]
                    one, two = one + first_sum * turns[0].conjugate(), two + second_sum * turns[1].conjugate()
                    three, four = three + third_sum * turns[2].conjugate(), four + fourth_sum * turns[3].conjugate()
                sums[0, first], sums[0, first + 1], sums[0, first + 2], sums[0, first + 3] = one, two, three, four
            for symbol in range(len(symbols)):
                store(sums[0, symbol], matched, layer, symbol, at)


@kernel("f4:4 i8:1 c8:2 i8:1 c8:1 c8:4")
def at_nodes(channel: Array, edges: Array, in_time: Array, tones: Array, work: Array, nodes: Array) -> None:
    """H on a lattice, (symbols, layers, antennas, tones), from its terms as `match` takes them."""
    zero = filled(0, load_wide(work, 0))
    for layer in range(nodes.shape[1]):
        for antenna in range(nodes.shape[2]):
            for term in range(edges[layer], edges[layer + 1]):
                parts = channel[term, antenna]
                for tone in range(len(tones)):
                    work[tone] = complex(parts[0, _Index(tones[tone])], parts[1, _Index(tones[tone])])
                for time in range(len(nodes)):
                    for at in range(0, len(tones), WIDE):
                        before = load_wide(nodes, time, layer, antenna, at) if term > edges[layer] else zero
                        store(before + load_wide(work, at) * in_time[term, time], nodes, time, layer, antenna, at)
