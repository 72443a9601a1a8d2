"""A stream at another sample rate or centre frequency, seen as if it had the waveform's own."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dsisd.arrays import Array
from dsisd.streams.samples import Extent, SampleStream

HALF_LENGTH = 16  # of the filter, in samples at the lower rate: flat to 88% of its band, and 55 dB down from 112%
BLOCK_VALUES = 2**20


class Retuned(SampleStream):
    """`ratio` is the new rate over the old. `shift` is the new centre less the old, in cycles an old sample."""

    def __init__(self, stream: SampleStream, ratio: float, shift: float, conjugate: bool) -> None:
        from scipy.signal import firwin

        self._air, self._shift, self._conjugate = stream, shift, conjugate
        self.file_name, self.carrier_hz, self.notes = stream.file_name, stream.carrier_hz, stream.notes
        self._up, self._down = Fraction(ratio).limit_denominator(4096).as_integer_ratio()
        finer = max(self._up, self._down)
        self._taps = np.ones(1, np.float32)
        if finer > 1:
            self._taps = firwin(2 * HALF_LENGTH * finer + 1, 1 / finer, window=("kaiser", 5.5)).astype(np.float32)
        self._margin = len(self._taps) // self._down + 1

    @property
    def antennas(self) -> int:  # type: ignore[override]
        return self._air.antennas

    def extent(self) -> Extent:
        old = self._air.extent()
        scaled = {key: getattr(old, key) * self._up // self._down for key in ("first", "end", "held", "shed")}
        return replace(old, **scaled, sample_bytes=old.sample_bytes * self._down / self._up)

    def runs(self, start: int, stop: int) -> Array:
        runs = self._air.runs(start * self._down // self._up, stop * self._down // self._up + 1)
        whole, rest = np.divmod(runs, self._down)  # so that large places do not overflow
        return (whole * self._up + rest * self._up // self._down).clip(start, stop)

    def release(self, before: int) -> None:
        self._air.release((before - self._margin - self._up) * self._down // self._up)

    def fill(self, start: int, samples: Array) -> Array:
        step = max(BLOCK_VALUES * self._up // (self._down * max(self.antennas, 1)), 1024)
        bad = [self._fill(start + at, samples[at : at + step]) for at in range(0, len(samples), step)]
        return np.concatenate([np.zeros(0, np.int64), *bad])

    def _fill(self, start: int, samples: Array) -> Array:
        """From a place where both rates have a sample, so that a value is the same in whatever range it is read."""
        from scipy.signal import resample_poly

        first, last = (start - self._margin) // self._up, (start + len(samples) + self._margin) // self._up + 1
        old = np.empty(((last - first) * self._down, self.antennas), np.complex64)
        bad = (self._air.fill(first * self._down, old) - first * self._down) * self._up // self._down + first * self._up
        if self._conjugate:
            np.conjugate(old, out=old)
        if self._shift:
            turns = float(Fraction(self._shift) * first * self._down % 1) + self._shift * np.arange(len(old))
            old *= np.exp(-2j * np.pi * turns).astype(np.complex64)[:, None]
        new = resample_poly(old.view(np.float32), self._up, self._down, window=self._taps)
        samples.view(np.float32)[...] = new[start - first * self._up :][: len(samples)]
        return bad[(bad >= start) & (bad < start + len(samples))]
