"""Finds [ofdm] bursts in a sample stream."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, adjoint, diagonal, plus_diagonal, squared
from dsisd.model import Model
from dsisd.streams.samples import Excerpt
from dsisd.streams.search import sketch
from dsisd.waveforms.ofdm.burst import Burst, Centred, find_burst
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.preamble import Preamble
from dsisd.waveforms.ofdm.timing import PREFIX_COHERENCE, Autocorrelation, most_slip, start_scores

SKETCHED = 240  # symbols of all tones and streams
LEAST_EVIDENCE = 8.0  # the margin over the cyclic prefixes' score under noise, for a start to be a candidate


def tolerance(ofdm: Ofdm) -> int:
    """How far apart two stations may put one burst's start."""
    return max(ofdm.prefix, 8)


def _margin(ofdm: Ofdm) -> int:
    return 2 * tolerance(ofdm) + most_slip(ofdm)


def frame_span(ofdm: Ofdm) -> range:
    return range(-_margin(ofdm), ofdm.length + _margin(ofdm))


class PrefixSearch:
    """The cyclic prefixes point to candidates, and the pilots confirm them."""

    grain = 1

    def __init__(self, ofdm: Ofdm, model: Model) -> None:
        assert model.pilots is not None
        self._ofdm, self._preamble = ofdm, Preamble(ofdm, model.pilots)
        self._inverse = np.linalg.pinv(model.tone_pilots[: len(ofdm.data_tones)])
        self._sketched = min(SKETCHED, len(ofdm.data_tones) * model.user_antennas * ofdm.data_symbols)
        self.longest = self.before = len(frame_span(ofdm))
        self.after, self.steady = 2 * self.longest, range(ofdm.length)

    def __call__(self, excerpt: Excerpt, wanted: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        samples, starts, rows = excerpt.samples, [], []
        for first in (self._candidates(samples, wanted) - _margin(self._ofdm)).tolist():
            if burst := find_burst(Centred.of(samples[first : first + self.longest].T), self._preamble):
                starts.append(first + burst.start)
                rows.append(self._estimates(burst))
        table = np.array(rows, float).reshape(len(rows), 2, self._sketched)
        return np.array(starts, np.int64), *sketch(table[:, 0], table[:, 1])

    def _candidates(self, samples: Array, wanted: Callable[[Array], Array]) -> Array:
        from scipy.signal import find_peaks

        ofdm, recorded = self._ofdm, samples.any(axis=1, keepdims=True)
        centred = (samples - samples.sum(axis=0) / max(int(recorded.sum()), 1)) * recorded
        if not (size := abs(centred).max()):
            return np.zeros(0, np.int64)
        earliest, scores = start_scores(Autocorrelation.of(centred.T / size, ofdm.fft), self._preamble)
        noise_score = 2 * PREFIX_COHERENCE * np.sqrt(samples.shape[1] * (1.25 * ofdm.prefix) * ofdm.data_symbols)
        apart = max(ofdm.length - ofdm.windows.min() - tolerance(ofdm), ofdm.fft // 2, 1)
        peaks = earliest + find_peaks(scores, height=3 * noise_score + LEAST_EVIDENCE, distance=apart)[0]
        peaks = peaks[peaks >= _margin(ofdm)]
        return peaks[wanted(peaks)]

    def _estimates(self, burst: Burst) -> tuple[Array, Array]:
        """The first symbols' real parts by this station alone, and their variances."""
        tones, pilots = burst.tones[: len(self._inverse)].astype(complex), len(self._ofdm.pilot_starts)
        channel = tones[..., :pilots] @ self._inverse
        # The estimate's roughness over the tones bounds its error, and that bounds the noise.
        rough = squared(np.diff(channel[np.argsort(self._preamble.bins[: len(channel)])], axis=0))
        error = (np.median(rough) if rough.size else 0) + 1e-3 * squared(channel).mean() + 1e-30
        noise = error * (channel.shape[2] + 1 / squared(self._inverse).sum(axis=1).mean())
        inverse = np.linalg.inv(plus_diagonal(adjoint(channel) @ channel, noise))
        share = (1 - noise * diagonal(inverse)).clip(1e-6, 1 - 1e-6)[..., None]
        symbols = inverse @ adjoint(channel) @ tones[..., pilots : pilots + SKETCHED] / share
        variances = np.broadcast_to((1 / share - 1) / 2, symbols.shape)
        real, variance = (np.moveaxis(each, 2, 0).reshape(-1)[: self._sketched] for each in (symbols.real, variances))
        return real, variance
