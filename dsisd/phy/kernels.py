"""The loops of the matched filter, and of the equaliser for one stream. Their callers check the shapes."""

from dsisd.simd import kernel
from dsisd.simd.lanes import (
    WIDTH,
    Array,
    conj,
    greater,
    imaginary,
    lesser,
    like,
    load,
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
