"""Each packet's carrier frequency offset (CFO) and DC offset, and its samples with both taken out.

The short training field (L-STF) repeats every 16 samples, which gives a coarse CFO. The long one (L-LTF) repeats every
64, which refines it.
"""

from dataclasses import dataclass, replace

import numpy as np

from dsisd.arrays import Array, phasors, squared
from dsisd.simd.fourier import plan
from dsisd.simd.lanes import scratch
from dsisd.waveforms.wifi import kernels
from dsisd.waveforms.wifi.kernels import SILENT
from dsisd.waveforms.wifi.standard import FFT, HEADER_START, SHORT_END

DC_EVIDENCE = 9.0


@dataclass(frozen=True, eq=False)
class CfoCorrected:
    """Packets in an excerpt's samples, each with the corrections that hold for all its windows."""

    samples: Array  # (time, antennas)
    origins: Array  # where the packets start
    cfo: Array  # in radians a sample
    dc: Array  # (packets, antennas)

    @classmethod
    def raw(cls, samples: Array, origins: Array) -> "CfoCorrected":
        return cls(samples, origins, np.zeros(len(origins)), np.zeros((len(origins), samples.shape[1]), np.complex64))

    def cuts(self, owners: Array, times: Array, size: int) -> tuple[Array, ...]:
        """The kernels' first arguments. Window w opens `times[w]` samples after the start of packet `owners[w]`."""
        firsts, cycles = self.origins[owners] + times.astype(np.int64), self.cfo / (-2 * np.pi)
        assert firsts.min(initial=0) >= 0 and firsts.max(initial=0) + size <= len(self.samples)
        starts, steps = phasors(cycles[owners] * times), phasors(cycles)[owners]
        return self.samples, firsts * self.samples.shape[1], starts, steps, self.dc.take(owners, axis=0)

    def cuts_at(self, time: int, size: int) -> tuple[Array, ...]:
        return self.cuts(np.arange(len(self.origins)), np.full(len(self.origins), time), size)

    def windows_at(self, time: int, size: int) -> Array:
        """Each packet's corrected samples from this time on, as (packets, antennas, size)."""
        windows = np.empty((len(self.origins), self.samples.shape[1], size), np.complex64)
        order = np.arange(size, dtype="u8")
        kernels.cut_windows(*self.cuts_at(time, size), order, windows, scratch(np.complex64, size))
        return windows

    def spectra(self, owners: Array, times: Array, bins: Array) -> Array:
        """The unitary FFT of each window, (windows, antennas, bins)."""
        spectra = np.empty((len(owners), self.samples.shape[1], len(bins)), np.complex64)
        wanted, work = (bins % FFT).astype(np.uint64), scratch(np.complex64, 2 * FFT)
        kernels.cut_spectra(*self.cuts(owners, times, FFT), *plan(FFT), wanted, spectra, work)
        return spectra


def coarse_cfo(samples: Array, origins: Array) -> tuple[CfoCorrected, Array]:
    """The CFO and DC offset from the L-STF, and the coherence of that field's repeats, from 0 to 1."""
    short = CfoCorrected.raw(samples, origins).windows_at(8, SHORT_END - 16)
    # The L-STF has nothing within four tones of DC, so a taper isolates that.
    taper = np.hanning(short.shape[-1]).astype(np.float32)
    dc = np.vecdot(taper / taper.sum(), short)
    short -= dc[..., None]
    repeats, powers = _autocorrelation(short, 16)
    dc *= squared(dc) > DC_EVIDENCE * powers * (1 - abs(repeats)) * squared(taper).sum() / taper.sum() ** 2
    mean = _over_antennas(repeats, powers)
    return CfoCorrected(samples, origins, np.angle(mean) / 16, dc), abs(mean)


def estimate_cfo(samples: Array, origins: Array) -> CfoCorrected:
    """The coarse estimate, refined by the L-LTF, for the packets that start at `origins` in (time, antennas)."""
    coarse, coherence = coarse_cfo(samples, origins)
    mean = _over_antennas(*_autocorrelation(coarse.windows_at(SHORT_END + 10, HEADER_START - SHORT_END - 16), FFT))
    cfo = coarse.cfo + np.angle(mean) / FFT
    # Where automatic gain control has spoiled the L-STF, the CFO is the least that the L-LTF allows.
    spoiled = (abs(mean) > 0.5) & (coherence < 0.6 * abs(mean))
    return replace(coarse, cfo=np.where(spoiled, np.angle(np.exp(1j * FFT * cfo)) / FFT, cfo))


def _autocorrelation(windows: Array, lag: int) -> tuple[Array, Array]:
    """Each window's complex coherence with itself so much later, and its mean power."""
    size = windows.shape[-1]
    powers = np.maximum(np.vecdot(windows, windows).real / size, SILENT)
    return np.vecdot(windows[..., :-lag], windows[..., lag:]) / (powers * (size - lag)), powers


def _over_antennas(coherences: Array, powers: Array) -> Array:
    """The mean over the antennas that are not all zeros. They share an oscillator, but perhaps not a gain."""
    return coherences.sum(axis=1, dtype=complex) / np.maximum((powers > 2 * SILENT).sum(axis=1), 1)
