"""The coarse carrier frequency offset in tones, found from the pilots before the timing or the channel is known.

The step from one tone to the next, Y(k + 1)·Y(k)*, keeps the pilots' pattern through any smooth channel and in any
window that holds most of a pilot symbol. So a few windows a symbol can be searched for it at every carrier offset.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.ofdm import kernels
from dsisd.waveforms.ofdm.preamble import Preamble, gamma_surprisal

MOST_TONES = 16  # the largest offset that is searched, either way
WIDEST_COMB = 8  # pilots may fill only every so many tones
FALSE_ALARM = 1e-3  # a false offset only costs time, since no burst is found there


class Match(NamedTuple):
    offset: float  # in tone spacings, to the nearest half
    strength: float


def match_pilots(samples: Array, preamble: Preamble) -> Match:
    """The best match anywhere in (antennas, time), or zeros if noise could have given it."""
    fft = preamble.ofdm.fft
    # Any stretch of a repeated pilot is as good as its own window.
    stride = fft if preamble.repeated else max(fft // 2, 1)
    if samples.shape[1] < fft or not preamble.shapes:
        return Match(0.0, 0.0)
    samples, starts = np.ascontiguousarray(samples, np.complex64), np.arange(0, samples.shape[1] - fft + 1, stride)
    reach = 2 * min(MOST_TONES, fft // 4)
    count, first = len(starts), min(preamble.ofdm.pilot_starts)
    scores, terms = np.zeros((count, 2 * reach + 1)), 0
    for gap, pattern, windows in _patterns(preamble, reach):
        steps, work = np.empty((2 * fft, count), np.complex64), (scratch(np.complex64, 4 * fft) for _ in range(2))
        kernels.tone_steps(samples, starts, 2 * gap % (2 * fft), *plan(2 * fft), steps, *work)
        match = np.empty(scores.shape)  # about 1 under noise
        for half, (filters, sizes) in enumerate(pattern):
            own = steps[half::2].T
            match[:, half::2] = squared(own @ filters) / (squared(own) @ sizes + 1e-30)
        for window in windows:
            later = match[round((window - first) / stride) :]
            scores[: len(later)] += later
        terms += len(windows)
    best = scores.max(axis=0)
    if gamma_surprisal(best.max(), terms) < np.log(scores.size / FALSE_ALARM):
        return Match(0.0, 0.0)
    return Match(float(best.argmax() - reach) / 2, float(best.max()))


@lru_cache(maxsize=1)
def _patterns(preamble: Preamble, reach: int) -> list[tuple[int, list[tuple[Array, Array]], list[int]]]:
    """For each distinct pilot symbol: a step in tones, its filters, and the windows.

    Filters are (tones, offsets) with their squared sizes, for the whole offsets and then for those between them.
    """
    found = []
    for waveforms, windows in preamble.shapes:
        pilots = np.fft.fft(waveforms)
        steps = np.array([(pilots * np.roll(pilots, -gap, 1).conj()).sum(axis=0) for gap in range(1, WIDEST_COMB + 1)])
        sizes = squared(steps).sum(axis=1)
        index = int(np.argmax(sizes >= sizes.max() / 2))
        pattern = np.zeros(2 * preamble.ofdm.fft, np.complex64)
        pattern[::2] = steps[index]
        shifts = np.arange(len(pattern))[:, None] - np.arange(-reach, reach + 1)
        halves = [pattern.take(shifts[half::2, half::2], mode="wrap") for half in range(2)]
        found.append((index + 1, [(filters, squared(filters)) for filters in halves], windows))
    return found
