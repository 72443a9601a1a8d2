"""A station's sampling frequency offset, from the phase slope across tones that grows through a burst."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.ofdm.cfo import SpectralLines
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.preamble import peak
from dsisd.waveforms.ofdm.timing import MOST_CLOCK_ERROR

BLOCKS = 16  # blocks that the symbols are summed into, to keep the search small
LONGEST_BLOCK = 16  # in symbols, so that a line's phase moves little within a block
EVIDENCE = 8.0  # the log-likelihood that a clock error must gain before it is believed
LEAST_GAIN = 5e-4  # a smaller share of the lines' power does no harm, and may come of the search's own grid


def clock_error(lines: SpectralLines, ofdm: Ofdm) -> float:
    """δ, where each symbol lasts 1 + δ times its samples; or 0 if the lines do not show one.

    Tone k's line lies at ε − kδ tone spacings. The estimate is the peak, over both, of the summed periodograms.
    """
    tones, antennas, symbols = lines.series.shape
    if symbols < 4 or np.ptp(lines.bins) == 0:
        return 0.0
    block = min(-(-symbols // BLOCKS), LONGEST_BLOCK)
    blocks = symbols // block
    series = lines.series[..., : blocks * block].reshape(tones, antennas, blocks, block).sum(axis=3)
    lags = np.fft.ifft(squared(np.fft.fft(series, 2 * blocks)).sum(axis=1))[:, :blocks]
    # Radians for each unit of δ, (tones, lags).
    radians = 2 * np.pi * lines.power * (1 + ofdm.prefix / ofdm.fft) * block * np.outer(lines.bins, np.arange(blocks))
    steps = max(int(np.ceil(MOST_CLOCK_ERROR * np.ptp(radians[:, -1]) / (np.pi / 2))), 2)
    errors = np.linspace(-MOST_CLOCK_ERROR, MOST_CLOCK_ERROR, 2 * steps + 1)
    rough = errors[_line_powers(lags, radians, errors, oversampling=4).argmax()]
    errors = rough + (errors[1] - errors[0]) * np.linspace(-1, 1, 9)
    powers = _line_powers(lags, radians, np.append(errors, 0), oversampling=64)

    total, line = lags[:, 0].real.sum(), powers.max()
    if total == 0:
        return 0.0
    noise = max(total - line, 1e-9 * total) / (tones * antennas * (blocks - 1))
    share = max(1 - tones * antennas * noise / line, 0)  # s/(1 + s), for a line's SNR s
    if share * (line - powers[-1]) < max(EVIDENCE * noise, LEAST_GAIN * line):
        return 0.0
    return float(errors[0] + (errors[1] - errors[0]) * peak(powers[:-1]))


def _line_powers(lags: Array, radians: Array, errors: Array, oversampling: int) -> Array:
    """For each clock error, the highest point of the summed periodograms once it is undone."""
    angles = np.multiply.outer(errors.astype(np.float32), radians.astype(np.float32))
    undone = np.einsum("ekl,kl->el", np.cos(angles) + 1j * np.sin(angles), lags)
    return np.fft.hfft(undone, oversampling * lags.shape[1]).max(axis=1) / lags.shape[1]
