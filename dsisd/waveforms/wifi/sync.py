"""Packet detection and timing. The L-STF's repeats pick candidates cheaply, and a match with the L-LTF decides."""

from functools import cache

import numpy as np
from scipy import special

from dsisd.arrays import Array
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.wifi import kernels
from dsisd.waveforms.wifi.cfo import CfoCorrected, coarse_cfo
from dsisd.waveforms.wifi.standard import FFT, LEGACY, LONG_START, SHORT_END

BLOCK = 16  # the short training's period
GATE = 2.3  # times the rms of the short training's coherence under noise
LONG_GATE = 0.55  # the long training's coherence that makes up for a short one that is cut off, or spoiled by an AGC
TAPS = 4  # over which a channel's echoes are gathered
REACH, GUIDED_REACH = 64, 32  # how far from a guess a start is sought
FALSE_STARTS, GUIDED_FALSE_STARTS = 2e-6, 2e-3  # the chance at each sample tried
HEADERS, OUTDONE = 640, 3.0  # within so many samples of a start, one so much weaker is its HT training
IMBALANCE = 4.0  # HT's single training symbol must not pass for the two that open a packet


def find_starts(samples: Array) -> Array:
    """Ascending indices into (time, antennas). None is within 256 samples of its start or 512 of its end."""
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
    return np.delete(
        starts, 1 + np.flatnonzero((np.diff(starts) < HEADERS) & (OUTDONE * strengths[1:] < strengths[:-1]))
    )


def confirm_starts(samples: Array, guesses: Array) -> tuple[Array, Array]:
    """Near where other stations' clocks put a packet, much less will do. Gives each start, and whether it is one."""
    starts, strengths = _locate(coarse_cfo(samples, guesses)[0], GUIDED_REACH, GUIDED_FALSE_STARTS)
    return starts, strengths > 0


def _candidates(samples: Array) -> tuple[Array, Array]:
    """Rough starts: by the short training, and by the long one where that alone repeats."""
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
    by_long = by_long[short[by_long - 1] < long[by_long] / 2] - SHORT_END // BLOCK  # the short one repeats at 64 too
    return BLOCK * by_short, BLOCK * by_long[~np.isin(by_long, by_short[:, None] + np.arange(-2, 3))]


def _peaks(values: Array, least: float) -> Array:
    peaks = np.flatnonzero(values[4:-4] > least) + 4
    for step in range(1, 5):
        peaks = peaks[(values[peaks] > values[peaks - step]) & (values[peaks] >= values[peaks + step])]
    return peaks


def _locate(corrected: CfoCorrected, reach: int, chance: float) -> tuple[Array, Array]:
    """The channel's centre at each best match with both long symbols, and its strength: 0 if noise could give it."""
    size, rows = 2 * reach + 2 * FFT, np.arange(len(corrected.origins))
    profile, figures = np.empty((len(rows), size - FFT + 1), np.float32), np.empty((len(rows), 2), np.float32)
    repeats = np.empty((len(rows), size - 2 * FFT + 1), np.complex64)
    given = *corrected.cuts_at(LONG_START - reach, size), *plan(size), _template(size)
    work = scratch(np.complex64, 4, 2 * size), scratch(np.float32, 2, size)
    kernels.match_training(*given, profile, repeats, figures, *work)
    antennas = np.maximum(figures[:, 0], 1).astype(int)
    terms = np.rint(TAPS * np.minimum(_independent(figures[:, 1], corrected.samples.shape[1]), antennas)).astype(int)
    each = _gathered(profile)
    first, second = each[:, :-FFT], each[:, FFT:]
    both = abs(_gathered(repeats))
    both *= np.maximum(first, second) < IMBALANCE * np.minimum(first, second)
    best = both.argmax(axis=1)
    near = (best[:, None] + np.arange(-3, TAPS + 3)).clip(0, 2 * reach)
    weights = np.maximum(
        profile[rows[:, None], near] + profile[rows[:, None], near + FFT] - 3 * antennas[:, None], 1e-9
    )
    centres = np.rint((weights * near).sum(axis=1) / weights.sum(axis=1)).astype(np.int64)
    strengths = both[rows, best]
    least = TAPS * antennas * np.array([_threshold(count, chance) / count for count in terms.tolist()])
    return corrected.origins - reach + centres, strengths * (strengths > least)


def _independent(likeness: Array, antennas: int) -> Array:
    """How many antennas these are worth. Amid a strong packet's data all hear, and so match, the same."""
    alike, band = likeness / max(min(antennas, kernels.MOST_COMPARED) - 1, 1), kernels.BAND
    return antennas / (1 + (antennas - 1) * ((band * alike - 1) / (band - 1)).clip(0, 1))


def _gathered(values: Array) -> Array:
    pairs = values[:, :-1] + values[:, 1:]
    return pairs[:, :-2] + pairs[:, 2:]


@cache
def _template(size: int) -> Array:
    spectrum = np.zeros(FFT, complex)
    spectrum[LEGACY.bins] = LEGACY.training
    symbol = np.fft.ifft(spectrum)
    return (np.fft.fft(symbol / np.linalg.norm(symbol), size).conj() / size).astype(np.complex64)


@cache
def _threshold(terms: int, chance: float) -> float:
    """For the size of a sum of products of unit Gaussians. With 52 of 64 tones, taps are not independent."""
    spread = FFT / len(LEGACY.bins)
    order = terms / spread
    if order > 100:  # the sum is Gaussian by then, and the Bessel function overflows
        return float(1.03 * spread * np.sqrt(-order * np.log(chance)))

    sizes = np.geomspace(1, 100, 1000)
    tails = np.log(2 * special.kve(order, 2 * sizes)) - 2 * sizes + order * np.log(sizes) - special.gammaln(order)
    return float(spread * np.interp(-np.log(chance), -tails, sizes))
