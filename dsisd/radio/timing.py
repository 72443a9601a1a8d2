"""Where a burst starts in one frame of samples, (antennas, time), and where its FFT windows should open."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Ofdm
from dsisd.radio.preamble import Preamble

# The two kinds of evidence are weighed as log-likelihoods for a weak burst, where the weighing matters.
PILOT_WEIGHT = 2 / 3  # s/(1 + s), for a matched filter's SNR s
PREFIX_COHERENCE = 0.25
FLOOR = 1e-6  # of the mean power, so that exact silence divides safely
MOST_CLOCK_ERROR = 120e-6


def find_start(samples: Array, preamble: Preamble) -> tuple[int, float]:
    """The likeliest start, and its log-likelihood. Part of the burst may be outside the frame, or there may be none."""
    earliest, score = start_scores(samples, preamble)
    return earliest + int(score.argmax()), float(score.max())


def start_scores(samples: Array, preamble: Preamble) -> tuple[int, Array]:
    """The earliest start that is tried, and the log-likelihood of each from there on.

    Pilots alone are ambiguous where antennas send the same one in turn, or one antenna is faint. Prefixes alone
    repeat with every symbol. Together they have one peak.
    """
    ofdm, time = preamble.ofdm, samples.shape[1]
    earliest = -max(ofdm.pilot_starts)
    count = time - earliest
    power = squared(samples)
    score = np.zeros(count)
    if ofdm.prefix and ofdm.data_symbols:
        score += 2 * len(samples) * ofdm.prefix * PREFIX_COHERENCE * _prefixes(samples, power, ofdm, earliest, count)
    spectrum = np.fft.fft(samples, _fast_length(time), norm="ortho")  # NumPy's default norm is slower in complex64
    energy = (_running_sum(power, ofdm.fft) + ofdm.fft * FLOOR * power.mean()).astype(np.float32)
    for waveforms, windows in preamble.shapes:
        matched = np.zeros_like(energy)
        for response in np.fft.fft(waveforms.astype(np.complex64), spectrum.shape[1]).conj():
            matched += squared(np.fft.ifft(spectrum * response, norm="ortho")[:, : energy.shape[1]])
        # The log-likelihood ratio of a window with an unknown noise level, less its mean under noise.
        evidence = (-ofdm.fft * np.log(np.maximum(1 - matched / energy, 1e-3)) - len(waveforms)).sum(axis=0)
        if slip := most_slip(ofdm):
            # In a long burst the prefixes give the middle's timing, and a clock error moves the pilots from that.
            evidence = np.max([_excerpt(evidence, shift, len(evidence)) for shift in range(-slip, slip + 1)], axis=0)
        for window in windows:
            score += PILOT_WEIGHT * _excerpt(evidence, earliest + window, count)
    return earliest, score


def most_slip(ofdm: Ofdm) -> int:
    """How many whole samples a clock can move either end of a burst against its middle, and still be followed."""
    return min(int(MOST_CLOCK_ERROR * ofdm.length / 2), ofdm.prefix // 2)


def prefix_starts(ofdm: Ofdm) -> Array:
    return ofdm.windows[len(ofdm.pilot_starts) :] - ofdm.prefix


def lead(samples: Array, ofdm: Ofdm, start: int, offset: float) -> int:
    """How many samples early to open each window: in the middle of the part of the prefix that no echo spoils.

    There, a sample differs from the one `fft` later only by noise and by the carrier `offset`, in tone spacings.
    """
    reach = ofdm.prefix // 4
    if reach == 0 or ofdm.data_symbols == 0:
        return ofdm.prefix // 2
    early, late = pairs(samples, start + prefix_starts(ofdm)[:, None] + np.arange(-reach, ofdm.prefix + reach), ofdm)
    mismatch = squared(late - early * np.exp(2j * np.pi * offset)).mean(axis=(0, 1)) + FLOOR * squared(samples).mean()
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    level = np.convolve(np.log(mismatch), kernel / kernel.sum(), "valid")
    leads = ofdm.prefix - np.arange(ofdm.prefix)
    off_centre = abs(leads / ofdm.prefix - 0.5)
    # Differences that the noise in this average could explain are settled in favour of the middle.
    cost = level + 4 * off_centre / np.sqrt(len(samples) * ofdm.data_symbols)
    return int(leads[np.where(off_centre < 0.45, cost, np.inf).argmin()])


def pairs(samples: Array, times: Array, ofdm: Ofdm) -> tuple[Array, Array]:
    """The samples at `times` and one FFT length later, each (antennas, *times.shape)."""
    times = times.clip(0, samples.shape[1] - ofdm.fft - 1)
    return samples.take(times, axis=1), samples.take(times + ofdm.fft, axis=1)


def _prefixes(samples: Array, power: Array, ofdm: Ofdm, earliest: int, count: int) -> Array:
    """For each start, the size of the sum over data symbols of each prefix's coherence with its symbol's end."""
    period = ofdm.fft + ofdm.prefix
    time = samples.shape[1]
    products = _excerpt((samples[:, ofdm.fft :] * samples[:, : -ofdm.fft].conj()).sum(axis=0), 0, time)
    inside = _running_sum(products, ofdm.prefix)[: max(time - period + 1, 0)]
    # A steady tone correlates at every sample, and a prefix only at its own.
    contrast = inside / ofdm.prefix - (_running_sum(products, period) - inside) / ofdm.fft
    total = power.sum(axis=0)
    level = _running_sum(total, period) / period
    # The products reach one FFT length past the symbol. Just before a clean burst, that is where their size is.
    level = np.maximum(level, _excerpt(level, ofdm.fft, len(level)))
    coherence = contrast / (level + FLOOR * total.mean())
    rows = -(-count // period) + ofdm.data_symbols
    by_symbol = _excerpt(coherence, earliest + ofdm.data_start, rows * period).reshape(rows, period)
    return abs(_running_sum(by_symbol.T, ofdm.data_symbols).T.ravel()[:count])


def _running_sum(values: Array, width: int) -> Array:
    """Sums of `width` neighbours along the last axis, in double precision."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1), np.result_type(values.dtype, float))
    np.cumsum(values, axis=-1, dtype=sums.dtype, out=sums[..., 1:])
    return sums[..., width:] - sums[..., :-width]


def _excerpt(values: Array, first: int, count: int) -> Array:
    """values[first : first + count], with zeros beyond both ends."""
    excerpt = np.zeros(count, values.dtype)
    part = values[max(first, 0) : max(first + count, 0)]
    excerpt[max(-first, 0) :][: len(part)] = part
    return excerpt


def _fast_length(least: int) -> int:
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))
