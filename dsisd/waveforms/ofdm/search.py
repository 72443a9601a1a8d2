"""[ofdm] in a stream: where its bursts are, and the frames that are cut out round them."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, adjoint, diagonal, plus_diagonal, squared
from dsisd.model import Model, Ofdm
from dsisd.streams.samples import SampleStream
from dsisd.streams.search import sketch
from dsisd.waveforms.ofdm.burst import Burst, Centred, find_burst
from dsisd.waveforms.ofdm.preamble import Preamble
from dsisd.waveforms.ofdm.timing import PREFIX_COHERENCE, Lagged, most_slip, start_scores

SKETCHED = 240  # symbols of all tones and streams
LEAST_EVIDENCE = 8.0  # above what noise gives the prefixes, for a start to be looked at closely


def tolerance(ofdm: Ofdm) -> int:
    """How far apart two stations may put one burst's start."""
    return max(ofdm.prefix, 8)


def _margin(ofdm: Ofdm) -> int:
    return 2 * tolerance(ofdm) + most_slip(ofdm)


def frame_length(ofdm: Ofdm) -> int:
    return ofdm.length + 2 * _margin(ofdm)


def cut_frames(stream: SampleStream, ofdm: Ofdm, places: Array, heard: Array) -> Array:
    """(frames, antennas, time), with zeros for the bursts that were not heard."""
    frames = np.zeros((len(places), stream.antennas, frame_length(ofdm)), np.complex64)
    for row, first in zip(np.flatnonzero(heard), (places[heard] - _margin(ofdm)).tolist(), strict=True):
        frames[row] = stream.read(first, first + frames.shape[2]).T
    return frames


class BurstSearch:
    grain = 1

    def __init__(self, model: Model) -> None:
        assert model.ofdm is not None and model.pilots is not None
        self._ofdm, self._preamble = model.ofdm, Preamble(model.ofdm, model.pilots)
        self._inverse = np.linalg.pinv(model.tone_pilots[: len(model.ofdm.data_tones)])
        self._sketched = min(SKETCHED, len(model.ofdm.data_tones) * model.user_antennas * model.ofdm.data_symbols)
        self.longest = self.before = frame_length(model.ofdm)
        self.after = 2 * self.longest

    def __call__(self, samples: Array, wanted: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        starts, rows = [], []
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
        earliest, scores = start_scores(Lagged.of(centred.T / size, ofdm.fft), self._preamble)
        chance = 2 * PREFIX_COHERENCE * np.sqrt(samples.shape[1] * (1.25 * ofdm.prefix) * ofdm.data_symbols)
        apart = max(ofdm.length - ofdm.windows.min() - tolerance(ofdm), ofdm.fft // 2, 1)
        peaks = earliest + find_peaks(scores, height=3 * chance + LEAST_EVIDENCE, distance=apart)[0]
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
        real, spread = (np.moveaxis(each, 2, 0).reshape(-1)[: self._sketched] for each in (symbols.real, variances))
        return real, spread
