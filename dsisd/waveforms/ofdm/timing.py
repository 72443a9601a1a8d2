"""Where a burst starts in one frame of samples, (antennas, time), and where its FFT windows should open."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.ofdm import kernels
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.preamble import Preamble

# The two kinds of evidence are weighed as log-likelihoods for a weak burst, where the weighing matters.
PILOT_WEIGHT = 2 / 3  # s/(1 + s), for a matched filter's SNR s
PREFIX_COHERENCE = 0.25
FLOOR = 1e-6  # a share of the mean power, so that exact silence divides safely
MOST_CLOCK_ERROR = 120e-6


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """Samples with the sums that show cyclic prefixes: Σ y(t + fft)·y(t)* and Σ |y(t)|² over the antennas."""

    samples: Array
    fft: int
    products: Array
    power: Array
    floor: float

    @classmethod
    def of(cls, samples: Array, fft: int) -> "Autocorrelation":
        samples, time = np.ascontiguousarray(samples, np.complex64), samples.shape[1]
        products, power = np.empty(time, complex), np.empty(time)
        kernels.autocorrelate(samples, fft, products, power)
        return cls(samples, fft, products, power, FLOOR * float(power.sum()) / time)

    def pairs(self, times: Array) -> tuple[Array, Array, Array]:
        """The products, and the power at `times` and one FFT length later, each summed over the first axis."""
        times = np.minimum(np.maximum(times, 0), len(self.power) - self.fft - 1)
        return self.products[times].sum(axis=0), self.power[times].sum(axis=0), self.power[times + self.fft].sum(axis=0)


def mismatch(products: Array, early: Array, late: Array, angle: float) -> Array:
    """Σ |y(t + fft) − y(t)·exp(j·angle)|², from those sums."""
    return np.maximum(early + late - 2 * (products * np.exp(-1j * angle)).real, 0)


def find_start(correlation: Autocorrelation, preamble: Preamble) -> tuple[int, float]:
    """The likeliest start, and its log-likelihood. Part of the burst may be outside the frame, or there may be none."""
    earliest, score = start_scores(correlation, preamble)
    best = int(score.argmax())
    return earliest + best, float(score[best])


def start_scores(correlation: Autocorrelation, preamble: Preamble) -> tuple[int, Array]:
    """The earliest start that is tried, and the log-likelihood of each from there on.

    Pilots alone are ambiguous where antennas send the same one in turn, or one antenna is faint. Prefixes alone
    repeat with every symbol. Together they have one peak.
    """
    ofdm, (antennas, time) = preamble.ofdm, correlation.samples.shape
    earliest = -max(ofdm.pilot_starts)
    score = np.zeros(time - earliest)
    if ofdm.prefix and ofdm.data_symbols:
        work = np.empty(time + 1, complex), np.empty(time + 1)
        onward = np.empty(len(score) + ofdm.data_symbols * (ofdm.fft + ofdm.prefix), complex)
        layout = ofdm.fft, ofdm.prefix, correlation.floor, earliest + ofdm.data_start, ofdm.data_symbols
        kernels.prefix_coherence(correlation.products, correlation.power, *layout, *work, onward, score)
        score *= 2 * antennas * ofdm.prefix * PREFIX_COHERENCE
    for responses, (_, windows) in zip(_responses(preamble), preamble.shapes, strict=True):
        # The log-likelihood ratio of a window with an unknown noise level, less its mean under noise.
        evidence = -ofdm.fft * _log_unmatched(correlation, responses) - antennas * len(responses)
        if slip := most_slip(ofdm):
            # In a long burst the prefixes give the middle's timing, and a clock error moves the pilots from that.
            padded = np.pad(evidence, slip)
            evidence = np.max([padded[shift:][: len(evidence)] for shift in range(2 * slip + 1)], axis=0)
        evidence = PILOT_WEIGHT * evidence.astype(float)
        for window in windows:
            score[-earliest - window :][: len(evidence)] += evidence
    return earliest, score


@lru_cache(maxsize=1)
def _responses(preamble: Preamble) -> list[Array]:
    """Each shape's waveforms, as spectra over a block of a few windows."""
    size = 1 << (3 * preamble.ofdm.fft).bit_length()
    return [(np.fft.fft(waveforms, size) / size).astype(np.complex64, order="C") for waveforms, _ in preamble.shapes]


def _log_unmatched(correlation: Autocorrelation, responses: Array) -> Array:
    """For each whole window, the sum over the antennas of the log of the share that the waveforms do not match."""
    samples, size = correlation.samples, responses.shape[1]
    (antennas, time), each = samples.shape, size - correlation.fft + 1
    if time < size:
        samples = np.pad(samples, ((0, 0), (0, size - time)))
    # The last block ends with the samples, and so overlaps the one before.
    starts = np.append(np.arange(0, samples.shape[1] - size, each), samples.shape[1] - size)
    left = np.empty((-(-antennas // kernels.ANTENNAS_IN_PRODUCT), len(starts), each), np.float32)
    work = scratch(np.complex64, 2 * size), scratch(np.complex64, 2 * size), scratch(np.float32, 3, size)
    floor = correlation.fft * correlation.floor / antennas
    kernels.unmatched(samples, starts, responses, correlation.fft, floor, *plan(size), left, *work)
    logs = np.log(left).sum(axis=0)
    return np.concatenate([logs[:-1].ravel()[: starts[-1]], logs[-1]])[: max(time - correlation.fft + 1, 0)]


def most_slip(ofdm: Ofdm) -> int:
    """How many whole samples a clock can move either end of a burst against its middle, and still be followed."""
    return min(int(MOST_CLOCK_ERROR * ofdm.length / 2), ofdm.prefix // 2)


def prefix_starts(ofdm: Ofdm) -> Array:
    return ofdm.windows[len(ofdm.pilot_starts) :] - ofdm.prefix


def lead(correlation: Autocorrelation, ofdm: Ofdm, start: int, offset: float) -> int:
    """How many samples early to open each window: in the middle of the part of the prefix that no echo spoils.

    There, a sample differs from the one `fft` later only by noise and by the carrier `offset`, in tone spacings.
    """
    reach = ofdm.prefix // 4
    if reach == 0 or ofdm.data_symbols == 0:
        return ofdm.prefix // 2
    sums = correlation.pairs(start + prefix_starts(ofdm)[:, None] + np.arange(-reach, ofdm.prefix + reach))
    apart = mismatch(*sums, 2 * np.pi * offset) + ofdm.data_symbols * correlation.floor
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    level = np.convolve(np.log(apart), kernel / kernel.sum(), "valid")
    leads = ofdm.prefix - np.arange(ofdm.prefix)
    off_centre = abs(leads / ofdm.prefix - 0.5)
    # Differences that the noise in this average could explain are settled in favour of the middle.
    cost = level + 4 * off_centre / np.sqrt(len(correlation.samples) * ofdm.data_symbols)
    return int(leads[np.where(off_centre < 0.45, cost, np.inf).argmin()])
