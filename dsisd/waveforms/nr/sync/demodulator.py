"""Cut a slot out of a station's samples, and transform its symbols."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from dsisd.arrays import Array
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.ofdm import EARLY, bodies
from dsisd.waveforms.nr.sync import kernels
from dsisd.waveforms.nr.tables import PREFIX, TONES


class Samples(Protocol):
    """As a `SampleStream`, but what is read may be in either memory order, and must not be changed."""

    def read(self, start: int, stop: int) -> Array: ...

    def runs(self, start: int, stop: int) -> Array: ...


class Cut(NamedTuple):
    samples: Array  # (time, antennas)
    windows: Array  # where each symbol's FFT window opens in them
    leads: Array  # the samples by which each opens before the end of the cyclic prefix, with their fractions
    erased: tuple[int, ...] = ()  # the symbols whose windows are not wholly held


class Demodulator:
    def __init__(self, nr: Nr, fft: int) -> None:
        self.nr, self.fft, self.tones = nr, fft, TONES * nr.held_blocks
        self.prefix, self.early = round(PREFIX * fft), int(EARLY * PREFIX * fft)
        self._work = scratch(np.complex64, 2 * fft)

    def cut(self, source: Samples, slot: int, start: int, fraction: float = 0, drift: float = 0) -> Cut | None:
        """The slot that begins at `start` + `fraction`, or None if no symbol of it is held."""
        ends = bodies(self.nr, self.fft, slot)
        first, stop = start + int(ends[0]) - self.prefix, start + int(ends[-1]) + self.fft
        windows, runs = ends + (start - first - self.early), source.runs(first, stop) - first
        erased: tuple[int, ...] = ()
        if runs.tolist() != [[0, stop - first]]:
            held = ((runs[:, :1] <= windows) & (windows + self.fft <= runs[:, 1:])).any(axis=0)
            if not held.any():
                return None
            erased = tuple(np.flatnonzero(~held).tolist())
        return Cut(source.read(first, stop), windows, self.early + fraction + drift * ends, erased)

    def spectra(self, cut: Cut, cfo: float = 0, dc: Array | float = 0, phases: Array | float = 1) -> Array:
        """(held subcarriers, antennas, symbols), times `phases`.

        `cfo` is in subcarriers, and is removed within each window, from its opening. `dc` is (antennas, 1).
        """
        samples, (time_stride, antenna_stride) = cut.samples, (each // 8 for each in cut.samples.strides)
        assert samples.flags.forc and cut.windows[0] >= 0 and cut.windows[-1] + self.fft <= len(samples)
        starts = np.add.outer(antenna_stride * np.arange(samples.shape[1]), time_stride * cut.windows)
        terms, turns = np.empty((3, *starts.shape), np.complex64), 2j * np.pi / self.fft * cut.leads
        terms[0], terms[1], terms[2] = dc, phases * np.exp(turns * -(self.tones // 2)), np.exp(turns)
        values = np.empty((self.tones, *starts.shape), np.complex64)
        inputs = samples.ravel("K"), starts.ravel(), time_stride, terms.reshape(3, -1), _ramp(self.fft, cfo)
        kernels.demodulate(*inputs, *plan(self.fft), values.reshape(self.tones, -1), self._work)
        return values

    def means(self, samples: Array, windows: Array) -> Array:
        """(windows, antennas)"""
        weights = np.full(self.fft, 1 / self.fft, np.complex64)
        return np.array([weights @ samples[start : start + self.fft] for start in windows.tolist()], complex)

    def prefix_products(self, samples: Array, windows: Array, dc: Array) -> Array:
        """Each sample that a cyclic prefix repeats, times the conjugate of its copy. A CFO turns them all alike."""
        times = np.add.outer(windows + self.early, np.arange(-self.prefix, 0))
        copies, originals = (samples[times + lag].astype(complex) - dc.T for lag in (0, self.fft))
        return originals * copies.conj()


@lru_cache(16)
def _ramp(fft: int, cfo: float) -> Array:
    return (np.exp(-2j * np.pi * cfo / fft * np.arange(fft)) * fft**-0.5).astype(np.complex64)
