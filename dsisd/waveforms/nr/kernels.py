"""The loops between Z and G and a codeword's log-likelihood ratios (LLRs). Their callers check the shapes."""

import math

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import WIDE, Array, filled, load_whole, load_wide, local, store

SYMBOLS = 14
PRODUCTS = 32  # of 1 + SINR, which double precision can hold
_Index = np.uint64  # which spares Numba the test for a negative index, and so lets it use vector instructions


@kernel("f4:3 f4:2 i8:1 f4:3 i8 f4:3")
def interpolate(nodes: Array, in_time: Array, firsts: Array, in_frequency: Array, adds: int, values: Array) -> None:
    """Interpolate (entries, few symbols, few subcarriers) to `values` (entries, symbols, subcarriers), or add to those.

    `in_time` is (symbols, few symbols). Vector v of subcarriers is `in_frequency[v]` (nodes, lanes) times the nodes
    from `firsts[v]` on.
    """
    zero = filled(0, load_whole(in_frequency, 0, 0, 0))
    rows = local(zero, 1, SYMBOLS)
    for entry in range(len(nodes)):
        for vector in range(len(firsts)):
            for time in range(nodes.shape[1]):
                summed, near = zero, nodes[entry, time, firsts[vector] :]
                for node in range(in_frequency.shape[1]):
                    summed += load_whole(in_frequency, vector, node, 0) * near[node]
                rows[0, time] = summed
            for symbol in range(len(in_time)):
                summed = load_wide(values, entry, symbol, vector * WIDE) if adds else zero
                for time in range(nodes.shape[1]):
                    summed += rows[0, time] * in_time[symbol, time]
                store(summed, values, entry, symbol, vector * WIDE)


@kernel("f4:2 i8 f8 f8 f8:2")
def capacities(sinr: Array, step: int, margin: float, largest: float, bits: Array) -> None:
    """Each row's mean of log2(1 + SINR) over every `step`th value, and of log2 min(1 + SINR/margin, largest)."""
    size, share = sinr.shape[1], 1 / margin
    for row in range(len(sinr)):
        plain = reduced = 0.0
        for first in range(0, size, PRODUCTS * step):
            one = other = 1.0
            for at in range(first, min(first + PRODUCTS * step, size), step):
                one, other = one * (1 + sinr[row, at]), other * min(1 + sinr[row, at] * share, largest)
            plain, reduced = plain + math.log2(one), reduced + math.log2(other)
        bits[row, 0], bits[row, 1] = plain / len(range(0, size, step)), reduced / len(range(0, size, step))


@kernel("i2:4 i8:1 i1:2 i8:2 i8 i2:1 i2:3")
def recover_rate(
    planes: Array, rows: Array, signs: Array, runs: Array, largest: int, work: Array, words: Array
) -> None:
    """Descramble some `rows` of `planes` (slots, layers, bits, elements), and add them to `words`.

    `signs` are (bits, elements × layers). Each of `runs` is a bit of the symbols, a first index into its signs, a
    count, a codeword, and a place in that.
    """
    layers, top = planes.shape[1], np.int16(largest)
    for index, slot in enumerate(rows):
        for run in range(len(runs)):
            bit, first, count, word, place = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3], runs[run, 4]
            start, stop = first // layers, (first + count + layers - 1) // layers
            if layers == 2:  # Only constant strides become vector instructions.
                _interleave(planes[slot, 0, bit, start:stop], planes[slot, 1, bit, start:stop], work)
            else:
                for layer in range(layers):
                    _spread(planes[slot, layer, bit, start:stop], layers, work[layer:])
            llrs, flips, sums = work[first - start * layers :], signs[bit, first:], words[index, word, place:]
            for at in range(_Index(count)):
                sums[at] = min(max(np.int16(sums[at] + np.int16(llrs[at] * flips[at])), np.int16(-top)), top)


@helper
def _interleave(even: Array, odd: Array, joined: Array) -> None:
    for at in range(_Index(len(even))):
        joined[_Index(2) * at], joined[_Index(2) * at + _Index(1)] = even[at], odd[at]


@helper
def _spread(values: Array, stride: int, joined: Array) -> None:
    for at in range(_Index(len(values))):
        joined[_Index(stride) * at] = values[at]
