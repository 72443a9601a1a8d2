"""The OFDM demodulator's one pass over the samples. Each lane holds one FFT window of one antenna."""

import numpy as np

from dsisd.simd import kernel
from dsisd.simd.fourier import transform
from dsisd.simd.lanes import WIDTH, Array, gather_at, load, store


@kernel("c8:1 i8:1 i8 c8:2 c8:1 u8:1 c8:1 c8:2 c8:1*")
def demodulate(
    samples: Array,
    starts: Array,
    stride: int,
    terms: Array,
    ramp: Array,
    order: Array,
    twiddles: Array,
    tones: Array,
    work: Array,
) -> None:
    """tones[k, w] = phase · slope^k · DFT(ramp · (window − dc))[k − len(tones)/2].

    Window w is samples[starts[w] :: stride], and terms[:, w] is its dc, phase and slope.
    """
    size, half = len(twiddles), len(tones) // 2
    for window in range(0, len(starts), WIDTH):
        dc, phase, slope = load(terms, 0, window), load(terms, 1, window), load(terms, 2, window)
        for at in range(size):
            work[order[at]] = (gather_at(samples, starts, window, at * stride) - dc) * ramp[at]
        transform(work, twiddles)
        for tone in range(len(tones)):
            store(work[np.uint64(tone - half + size * (tone < half))] * phase, tones, tone, window)
            phase = phase * slope
