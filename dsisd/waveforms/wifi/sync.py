"""Packet detection and timing.

The repeats of the short training field (L-STF) pick candidates cheaply, and a match with the long one (L-LTF) decides.
"""

from functools import cache

import numpy as np
from scipy import special

from dsisd.arrays import Array
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.wifi import kernels
from dsisd.waveforms.wifi.cfo import CfoCorrected, coarse_cfo
from dsisd.waveforms.wifi.standard import FFT, LEGACY, LONG_START, SHORT_END

BLOCK = 16  # the L-STF's period
GATE = 2.3  # the threshold on the L-STF's coherence, over its rms under noise
LONG_GATE = 0.55  # the L-LTF's coherence that makes up for an L-STF that is cut off, or spoiled by gain control
TAPS = 4  # the taps over which a channel's echoes are summed
REACH, GUIDED_REACH = 64, 32  # how far from a guess a start is sought
FALSE_STARTS, GUIDED_FALSE_STARTS = 2e-6, 2e-3  # the false alarm probability at each sample tried
HEADERS, WEAKER = 640, 3.0  # within so many samples of a start, one so much weaker is its HT training
IMBALANCE = 4.0  # HT's single training symbol must not pass for the two that open a packet


def find_starts(samples: Array) -> Array:
    """Packets' starts as ascending indices into (time, antennas), at least 256 from its start and 512 from its end."""
    found = [(np.zeros(0, np.int64), np.zeros(0))]
    for guesses, has_short in zip(_candidates(samples), (True, False), strict=True):
        guesses = guesses[(guesses >= 256) & (guesses <= len(samples) - 512)]
        for at in range(0, len(guesses), 512):
            some = guesses[at : at + 512]
            corrected = coarse_cfo(samples, some)[0] if has_short else CfoCorrected.raw(samples, some)
            found.append(_locate(corrected, REACH, FALSE_STARTS))
    starts, strengths = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(starts[strengths > 0], kind="stable")
    starts, strengths = starts[strengths > 0][order], strengths[strengths > 0][order]
    beaten, near = np.zeros(len(starts), bool), np.diff(starts) < SHORT_END
    beaten[1:] |= near & (strengths[1:] <= strengths[:-1])
    beaten[:-1] |= near & (strengths[1:] > strengths[:-1])
    starts, strengths = starts[~beaten], strengths[~beaten]
    is_ht_training = (np.diff(starts) < HEADERS) & (WEAKER * strengths[1:] < strengths[:-1])
    return np.delete(starts, 1 + np.flatnonzero(is_ht_training))


def confirm_starts(samples: Array, guesses: Array) -> tuple[Array, Array]:
    """Search near where other stations put each packet, with a lower threshold. Gives starts, and which are real."""
    starts, strengths = _locate(coarse_cfo(samples, guesses)[0], GUIDED_REACH, GUIDED_FALSE_STARTS)
    return starts, strengths > 0


def _candidates(samples: Array) -> tuple[Array, Array]:
    """Rough starts by the L-STF, and by the L-LTF where only that repeats."""
    blocks, antennas = len(samples) // BLOCK - 5, samples.shape[1]
    if blocks < 48:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    products, energies = np.empty((2, blocks), np.complex64), np.empty(blocks, np.float32)
    kernels.lag_sums(samples.reshape(-1), antennas, products, energies, scratch(np.complex64, 8, 2 * antennas))
    short, long = np.empty((2, blocks - 9), np.float32)
    kernels.coherence(products[0], energies, 9, 1, short)
    kernels.coherence(products[1], energies, 6, 4, long)
    # Differencing colours the noise, which adds half to the variance.
    by_short = _peaks(short, GATE * np.sqrt(1.5 / ((SHORT_END - BLOCK) * antennas)))
    by_long = _peaks(long, LONG_GATE)
    by_long = by_long[short[by_long - 1] < long[by_long] / 2] - SHORT_END // BLOCK  # the L-STF repeats at 64 too
    return BLOCK * by_short, BLOCK * by_long[~np.isin(by_long, by_short[:, None] + np.arange(-2, 3))]


def _peaks(values: Array, least: float) -> Array:
    peaks = np.flatnonzero(values[4:-4] > least) + 4
    for step in range(1, 5):
        peaks = peaks[(values[peaks] > values[peaks - step]) & (values[peaks] >= values[peaks + step])]
    return peaks


def _locate(corrected: CfoCorrected, reach: int, false_alarm: float) -> tuple[Array, Array]:
    """The channel's centre at each best match with both L-LTF symbols, and its strength: 0 if noise could give it."""
    size, rows = 2 * reach + 2 * FFT, np.arange(len(corrected.origins))
    profile, figures = np.empty((len(rows), size - FFT + 1), np.float32), np.empty((len(rows), 2), np.float32)
    repeats = np.empty((len(rows), size - 2 * FFT + 1), np.complex64)
    given = *corrected.cuts_at(LONG_START - reach, size), *plan(size), _template(size)
    work = scratch(np.complex64, 4, 2 * size), scratch(np.float32, 2, size)
    kernels.match_training(*given, profile, repeats, figures, *work)
    antennas = np.maximum(figures[:, 0], 1).astype(int)
    effective = _effective_antennas(figures[:, 1], corrected.samples.shape[1])
    terms = np.rint(TAPS * np.minimum(effective, antennas)).astype(int)
    each = _summed_taps(profile)
    first, second = each[:, :-FFT], each[:, FFT:]
    both = abs(_summed_taps(repeats))
    both *= np.maximum(first, second) < IMBALANCE * np.minimum(first, second)
    best = both.argmax(axis=1)
    near = (best[:, None] + np.arange(-3, TAPS + 3)).clip(0, 2 * reach)
    taps = profile[rows[:, None], near] + profile[rows[:, None], near + FFT]
    weights = np.maximum(taps - 3 * antennas[:, None], 1e-9)
    centres = np.rint((weights * near).sum(axis=1) / weights.sum(axis=1)).astype(np.int64)
    strengths = both[rows, best]
    least = TAPS * antennas * np.array([_threshold(count, false_alarm) / count for count in terms.tolist()])
    return corrected.origins - reach + centres, strengths * (strengths > least)


def _effective_antennas(similarity: Array, antennas: int) -> Array:
    """The number of independent antennas. Amid a strong packet's data they all hear the same signal."""
    alike, band = similarity / max(min(antennas, kernels.MOST_COMPARED) - 1, 1), kernels.BAND
    return antennas / (1 + (antennas - 1) * ((band * alike - 1) / (band - 1)).clip(0, 1))


def _summed_taps(values: Array) -> Array:
    pairs = values[:, :-1] + values[:, 1:]
    return pairs[:, :-2] + pairs[:, 2:]


@cache
def _template(size: int) -> Array:
    spectrum = np.zeros(FFT, complex)
    spectrum[LEGACY.bins] = LEGACY.training
    symbol = np.fft.ifft(spectrum)
    return (np.fft.fft(symbol / np.linalg.norm(symbol), size).conj() / size).astype(np.complex64)


@cache
def _threshold(terms: int, false_alarm: float) -> float:
    """The size that a sum of products of unit Gaussians passes with this probability.

    The terms are not independent, since only 52 of the 64 tones are used.
    """
    spread = FFT / len(LEGACY.bins)
    order = terms / spread
    if order > 100:  # the sum is Gaussian by then, and the Bessel function overflows
        return float(1.03 * spread * np.sqrt(-order * np.log(false_alarm)))

    sizes = np.geomspace(1, 100, 1000)
    tails = np.log(2 * special.kve(order, 2 * sizes)) - 2 * sizes + order * np.log(sizes) - special.gammaln(order)
    return float(spread * np.interp(-np.log(false_alarm), -tails, sizes))
