"""The loops of the matched filter, the equaliser for one stream, and the demapper. Their callers check the shapes."""

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDE,
    WIDTH,
    Array,
    Lanes,
    choose,
    conj,
    filled,
    greater,
    imaginary,
    lesser,
    like,
    load,
    load_wide,
    magnitude,
    real,
    store,
)

LEAST_GAIN, MOST_SINR = 1e-9, 1e7


@kernel("c8:4 c8:3 i8:1 c8:3")
def match(channels: Array, samples: Array, channel_of: Array, matched: Array) -> None:
    """Z = HᴴY, with the shapes that `matched_filter` gives."""
    _, streams, antennas, tones = channels.shape
    for row in range(len(samples)):
        for stream in range(streams):
            for tone in range(0, tones, WIDTH):
                summed = like(0, matched)
                for antenna in range(antennas):
                    channel = load(channels, channel_of[row], stream, antenna, tone)
                    summed += conj(channel) * load(samples, row, antenna, tone)
                store(summed, matched, row, stream, tone)


@kernel("c8:4 f4:4")
def gram(channels: Array, packed: Array) -> None:
    """Re G + Im G of G = HᴴH, with the shapes that `packed_gram` gives."""
    count, streams, antennas, tones = channels.shape
    for index in range(count):
        for row in range(streams):
            for column in range(row + 1):
                for tone in range(0, tones, WIDTH):
                    summed = like(0, channels)
                    for antenna in range(antennas):
                        left = conj(load(channels, index, row, antenna, tone))
                        summed += left * load(channels, index, column, antenna, tone)
                    store(real(summed) - imaginary(summed), packed, index, column, row, tone)
                    store(real(summed) + imaginary(summed), packed, index, row, column, tone)


@kernel("f4:1 c8:1 c8:1 f4:1")
def equalise_one(gains: Array, matched: Array, estimates: Array, sinr: Array) -> None:
    """With one stream, the unbiased estimate is Z / G, and its SINR is G."""
    for at in range(0, len(gains), WIDTH):
        gain = greater(load(gains, at), like(LEAST_GAIN, gains))
        store(load(matched, at) * (1 / gain), estimates, at)
        store(lesser(gain, MOST_SINR), sinr, at)


@kernel("c8:2 f4:2 f8 f8 i8 u8:3 f4:2 f4:3")
def demap(
    estimates: Array, sinr: Array, unit: float, largest: float, exact: int, order: Array, llrs: Array, work: Array
) -> None:
    """LLRs for amplitudes that are the odd multiples of `unit`. `work` is shaped like `order`."""
    axes, levels, count = order.shape
    for row in range(len(estimates)):
        for at in range(0, count, WIDTH):
            values, weight = load(estimates, row, at) * (1 / unit), load(sinr, row, at) * unit**2
            for axis in range(axes):
                value = imaginary(values) if axis else real(values)
                for level in range(levels):
                    llr, value = _llr(value, weight, 1 << levels - 1 - level, exact, largest)
                    store(llr, work, axis, level, at)
        for axis in range(axes):
            for level in range(levels):
                for at in range(count):
                    llrs[row, order[axis, level, at]] = work[axis, level, at]


@kernel("c8:2 f4:2 f4 f4 f4 i2:3")
def demap_planes(estimates: Array, sinr: Array, unit: float, steps: float, largest: float, planes: Array) -> None:
    """Max-log LLRs in whole `steps` of a nat, as (rows, bits, symbols)."""
    levels, to_odd, to_steps = planes.shape[1] // 2, np.float32(1 / unit), np.float32(unit * unit * steps)
    for row in range(len(estimates)):
        for at in range(0, estimates.shape[1], WIDE):
            values, weight = load_wide(estimates, row, at) * to_odd, load_wide(sinr, row, at) * to_steps
            in_phase, quadrature = real(values), imaginary(values)
            for level in range(levels):
                llr, in_phase = _llr(in_phase, weight, 1 << levels - 1 - level, 1, largest)
                store(llr, planes, row, 2 * level, at)
                llr, quadrature = _llr(quadrature, weight, 1 << levels - 1 - level, 1, largest)
                store(llr, planes, row, 2 * level + 1, at)


@helper
def _llr(value: Lanes, weight: Lanes, half: int, exact: int, largest: float) -> tuple[Lanes, Lanes]:
    """The LLR of the bit that parts 2·`half` amplitudes, and the value folded for the next bit, as a Gray code is."""
    distance = magnitude(value)
    size, nearest = distance * 4, filled(2, value)
    for _ in range((half - 1) * exact):  # The rival point is the first beyond the boundary.
        size, nearest = greater((distance * 2 - nearest) * (nearest + 2), size), nearest + 2
    size = lesser(size * weight, largest)
    return choose(value < 0, -size, size), half - distance
