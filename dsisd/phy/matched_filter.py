"""The matched filter Z = HᴴY and the Gram matrix G = HᴴH. With one stream, that is maximum-ratio combining (MRC).

With H and Y whitened, Z and G say all that the samples can of the symbols, and both add up over the stations.
"""

import numpy as np

from dsisd import linear
from dsisd.arrays import Array
from dsisd.phy import kernels


def matched_filter(channels: Array, samples: Array, channel_of: Array | None = None) -> Array:
    """Z, (symbols, streams, tones), from channels (count, streams, antennas, tones) and (symbols, antennas, tones).

    `channel_of` says which channel each symbol met. By default each symbol has its own.
    """
    channel_of = np.arange(len(samples)) if channel_of is None else channel_of
    assert samples.shape == (len(channel_of), *channels.shape[2:]) and channel_of.max(initial=-1) < len(channels)
    matched = np.empty((len(samples), channels.shape[1], channels.shape[3]), np.complex64)
    kernels.match(*(np.ascontiguousarray(each, np.complex64) for each in (channels, samples)), channel_of, matched)
    return matched


def block_matched_filter(channel: Array, samples: Array, first: int, real: bool) -> Array:
    """Z for the symbols from `first` on, where the channel holds for a whole frame and symbols are the last axis.

    `channel` is (..., antennas, streams) and `samples` is (..., antennas, symbols). `real` keeps only Re Z.
    """
    return linear.product(channel, samples, adjoined=True, first=first, real=real)


def packed_gram(channels: Array) -> Array:
    """G as the real matrix Re G + Im G, (count, streams, streams, tones), which loses nothing since G is Hermitian."""
    count, streams, _, tones = channels.shape
    packed = np.empty((count, streams, streams, tones), np.float32)
    kernels.gram(np.ascontiguousarray(channels, np.complex64), packed)
    return packed


def unpacked(packed: Array) -> Array:
    """G from Re G + Im G, with the streams on the last two axes."""
    transposed = packed.swapaxes(-1, -2)
    return ((packed + transposed) + 1j * (packed - transposed)) / 2
