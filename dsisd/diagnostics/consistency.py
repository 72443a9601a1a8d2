"""Checks that all stations received the same transmission in a frame.

Each station sends the signs of a few of its linear MMSE (LMMSE) symbol estimates. Two stations that received the same
symbols agree on those signs as far as their channels allow. Any other two agree by chance alone.
"""

import math

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, diagonal
from dsisd.frame import FrameLayout

SIGNS = 384  # signs sent for each frame
STEADY_SYMBOLS = 8  # data symbols after the pilots in which a station's phase has not yet drifted
FALLS_SHORT = 1 / 3  # a pair is suspect below this share of the correlation that its channels predict
DEVIATIONS = 3.5  # standard deviations by which a station must fall short against several others
LONE_DEVIATIONS = 5.5  # the same, against only one other
LEAST_FREEDOM = 16  # degrees of freedom that a station needs to have measured its noise


def chosen_cells(layout: FrameLayout, tones: int) -> tuple[Array, Array]:
    """The data tones and the data symbols whose signs are sent, spread over the frame."""
    tones = len(range(tones)[layout.data_tones])
    vectors = -(-SIGNS // (layout.streams * (1 if layout.constellation.is_real else 2)))
    reach = min(layout.data_symbols, STEADY_SYMBOLS) if layout.drifts else layout.data_symbols
    symbols = min(vectors, reach)
    count = min(-(-vectors // symbols), tones)
    return (2 * np.arange(count) + 1) * tones // (2 * count), np.arange(symbols) * reach // symbols


def lmmse_estimates(
    layout: FrameLayout, channel: Array, samples: Array, noise: Array, real: bool
) -> tuple[Array, Array, Array]:
    """One station's LMMSE estimates x̂ on the chosen cells, and the A and G with which x̂ = A G x + noise."""
    tones, symbols = chosen_cells(layout, channel.shape[1])
    first = layout.pilot_symbols
    if len(tones) < samples.shape[1] or len(symbols) < layout.data_symbols:
        channel, samples, first = channel.take(tones, axis=1), samples.take(tones, axis=1).take(first + symbols, 3), 0
    gram = linear.gram(channel, real)
    # The channel's own error adds to the noise.
    loading = noise * (1 + layout.streams / layout.pilot_energy) / (2 if real else 1)
    inverse = linear.inverse(gram, loading[:, None], share=1e-6)
    matched = linear.product(channel, samples, adjoined=True, first=first, real=real)
    return linear.product(inverse, matched), inverse, gram


def sketch(layout: FrameLayout, channel: Array, samples: Array, noise: Array) -> Array:
    """Pack the signs of (tones, streams' real and then imaginary parts, symbols) into (frames, bytes)."""
    real = layout.constellation.is_real
    estimates = lmmse_estimates(layout, channel, samples, noise, real)[0]
    parts = estimates if real else np.concatenate([estimates.real, estimates.imag], axis=2)
    return np.packbits(parts.reshape(len(parts), -1) > 0, axis=1)


def outvoted_stations(layout: FrameLayout, sketches: Array, channels: list[Array], heard: Array) -> tuple[Array, Array]:
    """Return whom to leave out, (frames, stations), and the frames in which the others are no majority.

    `sketches` is (frames, stations, bytes). `channels` are from the pilots, scaled to an error of variance 1.
    """
    tones, symbols = chosen_cells(layout, channels[0].shape[1])
    shape = (len(tones), layout.streams * (1 if layout.constellation.is_real else 2), len(symbols))
    count = math.prod(shape)
    heard = heard & [_has_noise_estimate(layout, *channel.shape[1:3]) for channel in channels]
    both = heard[:, :, None] & heard[:, None]
    left_out, contested = np.zeros_like(heard), np.zeros(len(heard), bool)
    suspects = np.flatnonzero((both & (count - 2 * _differing(sketches) < FALLS_SHORT * count)).any(axis=(1, 2)))
    if not len(suspects):
        return left_out, contested
    gains = np.stack([_gain(layout, channel[suspects][:, tones]) for channel in channels], axis=2)
    signs = np.unpackbits(sketches[suspects], axis=2, count=count).astype(np.float32) * 2 - 1
    found, expected = _matches(signs.reshape(len(suspects), -1, *shape), *gains)
    both, itself = both[suspects], np.eye(len(channels), dtype=bool)
    shortfall = both * (found < FALLS_SHORT * expected) * (expected - found) / np.sqrt(expected + 1e-9) * ~itself
    agree = both & (shortfall < DEVIATIONS) & (itself | (found > 3 * np.sqrt(expected)))
    # The reference is the station that most others agree with, and among equals the one with the best SNR.
    quality = diagonal(expected) / (4 * count)
    votes = agree.sum(axis=2) - (shortfall > DEVIATIONS).sum(axis=2) / 2
    leader = (votes + quality + heard[suspects] * 1e6).argmax(axis=1)
    majority = agree[np.arange(len(suspects)), leader]
    against = np.where(shortfall > LONE_DEVIATIONS, 2, shortfall > DEVIATIONS) * majority[:, None]
    left_out[suspects] = (against.sum(axis=2) >= 2 + 2 * (agree & majority[:, None]).sum(axis=2)) & ~majority
    contested[suspects] = left_out[suspects].any(axis=1) & (majority.sum(axis=1) <= left_out[suspects].sum(axis=1))
    return left_out, contested


def _differing(sketches: Array) -> Array:
    """How many signs each pair of stations differs in."""
    words = np.pad(sketches, ((0, 0), (0, 0), (0, -sketches.shape[2] % 8))).view(np.uint64)
    words = np.ascontiguousarray(words.transpose(2, 1, 0))
    return np.bitwise_count(words[:, :, None] ^ words[:, None]).sum(axis=0, dtype=int).T


def _has_noise_estimate(layout: FrameLayout, tones: int, antennas: int) -> bool:
    """A station with no noise estimate may overrate its SNR, so it has no vote. Its residual later weights it down."""
    columns = layout.pilot_symbols + (layout.data_symbols if antennas > layout.streams else 0) - layout.streams
    rows = antennas - layout.streams if antennas > layout.streams else antennas
    return tones * rows * columns >= LEAST_FREEDOM


def _gain(layout: FrameLayout, channel: Array) -> Array:
    """The W of a station's x̂ = W x + noise, and the covariance of x̂, as real matrices stacked on a first axis."""
    real = layout.constellation.is_real
    loading = (layout.pilot_energy + layout.streams) / (2 if real else 1)
    power, vectors = linear.eigensystem(linear.gram(channel, real))
    # Of an estimated direction's power, about one for each antenna and stream is the estimate's own error.
    signal = np.maximum(power - channel.shape[2] - layout.streams, 0)
    shares = np.stack([signal, np.maximum(power, 0)]) / (abs(power) + loading)
    pair = linear.correlation(vectors * shares[..., None, :], vectors)
    return pair if real else np.block([[pair.real, -pair.imag], [pair.imag, pair.real]])


def _matches(signs: Array, gain: Array, covariance: Array) -> tuple[Array, Array]:
    """Return each pair of stations' matched correlation of signs, and its mean if both received the same symbols.

    That mean is also its variance if they did not. `signs` is (frames, stations, tones, axes, symbols), and the
    matrices are (frames, stations, tones, axes, axes).
    """
    size = np.sqrt(np.maximum(diagonal(covariance), 1e-9))
    # The arcsine law gives the signs' own covariance, and Bussgang's gain what they keep of the symbols.
    sign_covariance = 2 / np.pi * np.arcsin((covariance / size[..., None] / size[..., None, :]).clip(-1, 1))
    kept = math.sqrt(2 / np.pi) * gain / size[..., None]
    filters = linear.product(linear.inverse(sign_covariance, 0.05), kept)

    def pairwise(values: Array) -> Array:
        flat = linear.product(filters, values, adjoined=True).reshape(*values.shape[:2], -1)
        return linear.correlation(flat, flat)

    return pairwise(signs), signs.shape[-1] * np.maximum(pairwise(kept), 0)
