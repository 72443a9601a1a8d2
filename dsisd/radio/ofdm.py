"""A station's OFDM front end: from time samples to tones."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Model, Ofdm
from dsisd.radio.carrier import coarse_offset, residual_offset
from dsisd.radio.preamble import Preamble
from dsisd.radio.timing import find_start, lead

DC_EVIDENCE = 12.0  # a mean this many times its own variance is no accident of the data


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
    ofdm, time = preamble.ofdm, samples.shape[1]
    pilots = len(ofdm.pilot_starts)
    leeway = max(ofdm.prefix // 4, 1)  # the start is uncertain, and a window can move this far unharmed
    mean = samples.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)
    samples = samples - mean
    if time < max(ofdm.length - ofdm.windows.min() - leeway, ofdm.fft + ofdm.prefix + 1) or abs(samples).max() < 1e-6:
        return None
    start = find_start(samples, preamble)
    if start + ofdm.windows.min() < -leeway or start + ofdm.length > time + leeway:
        return None

    offset, deviation = coarse_offset(samples, preamble, start)
    early = np.minimum(lead(samples, ofdm, start, offset), preamble.room)
    windows = (start + ofdm.windows - early).clip(0, time - ofdm.fft)
    early = start + ofdm.windows - windows
    if not preamble.dc_is_null:
        samples += np.where(_is_dc(mean, samples, ofdm), 0, mean)

    rough = _aligned(_tones(samples, windows, offset, preamble), early, preamble)
    if not preamble.is_present(rough[..., :pilots], starts_tried=time):
        return None
    offset += residual_offset(rough[..., pilots:], ofdm, real_symbols, deviation)
    return _aligned(_tones(samples, windows, offset, preamble), early, preamble)


def _is_dc(mean: Array, samples: Array, ofdm: Ofdm) -> Array:
    """Whether each antenna's mean is more than the symbols on the centre tone would give by chance."""
    variance = squared(samples).mean(axis=1, keepdims=True) / samples.shape[1]
    return squared(mean) > DC_EVIDENCE * variance * (ofdm.fft + ofdm.prefix) / len(ofdm.tones)


def _tones(samples: Array, windows: Array, offset: float, preamble: Preamble) -> Array:
    """The FFT of each window of y(t)·exp(−j2π ε t / fft), as (tones, antennas, symbols)."""
    ofdm = preamble.ofdm
    within = np.arange(ofdm.fft)
    turning = np.outer(*(np.exp(-2j * np.pi * offset * t / ofdm.fft) for t in (windows - windows[0], within)))
    turning = turning.astype(np.complex64)
    blocks = samples.take(windows[:, None] + within, axis=1) * turning
    if preamble.dc_is_null:
        # The frame's mean holds a little of the signal, which the offset would spread over the nearest tones.
        # The empty centre tone holds none, so fit the receiver's DC to that.
        signature = turning.sum(axis=1)
        blocks -= (blocks.sum(axis=2) @ signature.conj() / squared(signature).sum())[:, None, None] * turning
    return np.fft.fft(blocks, norm="ortho").transpose(2, 0, 1)[list(ofdm.tones)]


def _aligned(tones: Array, early: Array, preamble: Preamble) -> Array:
    """Without the ramp across tones from opening each window `early` samples, or from the strongest path's delay."""
    turns = preamble.bins[:, None, None] / preamble.ofdm.fft
    pilots = len(preamble.ofdm.pilot_starts)
    delay = preamble.delay(tones[..., :pilots] * np.exp(2j * np.pi * turns * early[:pilots]))
    return tones * np.exp(2j * np.pi * turns * (early + delay)).astype(np.complex64)
