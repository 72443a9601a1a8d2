"""What a station learns from the training that opens each packet: its DC, the carrier offset, the channel and noise."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft

from dsisd.arrays import Array, adjoint, squared
from dsisd.wifi import kernels
from dsisd.wifi.standard import FFT, HEADER_START, LEGACY, LONG_START, SHORT_END, Tones

MARGIN = 128  # samples before a packet and after it that any window may reach
SILENT = 1e-35  # a power
DC_EVIDENCE = 9.0
NOISE_FLOOR = 1e-5  # of the received power
# A channel's echoes are taken to lie within one of these spans of samples about its centre: whichever is likeliest.
DELAY_SPANS = ((-1, 1), (-2, 2.5), (-3, 5), (-6, 10), (-14, 18), None)


def lead(prefix: int | Array) -> int | Array:
    """How early a window opens, so that echoes before the channel's centre and after it both stay in the prefix."""
    return 3 * prefix // 8


@dataclass(frozen=True, eq=False)
class Tuned:
    """Packets in an excerpt's samples, each with the corrections that hold for all its windows."""

    samples: Array  # (time, antennas)
    origins: Array  # where they start
    turns: Array  # the carrier offset, in radians a sample
    dc: Array  # (packets, antennas)
    coherence: Array  # of the training by which the offset was found

    @classmethod
    def raw(cls, samples: Array, origins: Array) -> "Tuned":
        none = np.zeros(len(origins))
        return cls(samples, origins, none, np.zeros((len(origins), samples.shape[1]), np.complex64), none)

    @classmethod
    def by_short_training(cls, samples: Array, origins: Array) -> "Tuned":
        """The offset is rough. The short training has nothing within four tones of DC, so a taper isolates that."""
        short = cls.raw(samples, origins).windows_at(8, SHORT_END - 16)
        taper = np.hanning(short.shape[-1]).astype(np.float32)
        dc = np.vecdot(taper / taper.sum(), short)
        short -= dc[..., None]
        repeats, powers = _repeats(short, 16)
        dc *= squared(dc) > DC_EVIDENCE * powers * (1 - abs(repeats)) * squared(taper).sum() / taper.sum() ** 2
        # The antennas share an oscillator, but perhaps not a gain.
        pooled = repeats.sum(axis=1, dtype=complex) / live_antennas(powers)
        return cls(samples, origins, np.angle(pooled) / 16, dc, abs(pooled))

    @classmethod
    def of(cls, samples: Array, origins: Array) -> "Tuned":
        rough = cls.by_short_training(samples, origins)
        long = rough.windows_at(SHORT_END + 10, HEADER_START - SHORT_END - 16)
        repeats, powers = _repeats(long, FFT)
        pooled = repeats.sum(axis=1, dtype=complex) / live_antennas(powers)
        turns = rough.turns + np.angle(pooled) / FFT
        # With its short training spoiled, a packet's offset is taken to be the least that the long one allows.
        spoiled = (abs(pooled) > 0.5) & (rough.coherence < 0.6 * abs(pooled))
        turns = np.where(spoiled, np.angle(np.exp(1j * FFT * turns)) / FFT, turns)
        return cls(samples, origins, turns, rough.dc, abs(pooled))

    def windows(self, owners: Array, times: Array, size: int) -> Array:
        """(rows, antennas, size), each from its owner's start plus its time."""
        firsts = self.origins[owners] + times
        assert firsts.min(initial=0) >= 0 and firsts.max(initial=0) + size <= len(self.samples)
        windows = np.empty((len(owners), self.samples.shape[1], size), np.complex64)
        kernels.cut_windows(self.samples, self.origins, self.turns, self.dc, owners, times.astype(np.int64), windows)
        return windows

    def windows_at(self, time: int, size: int) -> Array:
        return self.windows(np.arange(len(self.origins)), np.full(len(self.origins), time), size)

    def spectra(self, owners: Array, times: Array) -> Array:
        return fft.fft(self.windows(owners, times, FFT), norm="ortho", overwrite_x=True)

    def trained(self, time: int, tones: Tones) -> Array:
        """The channel that the long training symbol at this time shows, (packets, antennas, tones)."""
        early, count = lead(16), len(self.origins)
        spectra = self.spectra(np.arange(count), np.full(count, time - early))
        return spectra[..., tones.bins] * (tones.training / delayed(tones, early))


def live_antennas(powers: Array) -> Array:
    """How many of (packets, antennas) are not all zeros, and 1 at the least."""
    return np.maximum((powers > 2 * SILENT).sum(axis=1), 1)


def _repeats(windows: Array, lag: int) -> tuple[Array, Array]:
    """Each window's complex coherence with itself so much later, and its mean power."""
    size = windows.shape[-1]
    powers = np.maximum(np.vecdot(windows, windows).real / size, SILENT)
    return np.vecdot(windows[..., :-lag], windows[..., lag:]) / (powers * (size - lag)), powers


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
        return self.values.conj() / self.noise[..., None]

    @cached_property
    def gains(self) -> Array:
        """G, (packets, tones): the SNR once the antennas are combined."""
        return (self.weights * self.values).real.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Preamble:
    tuned: Tuned
    measured: Array  # (packets, antennas, legacy tones): the mean of the two long symbols
    noise: Array  # (packets, antennas)

    @classmethod
    def of(cls, samples: Array, origins: Array) -> "Preamble":
        tuned = Tuned.of(samples, origins)
        first, second = (tuned.trained(LONG_START + FFT * repeat, LEGACY) for repeat in (0, 1))
        noise = np.maximum(squared(first - second).mean(axis=2) / 2, NOISE_FLOOR * squared(first).mean(axis=2))
        return cls(tuned, (first + second) / 2, np.maximum(noise, 1e-30))

    @cached_property
    def power(self) -> Array:
        """Of the signal alone, in a sample: (packets, antennas)."""
        return np.maximum(squared(self.measured).mean(axis=2) - self.noise / 2, 0) * len(LEGACY.bins) / FFT

    @cached_property
    def channel(self) -> Channel:
        return smoothed(LEGACY, self.measured, self.noise, np.full(len(self.noise), 0.5))


def smoothed(tones: Tones, measured: Array, noise: Array, share: Array) -> Channel:
    """LMMSE, for measurements whose error has each packet's `share` of the noise."""
    error = noise * share[:, None].astype(np.float32)
    whitened = measured / np.sqrt(error)[..., None]
    level = np.maximum(squared(whitened).mean(axis=2, keepdims=True) - 1, 0.05)
    values, least = np.empty_like(measured), np.full(len(measured), np.inf)
    left = np.empty_like(noise)
    for powers, basis in _priors(tones):
        parts = (whitened.reshape(-1, len(basis)) @ basis.conj()).reshape(*noise.shape, len(powers))
        kept = level * powers / (level * powers + 1)
        # The small terms are summed apart from the energy outside the basis, or rounding would decide at a high SNR.
        rest = whitened - (parts.reshape(-1, len(powers)) @ basis.T).reshape(whitened.shape)
        outside = np.vecdot(rest, rest).real
        cost = (outside + (squared(parts) / (level * powers + 1) + np.log1p(level * powers)).sum(axis=2)).sum(axis=1)
        better = cost < least
        least[better], left[better] = cost[better], kept[better].sum(axis=2) / len(basis)
        values[better] = ((parts * kept)[better].reshape(-1, len(powers)) @ basis.T).reshape(-1, *measured.shape[1:])
    return Channel(tones, values * np.sqrt(error)[..., None], noise + error * left)


@cache
def _priors(tones: Tones) -> list[tuple[Array, Array]]:
    """The eigenvalues and eigenvectors of the tones' covariance, for each of the spans."""
    priors = []
    for span in DELAY_SPANS:
        paths = delayed(tones, np.arange(FFT) if span is None else np.linspace(span[0], span[1], FFT)).T.astype(complex)
        powers, basis = np.linalg.eigh(paths @ adjoint(paths) / FFT)
        priors.append((powers[powers > 1e-4].astype(np.float32), basis[:, powers > 1e-4].astype(np.complex64)))
    return priors
