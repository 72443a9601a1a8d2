"""A station's carrier offset in one frame, in tone spacings, found without knowing the channel."""

from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Ofdm
from dsisd.radio.preamble import Preamble, peak
from dsisd.radio.timing import pairs, prefix_starts

OVERSAMPLING = 64  # of the periodogram


class Offset(NamedTuple):
    value: float
    deviation: float


def coarse_offset(samples: Array, preamble: Preamble, start: int) -> Offset:
    """ε = arg Σ y(t + fft)·y(t)* / 2π over the prefixes and repeated pilots of (antennas, time). It is within ±½."""
    ofdm = preamble.ofdm
    prefixes = start + prefix_starts(ofdm)[:, None] + np.arange(ofdm.prefix)
    if prefixes.size:
        # Leave out the ends of the prefix where the neighbouring symbols stand out from the noise.
        early, late = pairs(samples, prefixes, ofdm)
        mismatch = squared(late - early * np.exp(1j * np.angle(np.vdot(early, late)))).mean(axis=(0, 1))
        prefixes = prefixes[:, mismatch <= 2 * np.quantile(mismatch, 0.25)]
    pilots = start + (ofdm.windows - preamble.room // 2)[preamble.repeated, None] + np.arange(ofdm.fft)
    early, late = pairs(samples, np.concatenate([prefixes.ravel(), pilots.ravel()]), ofdm)
    product = complex(np.vdot(early, late))
    if product == 0:
        return Offset(0.0, 0.5)
    coherence = abs(product) ** 2 / (float(np.vdot(early, early).real) * float(np.vdot(late, late).real))
    variance = max(1 - coherence, 1e-6) / (2 * early.size * coherence)
    # Doubled, since echoes and distortion are not independent from one antenna to the next.
    return Offset(float(np.angle(product)) / (2 * np.pi), 2 * np.sqrt(variance) / (2 * np.pi))


def residual_offset(data: Array, ofdm: Ofdm, real_symbols: bool, deviation: float) -> float:
    """What is left after a coarse correction good to ±`deviation`, from (tones, antennas, data symbols).

    A tracking tone is a constant times exp(j2π ε t / fft) at each antenna. With none, the data's fourth power (or
    square, for real symbols) has such a line, though a much weaker one. The estimate is the peak of the summed
    periodograms, as a log-likelihood, plus the coarse estimate's.
    """
    symbols = data.shape[-1]
    power = 1 if ofdm.tracking_tones else 2 if real_symbols else 4
    series = data[len(ofdm.data_tones) :] if ofdm.tracking_tones else data
    series = series.reshape(-1, symbols).astype(complex) if symbols else series
    if symbols < 2 or not series.any():
        return 0.0
    if power > 1:
        series = (series / np.sqrt(squared(series).mean(axis=1, keepdims=True) + 1e-30)) ** power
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
        # Antennas that hear the same data are not independent witnesses. The periodogram's ripple shows by how much.
        ripple = 1.48 * np.median(abs(periodogram - np.median(periodogram))) / noise
        share /= max(ripple**2 / len(series), 1)
    return step * (peak(share * periodogram / noise - (offsets / deviation) ** 2 / 2) - size // 2)
