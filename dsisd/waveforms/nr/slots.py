"""NR slots as frames, from time samples that run on from the start of one."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import axis_name
from dsisd.files.sample_stream import open_stream
from dsisd.files.streams import Stream
from dsisd.recording import Layout
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.ofdm import slot_lengths


@dataclass(frozen=True)
class StreamSlots:
    """Each frame is as long as the longest slot. Samples after the last whole slot are ignored."""

    stream: SampleStream
    first: int
    ends: Array  # of the first few slots, after which their lengths repeat
    shape: tuple[int, ...]
    conjugate: bool

    @classmethod
    def of(cls, stream: SampleStream, nr: Nr, conjugate: bool) -> "StreamSlots":
        assert nr.fft is not None
        extent, lengths, rate = stream.extent(), slot_lengths(nr), 1e3 * nr.subcarrier_spacing_khz * nr.fft
        if stream.rate is not None and abs(stream.rate / rate - 1) > 1e-6:
            raise InputError(f"expected {rate:,.0f} samples a second, as nr.fft implies, found {stream.rate:,.0f}")
        expected = "a recording with no gaps, or its `axes` and `shape` with a frame for each slot"
        require(extent.end - extent.first == extent.held, "", expected, "gaps")
        if nr.slot_step != 1 and extent.held >= 2 * min(lengths):
            raise InputError("expected a frame for each slot, since nr.slot_step is not 1, found one long recording")
        ends = np.cumsum(lengths)
        laps, left = divmod(extent.held, int(ends[-1]))
        if not (count := laps * len(ends) + int((ends <= left).sum())):
            raise InputError(f"expected {lengths[0]:,} time samples or more, for one slot, found {extent.held:,}")
        return cls(stream, extent.first, ends, (count, stream.antennas, max(lengths)), conjugate)

    @property
    def file_name(self) -> str:
        return self.stream.file_name

    @property
    def carrier_hz(self) -> float | None:
        return self.stream.carrier_hz

    def __getitem__(self, frames: Array, /) -> Array:
        if len(frames) and not 0 <= min(frames) <= max(frames) < self.shape[0]:
            raise InputError(f"expected frame numbers from 0 to {self.shape[0] - 1}, found others")
        slots, edges = np.zeros((len(frames), *self.shape[1:]), np.complex64), np.append(0, self.ends)
        for slot, frame in zip(slots, frames, strict=True):
            laps, index = divmod(int(frame), len(self.ends))
            start, stop = (self.first + laps * edges[-1] + edges[index : index + 2]).tolist()
            samples = np.zeros((stop - start, self.stream.antennas), np.complex64)
            samples[self.stream.fill(start, samples) - start] = np.nan  # so that the slot is refused, as any frame is
            slot[:, : stop - start] = samples.T
        return slots.conj() if self.conjugate else slots


def open_slots(nr: Nr, file: ArrayFile, layout: Layout, source: str) -> StreamSlots | None:
    """Cut a file of continuous samples into slots. Return None if it has a frame for each slot already."""
    if _has_frames(file):
        return None
    return StreamSlots.of(open_stream(file, layout.antennas, source), nr, layout.conjugate)


def _has_frames(file: ArrayFile) -> bool:
    if file.axes is not None:
        return "frame" in map(axis_name, file.axes)
    if isinstance(found := file.contents(), Stream):
        return len(file.shape or ()) + (found.channels > 1) > 2
    return any(len(stored.shape) > 2 for stored in found.values())
