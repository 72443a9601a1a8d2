"""A station's carrier frequency offset (CFO) in one frame, in tone spacings, found without knowing the channel."""

import cmath
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.preamble import Preamble, peak
from dsisd.waveforms.ofdm.timing import Autocorrelation, mismatch, prefix_starts

OVERSAMPLING = 64  # the periodogram's points for each symbol


class Cfo(NamedTuple):
    value: float
    deviation: float


class SpectralLines(NamedTuple):
    """Series that would be constant, but for noise and the errors of the station's oscillators."""

    series: Array  # (tones, antennas, data symbols)
    bins: Array  # (tones,): signed distances from the carrier
    power: int  # the power that the tones were raised to


def coarse_cfo(correlation: Autocorrelation, preamble: Preamble, start: int) -> Cfo:
    """ε = arg Σ y(t + fft)·y(t)* / 2π over the cyclic prefixes and repeated pilots. It is within ±½."""
    ofdm = preamble.ofdm
    prefixes = start + prefix_starts(ofdm)[:, None] + np.arange(ofdm.prefix)
    if prefixes.size:
        # Leave out the ends of the prefix where the neighbouring symbols stand out from the noise.
        sums = correlation.pairs(prefixes)
        apart = mismatch(*sums, cmath.phase(sums[0].sum()))
        quartile = np.interp((ofdm.prefix - 1) / 4, np.arange(ofdm.prefix), np.sort(apart))
        prefixes = prefixes[:, apart <= 2 * quartile]
    pilots = start + (ofdm.windows - preamble.room // 2)[preamble.repeated, None] + np.arange(ofdm.fft)
    times = np.concatenate([prefixes.ravel(), pilots.ravel()])
    product, early, late = correlation.pairs(times)
    if product == 0:
        return Cfo(0.0, 0.5)
    coherence = abs(product) ** 2 / (early * late)
    variance = max(1 - coherence, 1e-6) / (2 * len(correlation.samples) * len(times) * coherence)
    # Doubled, since echoes and distortion are not independent from one antenna to the next.
    return Cfo(float(np.angle(product)) / (2 * np.pi), 2 * np.sqrt(variance) / (2 * np.pi))


def steady_tracking(tones: Array, ofdm: Ofdm) -> Array:
    """A burst's tracking tones in its data symbols, as if each had kept the phase of its first value."""
    changes = np.exp(1j * np.angle(ofdm.tracking / ofdm.tracking[:, :1]))
    return tones[len(ofdm.data_tones) :, :, len(ofdm.pilot_starts) :] / changes[:, None]


def steady_lines(tones: Array, preamble: Preamble, real_symbols: bool) -> SpectralLines:
    """The spectral lines in a burst's (tones, antennas, symbols).

    A tracking tone is a constant times exp(j2π ε t / fft) at each antenna. With none, the data's fourth power (or
    square, for real symbols) has such a line, though a much weaker one.
    """
    ofdm = preamble.ofdm
    data = tones[..., len(ofdm.pilot_starts) :]
    if ofdm.tracking_tones or not data.size:
        return SpectralLines(steady_tracking(tones, ofdm), preamble.bins[len(ofdm.data_tones) :], 1)
    squares = np.square(data, dtype=complex) / (squared(data).mean(axis=-1, keepdims=True) + 1e-30)
    return (
        SpectralLines(squares, preamble.bins, 2) if real_symbols else SpectralLines(squares * squares, preamble.bins, 4)
    )


def residual_cfo(lines: SpectralLines, ofdm: Ofdm, deviation: float) -> float:
    """The CFO that is left after a coarse correction good to ±`deviation`.

    The estimate is the peak of the lines' summed periodograms, as a log-likelihood, plus the coarse estimate's.
    """
    symbols, power = lines.series.shape[-1], lines.power
    if symbols < 2 or not lines.series.any():
        return 0.0
    series = lines.series.reshape(-1, symbols)
    # One long transform of the summed autocorrelations is the sum of all the finely sampled periodograms.
    lags = np.fft.ifft(squared(np.fft.fft(series, 2 * symbols)).sum(axis=0))[:symbols]
    size = OVERSAMPLING * symbols
    periodogram = np.fft.fftshift(np.fft.hfft(lags, size)) / symbols
    step = ofdm.fft / ((ofdm.fft + ofdm.prefix) * power * size)
    offsets = step * (np.arange(size) - size // 2)

    total, line = lags[0].real, periodogram.max()
    noise = max(total - line, 1e-9 * total) / (len(series) * (symbols - 1))
    share = max(1 - len(series) * noise / line, 0)  # s/(1 + s), for a line's SNR s
    if power > 1:
        # Antennas that hear the same data are not independent. The periodogram's ripple shows by how much.
        ripple = 1.48 * np.median(abs(periodogram - np.median(periodogram))) / noise
        share /= max(ripple**2 / len(series), 1)
    return step * (peak(share * periodogram / noise - (offsets / deviation) ** 2 / 2) - size // 2)
