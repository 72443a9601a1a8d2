"""Brings a stream to the sample rate and the centre frequency that its waveform needs."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, Note, coded, require
from dsisd.streams.samples import Extent, SampleStream
from dsisd.waveforms.interface import StreamSpec

MOST_OVERSAMPLING = 64
HALF_LENGTH = 16  # half the filter, in samples at the lower rate: flat to 88% of its band, 55 dB down from 112%
BLOCK_VALUES = 2**20


def check_rate(spec: StreamSpec, rate: float) -> None:
    most = MOST_OVERSAMPLING * spec.rate
    expected = f"{spec.band:,.0f} to {most:,.0f} samples a second, which hold the signal's band"
    require(0 < spec.band <= rate <= most, "", expected, f"{rate:,.10g}")


def tuned(stream: SampleStream, spec: StreamSpec, conjugate: bool, table: str) -> SampleStream:
    """The stream at the waveform's centre and at one of its rates. Its own metadata overrule the scenario's `table`."""
    rate, notes = stream.rate or spec.recorded_rate or spec.rate, stream.notes
    check_rate(spec, rate)
    if spec.recorded_rate and abs(rate / spec.recorded_rate - 1) > 1e-6:
        sentence = (
            f"{stream.file_name} has {rate:,.0f} samples a second by its core:sample_rate, which is used, but the"
            f" scenario's sample_rate_hz is {spec.recorded_rate:,.0f}. Correct whichever is wrong."
        )
        notes += (Note("sigmf_rate", f"The file {sentence}"),)
    shift = spec.carrier_hz - stream.carrier_hz if spec.carrier_hz and stream.carrier_hz else 0.0
    if abs(shift) > (rate - spec.band) / 2:
        sentence = (
            f"expected a recording that holds the channel at {table}.carrier_hz, {spec.carrier_hz:,.0f} Hz, found"
            f" {rate:,.0f} samples a second round {stream.carrier_hz:,.0f} Hz, by its core:frequency"
        )
        raise InputError(coded(sentence, "sigmf_frequency"))
    wanted = rate if round(rate) in spec.other_rates and not shift else spec.rate
    if rate != wanted or shift or conjugate:
        stream = ResampledStream(stream, wanted / rate, shift / rate, conjugate)
        stream.carrier_hz = spec.carrier_hz or stream.carrier_hz
    stream.rate, stream.notes = wanted, notes
    return stream


class ResampledStream(SampleStream):
    """A stream shifted in frequency and resampled by a polyphase filter.

    `ratio` is the new rate over the old. `shift` is the new centre less the old, in cycles per old sample.
    """

    def __init__(self, stream: SampleStream, ratio: float, shift: float, conjugate: bool) -> None:
        from scipy.signal import firwin

        self._source, self._shift, self._conjugate = stream, shift, conjugate
        self.file_name, self.carrier_hz, self.notes = stream.file_name, stream.carrier_hz, stream.notes
        self._up, self._down = Fraction(ratio).limit_denominator(4096).as_integer_ratio()
        finer = max(self._up, self._down)
        self._taps = np.ones(1, np.float32)
        if finer > 1:
            self._taps = firwin(2 * HALF_LENGTH * finer + 1, 1 / finer, window=("kaiser", 5.5)).astype(np.float32)
        self._margin = len(self._taps) // self._down + 1

    @property
    def antennas(self) -> int:  # type: ignore[override]
        return self._source.antennas

    def extent(self) -> Extent:
        old = self._source.extent()
        scaled = {key: getattr(old, key) * self._up // self._down for key in ("first", "end", "held", "shed")}
        return replace(old, **scaled, sample_bytes=old.sample_bytes * self._down / self._up)

    def runs(self, start: int, stop: int) -> Array:
        runs = self._source.runs(start * self._down // self._up, stop * self._down // self._up + 1)
        whole, rest = np.divmod(runs, self._down)  # so that large sample indices do not overflow
        return (whole * self._up + rest * self._up // self._down).clip(start, stop)

    def release(self, before: int) -> None:
        self._source.release((before - self._margin - self._up) * self._down // self._up)

    def fill(self, start: int, samples: Array) -> Array:
        step = max(BLOCK_VALUES * self._up // (self._down * max(self.antennas, 1)), 1024)
        bad = [self._fill(start + at, samples[at : at + step]) for at in range(0, len(samples), step)]
        return np.concatenate([np.zeros(0, np.int64), *bad])

    def _fill(self, start: int, samples: Array) -> Array:
        """Resample from an instant that both rates share, so that no value depends on the range that is read."""
        from scipy.signal import resample_poly

        first, last = (start - self._margin) // self._up, (start + len(samples) + self._margin) // self._up + 1
        old = np.empty(((last - first) * self._down, self.antennas), np.complex64)
        bad = self._source.fill(first * self._down, old) - first * self._down
        bad = bad * self._up // self._down + first * self._up
        if self._conjugate:
            np.conjugate(old, out=old)
        if self._shift:
            cycles = float(Fraction(self._shift) * first * self._down % 1) + self._shift * np.arange(len(old))
            old *= np.exp(-2j * np.pi * cycles).astype(np.complex64)[:, None]
        new = resample_poly(old.view(np.float32), self._up, self._down, window=self._taps)
        samples.view(np.float32)[...] = new[start - first * self._up :][: len(samples)]
        return bad[(bad >= start) & (bad < start + len(samples))]
