"""Finds the burst in a frame of (antennas, time), and its tones at a coarse carrier frequency offset (CFO)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, phasors, squared
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.ofdm import kernels
from dsisd.waveforms.ofdm.cfo import Cfo, coarse_cfo
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.preamble import Preamble
from dsisd.waveforms.ofdm.shift import MOST_TONES, match_pilots
from dsisd.waveforms.ofdm.timing import Autocorrelation, find_start, lead, most_slip

DC_EVIDENCE = 12.0  # a mean this many times its own variance is no accident of the data
CLEAR_EVIDENCE = 20.0  # the log-likelihood by which an unusual reading of a frame must beat the usual one


@dataclass(frozen=True, eq=False)
class Burst:
    samples: Array  # the frame, less the receiver's DC
    start: int
    evidence: float  # for that start, as a log-likelihood
    early: Array  # (symbols,): how many samples early each window opens
    offset: Cfo  # from the cyclic prefixes and the pilots alone
    tones: Array  # (tones, antennas, symbols), at that offset


class Centred(NamedTuple):
    """A frame divided by its largest magnitude, with each antenna's mean then taken out."""

    samples: Array
    mean: Array
    scale: float  # 0 for silence, and NaN unless all samples are finite

    @classmethod
    def of(cls, samples: Array) -> "Centred":
        samples = np.ascontiguousarray(samples, np.complex64)
        means, largest = np.empty(len(samples), complex), np.empty(1)
        kernels.measure(samples, means, largest)
        scale = math.sqrt(largest[0]) if np.isfinite(means).all() else math.nan
        if not scale > 1e-37:
            return cls(samples, means[:, None], 0 * scale)
        mean, scaled = (means[:, None] / scale).astype(np.complex64), samples.view(np.float32) * (1 / scale)
        return cls(np.subtract(scaled.view(np.complex64), mean, out=scaled.view(np.complex64)), mean, scale)


def find_burst(frame: Centred, preamble: Preamble) -> Burst | None:
    """The likeliest burst, if it is whole and no accident of noise."""
    ofdm, (samples, mean, scale) = preamble.ofdm, frame
    if samples.shape[1] < max(ofdm.length - ofdm.windows.min() - _leeway(ofdm), ofdm.fft + ofdm.prefix + 1):
        return None
    if not scale > 0 or np.vdot(samples, samples).real < 1e-12 * samples.size:
        return None
    guess = match_pilots(samples, preamble).offset
    moved = _burst_near(guess, samples, mean, preamble) if guess else None
    if moved and abs(guess) < 1:
        return moved
    # Some pilots look much like themselves a few tones away, so a far offset must beat a near one.
    near = _burst_near(0.0, samples, mean, preamble)
    return moved if moved and (near is None or moved.evidence > near.evidence + CLEAR_EVIDENCE) else near


def _leeway(ofdm: Ofdm) -> int:
    """The samples by which a window may lie outside the frame unharmed, since the start is uncertain."""
    return max(ofdm.prefix // 4, 1) + most_slip(ofdm)


def _burst_near(guess: float, samples: Array, mean: Array, preamble: Preamble) -> Burst | None:
    """The burst whose CFO is within half a tone of `guess`, in samples that have lost their `mean`."""
    ofdm, time = preamble.ofdm, samples.shape[1]
    corrected = Autocorrelation.of(
        samples * _cfo_correction(guess, np.arange(time), ofdm) if guess else samples, ofdm.fft
    )
    start, evidence = find_start(corrected, preamble)
    if start + ofdm.windows.min() < -_leeway(ofdm) or start + ofdm.length > time + _leeway(ofdm):
        return None

    rest, deviation = coarse_cfo(corrected, preamble, start)
    offset = guess + rest
    early = np.minimum(lead(corrected, ofdm, start, rest), preamble.room)
    if not _dc_falls_on_null(offset, preamble):
        samples = samples + (mean - _dc(samples, mean, start, ofdm))
    tones = burst_tones(samples, preamble, start + ofdm.windows, early, offset)
    tried = time * (4 * MOST_TONES if guess else 1)
    if not preamble.is_present(tones[..., : len(ofdm.pilot_starts)], starts_tried=tried):
        return None
    return Burst(samples, start, evidence, early, Cfo(offset, deviation), tones)


def burst_tones(samples: Array, preamble: Preamble, nominal: Array, early: Array, offset: float) -> Array:
    """Tones (tones, antennas, symbols), from windows that open `early` for their fractional `nominal` starts."""
    windows = np.minimum(np.maximum(np.rint(nominal - early), 0), samples.shape[1] - preamble.ofdm.fft).astype(np.int64)
    return _aligned(_tones(samples, windows, offset, preamble), nominal - windows, preamble)


def _dc_falls_on_null(offset: float, preamble: Preamble) -> bool:
    return preamble.dc_is_null and abs(offset) <= 0.6


def _dc(samples: Array, mean: Array, start: int, ofdm: Ofdm) -> Array:
    """The receiver's DC, where it falls on a tone in use, so that the frame's `mean` holds that tone's symbols too."""
    silence = np.delete(samples, slice(max(start - ofdm.prefix, 0), start + ofdm.length + ofdm.prefix), axis=1)
    if silence.shape[1] >= ofdm.fft:
        return mean + silence.mean(axis=1, keepdims=True)
    variance = squared(samples).mean(axis=1, keepdims=True) / samples.shape[1]
    return np.where(squared(mean) > DC_EVIDENCE * variance * (ofdm.fft + ofdm.prefix) / len(ofdm.tones), mean, 0)


def _cfo_correction(offset: float, times: Array, ofdm: Ofdm) -> Array:
    return phasors(-offset / ofdm.fft * times)


def _tones(samples: Array, windows: Array, offset: float, preamble: Preamble) -> Array:
    """The FFT of each window of y(t)·exp(−j2π ε t / fft), as (tones, antennas, symbols)."""
    ofdm = preamble.ofdm
    ramp = _cfo_correction(offset, np.arange(ofdm.fft), ofdm) / np.float32(math.sqrt(ofdm.fft))
    bins, leak = np.array(ofdm.tones, np.uint64), np.zeros(0, np.complex64)
    if _dc_falls_on_null(offset, preamble):
        # The frame's mean holds a little of the signal, which the offset would spread over the nearest tones.
        # The empty centre tone holds none, so fit the receiver's DC to that.
        spectrum = np.fft.fft(ramp)
        leak = spectrum[bins] / spectrum[0]
    tones = np.empty((len(bins), len(samples), len(windows)), np.complex64)
    phases, work = _cfo_correction(offset, windows - windows[0], ofdm), scratch(np.complex64, 2 * ofdm.fft)
    kernels.window_tones(samples, windows, ramp, phases, leak, bins, *plan(ofdm.fft), tones, work)
    return tones


def _aligned(tones: Array, early: Array, preamble: Preamble) -> Array:
    """Takes out the ramp across tones from opening each window `early` samples, and from the strongest path's delay."""
    cycles = preamble.bins[:, None, None] / preamble.ofdm.fft
    pilots = len(preamble.ofdm.pilot_starts)
    delay = preamble.delay(tones[..., :pilots] * phasors(cycles * early[:pilots]))
    tones *= phasors(cycles * (early + delay))
    return tones
