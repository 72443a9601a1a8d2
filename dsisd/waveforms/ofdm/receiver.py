"""The [ofdm] receive chain at a station, from time samples to tones.

1. `burst.find_burst` times the burst by its cyclic prefixes and pilots, removes DC, and estimates the carrier
   frequency offset (CFO).
2. `clock.clock_error` measures the sampling frequency offset.
3. `cfo.residual_cfo` refines the CFO.
4. `burst.burst_tones` corrects both, and takes each symbol's FFT.

The method then estimates the channel and detects the symbols, as it does for any frame of symbols.
"""

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.waveforms.ofdm.burst import Centred, burst_tones, find_burst
from dsisd.waveforms.ofdm.cfo import residual_cfo, steady_lines
from dsisd.waveforms.ofdm.clock import clock_error
from dsisd.waveforms.ofdm.preamble import Preamble, preamble_of


def demodulate(time_samples: Array, model: Model) -> Array:
    """(frames, antennas, time) to complex64 (frames, tones, antennas, pilot symbols + data symbols).

    Tones are in the order of `Ofdm.tones`, from a unitary FFT, in the samples' unit. The carrier offset, the
    sample clock's error and the strongest path's delay are taken out, which leaves the channel with one unknown phase.
    A frame with no whole burst gives exact zeros, and one with NaN or infinite samples gives NaN. No frame affects
    another.
    """
    preamble = preamble_of(model)
    ofdm = preamble.ofdm
    frames, antennas, _ = time_samples.shape
    tones = np.zeros((frames, len(ofdm.tones), antennas, len(ofdm.windows)), np.complex64)
    for number, frame in enumerate(map(Centred.of, time_samples)):
        if np.isnan(frame.scale):
            tones[number] = np.nan
        elif (burst := _frame(frame, preamble, model.modulation == "bpsk")) is not None:
            np.multiply(burst, np.float32(frame.scale), out=tones[number])
    return tones


def _frame(frame: Centred, preamble: Preamble, real_symbols: bool) -> Array | None:
    ofdm, burst = preamble.ofdm, find_burst(frame, preamble)
    if burst is None:
        return None
    nominal, (offset, deviation) = burst.start + ofdm.windows, burst.offset
    lines = steady_lines(burst.tones, preamble, real_symbols)
    if clock := clock_error(lines, ofdm):
        # The prefixes placed the windows, so those in the middle of the data are right already.
        nominal = nominal + clock * (ofdm.windows - (ofdm.data_start + ofdm.length) / 2)
        lines = steady_lines(burst_tones(burst.samples, preamble, nominal, burst.early, offset), preamble, real_symbols)
    return burst_tones(burst.samples, preamble, nominal, burst.early, offset + residual_cfo(lines, ofdm, deviation))
