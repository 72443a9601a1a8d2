"""The burst in one frame of samples, (antennas, time), and its tones as far as the pilots and prefixes fix them."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Ofdm
from dsisd.radio.carrier import Offset, coarse_offset
from dsisd.radio.preamble import Preamble
from dsisd.radio.shift import MOST_TONES, match_pilots
from dsisd.radio.timing import find_start, lead, most_slip

DC_EVIDENCE = 12.0  # a mean this many times its own variance is no accident of the data
CLEAR_EVIDENCE = 20.0  # the log-likelihood by which an unusual reading of a frame must beat the usual one


@dataclass(frozen=True, eq=False)
class Burst:
    samples: Array  # the frame, less the receiver's DC
    start: int
    evidence: float  # for that start, as a log-likelihood
    early: Array  # (symbols,): how many samples early each window opens
    offset: Offset  # coarse
    tones: Array  # (tones, antennas, symbols), at that offset


def find_burst(samples: Array, preamble: Preamble) -> Burst | None:
    """The likeliest burst, if it is whole and no accident of noise. `samples` is complex64, and at most about 1."""
    ofdm = preamble.ofdm
    if samples.shape[1] < max(ofdm.length - ofdm.windows.min() - _leeway(ofdm), ofdm.fft + ofdm.prefix + 1):
        return None
    mean = samples.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)
    samples = samples - mean
    if abs(samples).max() < 1e-6:
        return None
    guess = match_pilots(samples, preamble).offset
    moved = _burst_near(guess, samples, mean, preamble) if guess else None
    if moved and abs(guess) < 1:
        return moved
    # Some pilots look much like themselves a few tones away, so a far offset must beat a near one.
    near = _burst_near(0.0, samples, mean, preamble)
    return moved if moved and (near is None or moved.evidence > near.evidence + CLEAR_EVIDENCE) else near


def _leeway(ofdm: Ofdm) -> int:
    """The start is uncertain, and a window can move this far unharmed."""
    return max(ofdm.prefix // 4, 1) + most_slip(ofdm)


def _burst_near(guess: float, samples: Array, mean: Array, preamble: Preamble) -> Burst | None:
    """The burst whose carrier offset is within half a tone of `guess`, in samples that have lost their `mean`."""
    ofdm, time = preamble.ofdm, samples.shape[1]
    turned = samples * _turning(guess, np.arange(time), ofdm) if guess else samples
    start, evidence = find_start(turned, preamble)
    if start + ofdm.windows.min() < -_leeway(ofdm) or start + ofdm.length > time + _leeway(ofdm):
        return None

    rest, deviation = coarse_offset(turned, preamble, start)
    offset = guess + rest
    early = np.minimum(lead(turned, ofdm, start, rest), preamble.room)
    if not _dc_falls_on_null(offset, preamble):
        samples = samples + (mean - _dc(samples, mean, start, ofdm))
    tones = burst_tones(samples, preamble, start + ofdm.windows, early, offset)
    tried = time * (4 * MOST_TONES if guess else 1)
    if not preamble.is_present(tones[..., : len(ofdm.pilot_starts)], starts_tried=tried):
        return None
    return Burst(samples, start, evidence, early, Offset(offset, deviation), tones)


def burst_tones(samples: Array, preamble: Preamble, places: Array, early: Array, offset: float) -> Array:
    """(tones, antennas, symbols), from windows that open `early` for their `places`, which need not be whole."""
    windows = np.round(places - early).astype(int).clip(0, samples.shape[1] - preamble.ofdm.fft)
    return _aligned(_tones(samples, windows, offset, preamble), places - windows, preamble)


def _dc_falls_on_null(offset: float, preamble: Preamble) -> bool:
    return preamble.dc_is_null and abs(offset) <= 0.6


def _dc(samples: Array, mean: Array, start: int, ofdm: Ofdm) -> Array:
    """The receiver's DC, where it falls on a tone in use, so that the frame's `mean` holds that tone's symbols too."""
    silence = np.delete(samples, slice(max(start - ofdm.prefix, 0), start + ofdm.length + ofdm.prefix), axis=1)
    if silence.shape[1] >= ofdm.fft:
        return mean + silence.mean(axis=1, keepdims=True)
    variance = squared(samples).mean(axis=1, keepdims=True) / samples.shape[1]
    return np.where(squared(mean) > DC_EVIDENCE * variance * (ofdm.fft + ofdm.prefix) / len(ofdm.tones), mean, 0)


def _turning(offset: float, times: Array, ofdm: Ofdm) -> Array:
    return np.exp(-2j * np.pi * offset * times / ofdm.fft).astype(np.complex64)


def _tones(samples: Array, windows: Array, offset: float, preamble: Preamble) -> Array:
    """The FFT of each window of y(t)·exp(−j2π ε t / fft), as (tones, antennas, symbols)."""
    ofdm = preamble.ofdm
    within = np.arange(ofdm.fft)
    turning = np.outer(_turning(offset, windows - windows[0], ofdm), _turning(offset, within, ofdm))
    blocks = samples.take(windows[:, None] + within, axis=1) * turning
    if _dc_falls_on_null(offset, preamble):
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
