"""The root's inner loops, on Z and G of (symbols, tones) and on log-likelihood ratios (LLRs)."""

import math

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDTH,
    Array,
    Lanes,
    conj,
    double,
    greater,
    like,
    load,
    packed,
    real,
    root,
    squared,
    store,
    total,
    zipped,
)


@kernel("c8:2 f4:2 f4:1 i8:1 c8:2 f4:2")
def weigh(values: Array, gains: Array, errors: Array, owners: Array, matched: Array, weighed: Array) -> None:
    """Z and G from values at unit power, whose SNR is their owner's `gains` before each row's own error is added."""
    for row in range(len(values)):
        for tone in range(0, values.shape[1], WIDTH):
            gain = load(gains, owners[row], tone)
            precision = 1 / (1 + errors[row] * (gain + 1))
            store(load(values, row, tone) * (precision * root(gain * (gain + 1))), matched, row, tone)
            store(precision * gain, weighed, row, tone)


@kernel("c8:2 f4:2 c8:2 f4:2 f8 f8:1")
def same_packet_llr(
    first: Array, first_gains: Array, second: Array, second_gains: Array, trusted: float, found: Array
) -> None:
    """Write `combining.same_packet_llr` to found[0]. `found` is (tones,). The first symbol's gains serve all."""
    fit = like(0, found)
    for tone in range(0, first.shape[1], WIDTH):
        sizes = other_sizes = shared = like(0, first_gains)
        for row in range(len(first)):
            one, other = load(first, row, tone), load(second, row, tone)
            sizes, other_sizes = sizes + squared(one), other_sizes + squared(other)
            shared += real(one * conj(other))
        gain, other_gain = double(load(first_gains, 0, tone)), double(load(second_gains, 0, tone))
        share, other_share = trusted / (trusted + gain), trusted / (trusted + other_gain)
        own, theirs = 1 + gain * share, 1 + other_gain * other_share
        ours, others, both = sizes * share * share, other_sizes * other_share * other_share, own + theirs - 1
        fit += (ours + others + 2 * shared * share * other_share) / both - ours / own - others / theirs
        store(own * theirs / both, found, tone)
    product = 1.0
    for ratio in found:
        product *= ratio
    found[0] = total(fit) + len(first) * math.log(product)


@helper
def _butterflies(low: Lanes, high: Lanes, branch: Lanes, choices: Array, step: int, group: int) -> tuple[Lanes, Lanes]:
    """Add, compare and select: from eight states s and their partners s + 32, to the sixteen that follow them."""
    choices[step, group] = packed(high - branch > low + branch)
    choices[step, 4 + group] = packed(high + branch > low - branch)
    return zipped(greater(high - branch, low + branch), greater(high + branch, low - branch))


@kernel("f4:1 f4:2 i8:1 i8:1 u1:1 u1:2")
def viterbi(llrs: Array, signs: Array, starts: Array, counts: Array, bits: Array, choices: Array) -> None:
    """The likeliest input of a code of rate 1/2 and 64 states that starts and ends at zero, for each run of steps.

    `llrs` has two values a step, positive for a 1. `signs` (3, 32) has the two outputs for the input 0 from the first
    32 states, with the newest bit lowest, and then their first scores. Both polynomials have their first and last
    taps, so all other outputs follow. `choices` is (steps, 8).
    """
    for run in range(len(starts)):
        start = starts[run]
        a, b = load(signs, 2, 0), load(signs, 2, WIDTH)
        c = d = e = f = g = h = b
        for step in range(counts[run]):
            at = np.uint64(2 * (start + step))
            one, other = llrs[at], llrs[at + np.uint64(1)]
            if step & 7 == 7:  # scores must not grow until rounding hides the LLRs
                base = total(a) * np.float32(1 / WIDTH)
                a, b, c, d, e, f, g, h = a - base, b - base, c - base, d - base, e - base, f - base, g - base, h - base
            (a, b), (c, d), (e, f), (g, h) = (
                _butterflies(a, e, one * load(signs, 0, 0) + other * load(signs, 1, 0), choices, step, 0),
                _butterflies(b, f, one * load(signs, 0, 8) + other * load(signs, 1, 8), choices, step, 1),
                _butterflies(c, g, one * load(signs, 0, 16) + other * load(signs, 1, 16), choices, step, 2),
                _butterflies(d, h, one * load(signs, 0, 24) + other * load(signs, 1, 24), choices, step, 3),
            )
        state = 0
        for step in range(counts[run] - 1, -1, -1):
            bits[np.uint64(start + step)] = state & 1
            chosen = choices[np.uint64(step), np.uint64((state & 1) << 2 | state >> 4)] >> (state >> 1 & 7) & 1
            state = state >> 1 | chosen << 5
