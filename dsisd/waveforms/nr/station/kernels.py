"""A station's loops, from grids (slots, subcarriers, antennas, symbols) to Z. Their callers check the shapes.

A snapshot is one antenna's pilots in one window of resource blocks. Snapshots run through the antennas of each window.
Sums are taken four at a time, which hides their latency.
"""

import math

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDE,
    WIDTH,
    Array,
    Lanes,
    conj,
    filled,
    gather_at,
    greater,
    greatest,
    imaginary,
    joined,
    lesser,
    load,
    load_whole,
    load_wide,
    local,
    magnitude,
    prefetch,
    real,
    squared,
    store,
    store_whole,
    total,
    zipped,
)

TOGETHER = 4
SYMBOLS = 16  # those of a slot, rounded up to a multiple of TOGETHER
LARGEST = 1e12  # of Z's parts, so that sums of their squares stay finite
AHEAD, LINE = 2 * WIDE, 8  # the subcarriers by which samples are fetched early, and the samples in a cache line
_Index = np.uint64  # which spares Numba the test for a negative index, and so lets it use vector instructions
Four = tuple[Lanes, Lanes, Lanes, Lanes]


@kernel("c8:4 i8:1 i8:1 c8:3 c8:4 f8:1")
def take_pilots(grids: Array, tones: Array, symbols: Array, undo: Array, pilots: Array, scales: Array) -> None:
    """The pilots (slots, antennas, symbols, tones), times `undo` and times each slot's scale, a power of two.

    A scale of 0 is first set so that no square can overflow. It stays 0 where the pilots are zero.
    """
    for slot in range(len(grids)):
        grid, own = grids[slot], pilots[slot]
        flat, step = grid.reshape(-1), grid[0].size * (tones[-1] - tones[0] + 1) // len(tones)
        for tone in range(len(tones)):
            first = (tones[0] + AHEAD) * grid[0].size + tone * step
            for at in range(first, first + step, LINE):
                prefetch(flat, at)
            row = grid[_Index(tones[tone])]
            for symbol in range(len(symbols)):
                for antenna in range(len(own)):
                    own[antenna, symbol, tone] = row[antenna, _Index(symbols[symbol])]
        if scales[slot] == 0:
            parts, peaks = own.reshape(-1).view(np.float32), filled(0, load_wide(own.view(np.float32), 0, 0, 0))
            for at in range(0, len(parts), WIDE):
                peaks = greater(magnitude(load_wide(parts, at)), peaks)
            largest = greatest(peaks)
            scales[slot] = 2.0 ** -max(math.floor(math.log2(largest)), -100) if largest else 0
        for antenna in range(len(own)):
            for symbol in range(len(symbols)):
                for at in range(0, len(tones), WIDE):
                    value = load_wide(own, antenna, symbol, at) * scales[slot]
                    store(value * load_wide(undo, slot, symbol, at), own, antenna, symbol, at)


@kernel("c8:4 i8:1 c8:3 c8:2 f4:3 i8 c8:2 f4:2 c8:3 f8:2")
def project(
    pilots: Array,
    firsts: Array,
    basis: Array,
    mix: Array,
    readout: Array,
    column: int,
    projections: Array,
    energies: Array,
    weights: Array,
    sums: Array,
) -> None:
    """Project each snapshot on an orthonormal `basis` (symbols, tones, rank), and multiply by `mix` for its `weights`.

    Those go from `column` on. `readout` (sums, 2, columns) turns the energies of the projections and of the weights
    into what is added to each slot's `sums`. The first also gets the energy that the basis leaves.
    """
    zero, antennas, tones = filled(0, load_whole(mix, 0, 0)), pilots.shape[1], pilots.shape[3]
    count, nothing = len(firsts) * antennas, (zero, zero, zero, zero)
    for slot in range(len(pilots)):
        energies[:], flat, left = 0, pilots[slot].reshape(-1), 0.0
        for first in range(0, count, TOGETHER):
            a, b = _start(pilots[slot], firsts, first), _start(pilots[slot], firsts, first + 1)
            c, d = _start(pilots[slot], firsts, first + 2), _start(pilots[slot], firsts, first + 3)
            for at in range(0, basis.shape[2], WIDE):
                four = nothing
                for symbol in range(len(basis)):
                    row = flat[symbol * tones :]
                    four = _add_products(four, (row[a:], row[b:], row[c:], row[d:]), basis[symbol], at)
                _store_four(four, projections, at, count - first, energies[0, at:])
            for at in range(0, mix.shape[1], WIDE):
                four = _add_products(nothing, _four(projections, 0, 0), mix, at)
                _store_four(four, weights[slot, first:], column + at, count - first, energies[1, at:])
            for index in range(min(TOGETHER, count - first)):  # One snapshot's difference at a time stays precise.
                own, start = -_energy(projections[index]), (a, b, c, d)[index]
                for symbol in range(len(basis)):
                    own += _energy(flat[start + symbol * tones : start + symbol * tones + basis.shape[1]])
                left += total(own)
        sums[slot, 0] += left / count
        for index in range(len(readout)):
            for kind in range(2):
                for at in range(0, readout.shape[2], WIDE):
                    product = load_whole(readout, index, kind, at) * load_whole(energies, kind, at)
                    sums[slot, index] += total(product) / count


@helper
def _start(pilots: Array, firsts: Array, index: int) -> int:
    """Where a snapshot starts in one slot's flattened pilots. Any past the last repeats it."""
    window, antenna = divmod(min(index, len(firsts) * len(pilots) - 1), len(pilots))
    return antenna * pilots[0].size + firsts[window]


@helper
def _four(rows: Array, first: int, start: int) -> Four:
    return rows[first, start:], rows[first + 1, start:], rows[first + 2, start:], rows[first + 3, start:]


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
def _store_four(sums: Four, rows: Array, at: int, count: int, energies: Array) -> None:
    """Only the first `count` rows add to the energies."""
    for index in range(TOGETHER):
        store_whole(sums[index], rows, index, at)
        if index < count:
            store_whole(load_whole(energies, 0) + squared(sums[index]), energies, 0)


@helper
def _energy(values: Array) -> Lanes:
    summed = squared(load_wide(values, 0))
    for at in range(WIDE, len(values), WIDE):
        summed += squared(load_wide(values, at))
    return summed


@kernel("c8:4 i8 i8:1 c8:3 f8:2 c8:2 i8:2 i8:1 f4:2 i8:1 c8:3 i8:1 f4:4 f4:2 c8:4 c8:5")
def match(
    grids: Array,
    lowest: int,
    symbols: Array,
    weights: Array,
    scales: Array,
    shapes: Array,
    spans: Array,
    edges: Array,
    shares: Array,
    starts: Array,
    in_time: Array,
    tones: Array,
    channel: Array,
    work: Array,
    matched: Array,
    nodes: Array,
) -> None:
    """Z = HᴴY (slots, layers, symbols, subcarriers), and H on a lattice (slots, times, layers, antennas, tones).

    Layer l's H is its terms from edges[l] on, each times its `in_time`, which is (at `symbols` and at the lattice's
    times, terms, 16). `scales` are each slot's factors for H and for Y. `channel` and `work` are room.
    """
    for slot in range(len(grids)):
        channel.reshape(-1)[:] = 0
        _expand(weights[slot], shapes, spans, shares, starts, scales[slot, 0], channel)
        for at in range(0, matched.shape[3], WIDE):
            _transpose(grids[slot, lowest + at : lowest + matched.shape[3]].view(np.float32), work)
            _match(work, symbols, grids.shape[3], channel, edges, in_time[0], scales[slot, 1], at, matched[slot])
        _at_nodes(channel, edges, in_time[1], tones, nodes[slot])


@helper
def _expand(
    weights: Array, shapes: Array, spans: Array, shares: Array, starts: Array, scale: float, channel: Array
) -> None:
    """Add the windows to `channel`, (terms, antennas, real and imaginary part, subcarriers), each with its `shares`.

    A term is the `shapes` (components, a window's subcarriers) within its span, times their `weights`.
    """
    zero, antennas = filled(0, load_whole(shapes, 0, 0)), channel.shape[1]
    for first in range(0, len(starts) * antennas, TOGETHER):
        first_window, first_antenna = divmod(first, antennas)
        for term in range(len(spans)):
            rows, own = _four(weights, first, spans[term, 0]), shapes[spans[term, 0] : spans[term, 1]]
            for at in range(0, shapes.shape[1], WIDE):
                sums = _add_products((zero, zero, zero, zero), rows, own, at)
                window, antenna = first_window, first_antenna
                for each in range(TOGETHER):
                    if window < len(starts):
                        value = sums[each] * (load_whole(shares, window, at) * scale)
                        place = starts[_Index(window)] + at
                        value += _split(channel, term, antenna, place)
                        store_whole(real(value), channel, term, antenna, 0, place)
                        store_whole(imaginary(value), channel, term, antenna, 1, place)
                    window, antenna = (window, antenna + 1) if antenna + 1 < antennas else (window + 1, 0)


@helper
def _split(channel: Array, term: int, antenna: int, at: int) -> Lanes:
    return joined(load_whole(channel, term, antenna, 0, at), load_whole(channel, term, antenna, 1, at))


@helper
def _transpose(grid: Array, work: Array) -> None:
    """Put a grid's first subcarriers along the lanes, in a row of `work` for each of their real numbers."""
    rows = grid.reshape(len(grid), -1)
    half, last = local(load_whole(work, 0, 0), 1, WIDE), len(rows) - 1
    for at in range(0, rows.shape[1], WIDE):  # Four perfect shuffles transpose 16 rows.
        for row in range(4):
            a, b = load_wide(rows, min(row, last), at), load_wide(rows, min(row + 4, last), at)
            c, d = load_wide(rows, min(row + 8, last), at), load_wide(rows, min(row + 12, last), at)
            for each in range(4):
                prefetch(rows, AHEAD, at * WIDE + (4 * row + each) * WIDE)
            half[0, 4 * row], half[0, 4 * row + 1], half[0, 4 * row + 2], half[0, 4 * row + 3] = _zipped(a, b, c, d)
        for row in range(4):
            a, b, c, d = _zipped(half[0, row], half[0, row + 4], half[0, row + 8], half[0, row + 12])
            store_whole(a, work, at + 4 * row, 0)
            store_whole(b, work, at + 4 * row + 1, 0)
            store_whole(c, work, at + 4 * row + 2, 0)
            store_whole(d, work, at + 4 * row + 3, 0)


@helper
def _zipped(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Four:
    """Two perfect shuffles."""
    (low, high), (other_low, other_high) = zipped(a, c), zipped(b, d)
    return zipped(low, other_low) + zipped(high, other_high)


@helper
def _sample(work: Array, index: int) -> Lanes:
    return joined(load_whole(work, 2 * index, 0), load_whole(work, 2 * index + 1, 0))


@helper
def _match(
    work: Array,
    symbols: Array,
    held: int,
    channel: Array,
    edges: Array,
    in_time: Array,
    scale: float,
    at: int,
    matched: Array,
) -> None:
    """Z for the subcarriers from `at` on. Each antenna has `held` symbols in `work`, and `symbols` are padded."""
    zero = filled(0, _sample(work, 0))
    for layer in range(len(matched)):
        for first in range(0, matched.shape[1], TOGETHER):
            a, b, c, d = symbols[first], symbols[first + 1], symbols[first + 2], symbols[first + 3]
            sums = zero, zero, zero, zero
            for term in range(edges[layer], edges[layer + 1]):
                one = two = three = four = zero
                for antenna in range(channel.shape[1]):
                    gain, row = conj(_split(channel, term, antenna, at)), antenna * held
                    one, two = one + gain * _sample(work, row + a), two + gain * _sample(work, row + b)
                    three, four = three + gain * _sample(work, row + c), four + gain * _sample(work, row + d)
                turns = in_time[_Index(term), first:]
                one, two = one * turns[0].conjugate(), two * turns[1].conjugate()
                three, four = three * turns[2].conjugate(), four * turns[3].conjugate()
                sums = sums[0] + one, sums[1] + two, sums[2] + three, sums[3] + four
            for each in range(TOGETHER):
                if first + each < matched.shape[1]:
                    store(_limited(sums[each] * scale), matched, layer, first + each, at)
                    prefetch(matched, layer, first + each, at + AHEAD)
                    prefetch(matched, layer, first + each, at + AHEAD + LINE)


@helper
def _limited(value: Lanes) -> Lanes:
    """One absurd sample must not make Z infinite."""
    parts = lesser(greater(real(value), -LARGEST), LARGEST), lesser(greater(imaginary(value), -LARGEST), LARGEST)
    return joined(parts[0], parts[1])


@helper
def _at_nodes(channel: Array, edges: Array, in_time: Array, tones: Array, nodes: Array) -> None:
    nodes.reshape(-1)[:] = 0
    for layer in range(nodes.shape[1]):
        for antenna in range(nodes.shape[2]):
            for term in range(edges[layer], edges[layer + 1]):
                for at in range(0, len(tones), WIDTH):
                    parts = channel[term, antenna]
                    value = joined(gather_at(parts[0], tones, at, 0), gather_at(parts[1], tones, at, 0))
                    for time in range(len(nodes)):
                        store(
                            load(nodes, time, layer, antenna, at) + value * in_time[term, time],
                            nodes,
                            time,
                            layer,
                            antenna,
                            at,
                        )
