"""How many tones the pilots lie from their place, found before the burst's start or the channel is known.

The step from one tone to the next, Y(k + 1)·Y(k)*, keeps the pilots' pattern through any smooth channel and in any
window that holds most of a pilot symbol. So a few windows a symbol can be searched for it at every carrier offset.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsisd.arrays import Array, squared
from dsisd.radio.preamble import Preamble, gamma_surprise

MOST_TONES = 16  # either way
WIDEST_COMB = 8  # pilots may fill only every so many tones
FALSE_ALARM = 1e-3  # a false offset only costs time, since no burst is found there
CLEARLY_BETTER = 2.0


class Match(NamedTuple):
    offset: float  # in tone spacings, to the nearest half; 0 unless the pilots clearly lie elsewhere
    strength: float  # 0 unless it is more than noise can give


def match_pilots(samples: Array, preamble: Preamble) -> Match:
    """The best match anywhere in (antennas, time)."""
    fft = preamble.ofdm.fft
    # Any stretch of a repeated pilot is as good as its own window.
    stride = fft if preamble.repeated else max(fft // 2, 1)
    if samples.shape[1] < fft or not preamble.shapes:
        return Match(0.0, 0.0)
    spectra = np.fft.fft(sliding_window_view(samples, fft, axis=1)[:, ::stride], 2 * fft)
    reach = 2 * min(MOST_TONES, fft // 4)
    halves = np.arange(-reach, reach + 1)
    count, first = spectra.shape[1], min(preamble.ofdm.pilot_starts)
    scores, terms = np.zeros((count, len(halves))), 0
    for waveforms, windows in preamble.shapes:
        match = _match(spectra, np.fft.fft(waveforms), halves)
        for window in windows:
            later = match[round((window - first) / stride) :]
            scores[: len(later)] += later
        terms += len(windows)
    best = scores.max(axis=0)
    if gamma_surprise(best.max(), terms) < np.log(scores.size / FALSE_ALARM):
        return Match(0.0, 0.0)
    moved = best.max() > CLEARLY_BETTER * best[reach]
    return Match(float(halves[best.argmax()] / 2) if moved else 0.0, float(best.max()))


def _match(spectra: Array, pilots: Array, halves: Array) -> Array:
    """(windows, halves), about 1 under noise, of spectra (antennas, windows, 2·fft) with pilots (rank, fft)."""
    patterns = np.array([(np.roll(pilots, -gap, 1) * pilots.conj()).sum(axis=0) for gap in range(1, WIDEST_COMB + 1)])
    sizes = squared(patterns).sum(axis=1)
    gap = 1 + int(np.argmax(sizes >= sizes.max() / 2))
    pattern = np.zeros(spectra.shape[-1], np.complex64)
    pattern[::2] = patterns[gap - 1]
    shifted = pattern[np.arange(len(pattern))[:, None] - halves[None] % len(pattern)]
    steps = (np.roll(spectra, -2 * gap, axis=2) * spectra.conj()).sum(axis=0)
    return squared(steps @ shifted.conj()) / (squared(steps) @ squared(shifted) + 1e-30)
