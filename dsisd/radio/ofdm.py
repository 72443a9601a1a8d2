"""A station's OFDM front end: from time samples to tones."""

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.radio.burst import burst_tones, find_burst
from dsisd.radio.carrier import residual_offset
from dsisd.radio.preamble import Preamble


def demodulate(time_samples: Array, model: Model) -> Array:
    """(frames, antennas, time) to complex64 (frames, tones, antennas, pilot symbols + data symbols).

    Tones are in the order of `Ofdm.tones`, from a unitary FFT, in the samples' unit. The carrier offset and the
    strongest path's delay are taken out, which leaves the channel with one unknown phase. A frame with no whole
    burst gives exact zeros, and one with NaN or infinite samples gives NaN. No frame affects another.
    """
    ofdm = model.ofdm
    assert ofdm is not None and model.pilots is not None
    preamble = Preamble(ofdm, model.pilots)
    frames, antennas, _ = time_samples.shape
    tones = np.zeros((frames, len(ofdm.tones), antennas, len(ofdm.windows)), np.complex64)
    for frame, samples in enumerate(time_samples):
        scale = float(abs(samples).max(initial=0))
        if not np.isfinite(scale):
            tones[frame] = np.nan
        elif scale > 0:
            burst = _frame((samples / scale).astype(np.complex64), preamble, model.modulation == "bpsk")
            if burst is not None:
                tones[frame] = burst * scale
    return tones


def _frame(samples: Array, preamble: Preamble, real_symbols: bool) -> Array | None:
    ofdm, burst = preamble.ofdm, find_burst(samples, preamble)
    if burst is None:
        return None
    data = burst.tones[..., len(ofdm.pilot_starts) :]
    offset = burst.offset.value + residual_offset(data, ofdm, real_symbols, burst.offset.deviation)
    return burst_tones(burst.samples, preamble, burst.start + ofdm.windows, burst.early, offset)
