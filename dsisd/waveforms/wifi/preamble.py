"""What a station learns from the training that opens each packet: its DC, the carrier offset, the channel and noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsisd.arrays import Array, adjoint, phasors, squared
from dsisd.simd.lanes import scratch
from dsisd.waveforms.wifi import kernels
from dsisd.waveforms.wifi.kernels import SILENT
from dsisd.waveforms.wifi.standard import FFT, HEADER_START, LEGACY, LONG_START, SHORT_END, Tones

MARGIN = 128  # samples before a packet and after it that any window may reach
DC_EVIDENCE = 9.0
NOISE_FLOOR = 1e-5  # of the received power
# A channel's echoes are taken to lie within one of these spans of samples about its centre: whichever is likeliest.
DELAY_SPANS = ((-1, 1), (-2, 2.5), (-3, 5), (-6, 10), (-14, 18), None)


def lead(prefix: int | Array) -> int | Array:
    """How early a window opens, so that echoes before the channel's centre and after it both stay in the prefix."""
    return 3 * prefix // 8


@dataclass(frozen=True, eq=False)
class CfoCorrected:
    """Packets in an excerpt's samples, each with the corrections that hold for all its windows."""

    samples: Array  # (time, antennas)
    origins: Array  # where they start
    turns: Array  # the carrier offset, in radians a sample
    dc: Array  # (packets, antennas)
    coherence: Array  # of the training by which the offset was found

    @classmethod
    def raw(cls, samples: Array, origins: Array) -> "CfoCorrected":
        none = np.zeros(len(origins))
        return cls(samples, origins, none, np.zeros((len(origins), samples.shape[1]), np.complex64), none)

    @classmethod
    def by_short_training(cls, samples: Array, origins: Array) -> "CfoCorrected":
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
    def of(cls, samples: Array, origins: Array) -> "CfoCorrected":
        rough = cls.by_short_training(samples, origins)
        long = rough.windows_at(SHORT_END + 10, HEADER_START - SHORT_END - 16)
        repeats, powers = _repeats(long, FFT)
        pooled = repeats.sum(axis=1, dtype=complex) / live_antennas(powers)
        turns = rough.turns + np.angle(pooled) / FFT
        # With its short training spoiled, a packet's offset is taken to be the least that the long one allows.
        spoiled = (abs(pooled) > 0.5) & (rough.coherence < 0.6 * abs(pooled))
        turns = np.where(spoiled, np.angle(np.exp(1j * FFT * turns)) / FFT, turns)
        return cls(samples, origins, turns, rough.dc, abs(pooled))

    def cuts(self, owners: Array, times: Array, size: int) -> tuple[Array, ...]:
        """The kernels' first arguments, for windows that open at each owner's start plus its time."""
        firsts, turns = self.origins[owners] + times.astype(np.int64), self.turns / (-2 * np.pi)
        assert firsts.min(initial=0) >= 0 and firsts.max(initial=0) + size <= len(self.samples)
        starts, steps = phasors(turns[owners] * times), phasors(turns)[owners]
        return self.samples, firsts * self.samples.shape[1], starts, steps, self.dc.take(owners, axis=0)

    def cuts_at(self, time: int, size: int) -> tuple[Array, ...]:
        return self.cuts(np.arange(len(self.origins)), np.full(len(self.origins), time), size)

    def windows(self, owners: Array, times: Array, size: int) -> Array:
        """(rows, antennas, size)."""
        windows, places = (
            np.empty((len(owners), self.samples.shape[1], size), np.complex64),
            np.arange(size, dtype="u8"),
        )
        kernels.cut_windows(*self.cuts(owners, times, size), places, windows, scratch(np.complex64, size))
        return windows

    def windows_at(self, time: int, size: int) -> Array:
        return self.windows(np.arange(len(self.origins)), np.full(len(self.origins), time), size)

    def spectra(self, owners: Array, times: Array) -> Array:
        return np.fft.fft(self.windows(owners, times, FFT), norm="ortho")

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
    tuned: CfoCorrected
    measured: Array  # (packets, antennas, legacy tones): the mean of the two long symbols
    noise: Array  # (packets, antennas)
    channel: Channel

    @classmethod
    def of(cls, samples: Array, origins: Array) -> "Preamble":
        tuned = CfoCorrected.of(samples, origins)
        first, second = (tuned.trained(LONG_START + FFT * repeat, LEGACY) for repeat in (0, 1))
        noise = np.maximum(squared(first - second).mean(axis=2) / 2, NOISE_FLOOR * squared(first).mean(axis=2))
        measured, noise = (first + second) / 2, np.maximum(noise, 1e-30)
        return cls(tuned, measured, noise, smoothed(LEGACY, measured, noise, np.full(len(noise), 0.5)))

    @classmethod
    def again(cls, samples: Array, origins: Array, learned: Sequence[Array]) -> "Preamble":
        """In another excerpt, from what was `learned` of these packets."""
        turns, dc, coherence, measured, noise, *channel = learned
        return cls(CfoCorrected(samples, origins, turns, dc, coherence), measured, noise, Channel(LEGACY, *channel))

    @property
    def learned(self) -> tuple[Array, ...]:
        tuned, channel = self.tuned, self.channel
        return tuned.turns, tuned.dc, tuned.coherence, self.measured, self.noise, channel.values, channel.noise

    @cached_property
    def power(self) -> Array:
        """Of the signal alone, in a sample: (packets, antennas)."""
        return np.maximum(squared(self.measured).mean(axis=2) - self.noise / 2, 0) * len(LEGACY.bins) / FFT


def smoothed(tones: Tones, measured: Array, noise: Array, share: Array) -> Channel:
    """LMMSE, for measurements whose error has each packet's `share` of the noise."""
    error = noise * share[:, None].astype(np.float32)
    whitened = measured / np.sqrt(error)[..., None]
    level = np.maximum(squared(whitened).mean(axis=2, keepdims=True) - 1, 0.05)
    powers, bases, edges = _priors(tones)
    # In double precision, or rounding in the energy outside a basis would decide at a high SNR.
    flat = whitened.reshape(-1, len(bases)).astype(complex)
    parts = (flat @ bases.conj()).reshape(*noise.shape, len(powers))
    strength = level * powers
    kept = strength / (strength + 1)
    costs = np.add.reduceat(
        (np.log1p(strength, dtype=np.float32) - squared(parts) * kept).sum(axis=1), edges[:-1], axis=1
    )
    kept *= np.repeat(costs.argmin(axis=1)[:, None] == np.arange(len(DELAY_SPANS)), np.diff(edges), axis=1)[:, None]
    values = (
        (parts * kept).astype(np.complex64).reshape(len(flat), len(powers)) @ bases.T.astype(np.complex64)
    ).reshape(measured.shape)
    return Channel(
        tones, values * np.sqrt(error)[..., None], noise + error * (kept.sum(axis=2) / len(bases)).astype(np.float32)
    )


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
