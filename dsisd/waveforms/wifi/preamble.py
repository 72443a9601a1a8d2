"""A station's channel and noise estimates from each packet's long training fields, L-LTF and HT-LTF."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.phy.matched_filter import packed_gram
from dsisd.waveforms.wifi.cfo import CfoCorrected, estimate_cfo
from dsisd.waveforms.wifi.standard import FFT, HEADER_START, HT, LEGACY, LONG_START, PREFIX, SYMBOL, Tones

MARGIN = 128  # samples before a packet and after it that any window may reach
HT_LTF = HEADER_START + 4 * SYMBOL + PREFIX  # where the HT-LTF's FFT window starts
NOISE_FLOOR = 1e-5  # the least noise, as a share of the received power
SAME_CHANNEL = 1.4  # the largest misfit between the L-LTF and the HT-LTF of one channel, over what noise leaves
# A channel's echoes are taken to lie within one of these spans of samples about its centre: whichever is likeliest.
DELAY_SPANS = ((-1, 1), (-2, 2.5), (-3, 5), (-6, 10), (-14, 18), None)


def lead(prefix: int | Array) -> int | Array:
    """How early an FFT window opens, so that echoes on both sides of the channel's centre stay in the cyclic prefix."""
    return 3 * prefix // 8


def delayed(tones: Tones, samples: int | Array) -> Array:
    """What a delay, or a window that opens so early, does to each tone."""
    return np.exp(-2j * np.pi / FFT * np.multiply.outer(samples, tones.bins)).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Channel:
    """`values` are (packets, antennas, tones). `noise` includes what their error adds to a symbol's."""

    tones: Tones
    values: Array
    noise: Array  # (packets, antennas)

    @cached_property
    def weights(self) -> Array:
        """H / σ², as the matched filter takes a channel of one stream."""
        return (self.values / self.noise[..., None])[:, None]

    @cached_property
    def gains(self) -> Array:
        """G, (packets, tones): the SNR once the antennas are combined."""
        return packed_gram((self.values / np.sqrt(self.noise)[..., None])[:, None])[:, 0, 0]


@dataclass(frozen=True, eq=False)
class Preamble:
    corrected: CfoCorrected
    legacy_ltf: Array  # (packets, antennas, legacy tones): least squares, from the two L-LTF symbols
    ht_ltf: Array  # the same on HT's tones, which means nothing for a legacy packet
    noise: Array  # (packets, antennas)
    channel: Channel  # on the legacy tones

    @classmethod
    def estimate(cls, samples: Array, origins: Array) -> "Preamble":
        """Estimate the frequency offset, channel and noise of the packets at `origins` in (time, antennas)."""
        corrected = estimate_cfo(samples, origins)
        first, second = (_least_squares(corrected, LONG_START + FFT * repeat, LEGACY) for repeat in (0, 1))
        noise = np.maximum(squared(first - second).mean(axis=2) / 2, NOISE_FLOOR * squared(first).mean(axis=2))
        mean, noise = (first + second) / 2, np.maximum(noise, 1e-30)
        channel = smoothed(LEGACY, mean, noise, np.full(len(noise), 0.5))
        return cls(corrected, mean, _least_squares(corrected, HT_LTF, HT), noise, channel)

    @classmethod
    def from_arrays(cls, samples: Array, origins: Array, arrays: Sequence[Array]) -> "Preamble":
        """The inverse of `arrays`, perhaps in another excerpt."""
        cfo, dc, legacy_ltf, ht_ltf, noise, *channel = arrays
        return cls(CfoCorrected(samples, origins, cfo, dc), legacy_ltf, ht_ltf, noise, Channel(LEGACY, *channel))

    @property
    def arrays(self) -> tuple[Array, ...]:
        """All that was estimated. Each array has packets first."""
        corrected, channel = self.corrected, self.channel
        return corrected.cfo, corrected.dc, self.legacy_ltf, self.ht_ltf, self.noise, channel.values, channel.noise

    @cached_property
    def power(self) -> Array:
        """The signal's own power in a sample, (packets, antennas)."""
        return np.maximum(squared(self.legacy_ltf).mean(axis=2) - self.noise / 2, 0) * len(LEGACY.bins) / FFT


def _least_squares(corrected: CfoCorrected, time: int, tones: Tones) -> Array:
    """The channel that the long training symbol at this time shows, (packets, antennas, tones)."""
    early, count = lead(PREFIX), len(corrected.origins)
    spectra = corrected.spectra(np.arange(count), np.full(count, time - early), tones.bins)
    return spectra * (tones.training / delayed(tones, early))


def ht_channel(ht_ltf: Array, legacy_ltf: Array, noise: Array) -> Channel:
    """The channel of HT data. The L-LTF counts too, unless the sender steers its data another way."""
    measured = ht_ltf.copy()
    inner = measured[..., 2:-2]
    phase = np.exp(1j * np.angle((np.vecdot(legacy_ltf, inner) / noise).sum(axis=1)))
    aligned = legacy_ltf * (phase * np.sqrt(len(LEGACY.bins) / len(HT.bins))).astype(np.complex64)[:, None, None]
    same = (squared(inner - aligned).mean(axis=2) / (1.5 * noise)).mean(axis=1) < SAME_CHANNEL
    inner[same] = (inner[same] + 2 * aligned[same]) / 3
    return smoothed(HT, measured, noise, np.where(same, 0.4, 1.0))


def smoothed(tones: Tones, measured: Array, noise: Array, share: Array) -> Channel:
    """The linear MMSE channel estimate, from measurements whose error is each packet's `share` of the noise."""
    error = noise * share[:, None].astype(np.float32)
    whitened = measured / np.sqrt(error)[..., None]
    level = np.maximum(squared(whitened).mean(axis=2, keepdims=True) - 1, 0.05)
    powers, bases, edges = _priors(tones)
    # In double precision, or rounding in the energy outside a basis would decide at a high SNR.
    flat = whitened.reshape(-1, len(bases)).astype(complex)
    parts = (flat @ bases.conj()).reshape(*noise.shape, len(powers))
    strength = level * powers
    kept = strength / (strength + 1)
    terms = np.log1p(strength, dtype=np.float32) - squared(parts) * kept
    costs = np.add.reduceat(terms.sum(axis=1), edges[:-1], axis=1)
    kept *= np.repeat(costs.argmin(axis=1)[:, None] == np.arange(len(DELAY_SPANS)), np.diff(edges), axis=1)[:, None]
    shrunk = (parts * kept).astype(np.complex64).reshape(len(flat), len(powers))
    values = (shrunk @ bases.T.astype(np.complex64)).reshape(measured.shape) * np.sqrt(error)[..., None]
    return Channel(tones, values, noise + error * (kept.sum(axis=2) / len(bases)).astype(np.float32))


@cache
def _priors(tones: Tones) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors of the tones' covariance for all the spans, side by side, and their edges."""
    priors = []
    for span in DELAY_SPANS:
        paths = delayed(tones, np.arange(FFT) if span is None else np.linspace(span[0], span[1], FFT)).T.astype(complex)
        powers, basis = np.linalg.eigh(paths @ adjoint(paths) / FFT)
        priors.append((powers[powers > 1e-4], basis[:, powers > 1e-4]))
    powers, bases = (np.concatenate(each, axis=-1) for each in zip(*priors, strict=True))
    return powers, bases, np.cumsum([0, *(len(own) for own, _ in priors)])
