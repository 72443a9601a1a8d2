"""A continuous or triggered recording, read a stretch at a time."""

from dataclasses import replace

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, naming
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import Arranged, Axis
from dsisd.files.streams import Stream, Timing
from dsisd.streams.air import Air, Extent, clear_bad, clipped_runs

FEWEST_SAMPLES = 64


class FileAir(Air):
    """`source` names the station and the file, for messages."""

    def __init__(self, file: ArrayFile, antennas: int | None, source: str) -> None:
        found = file.contents()
        self._source, self._values = source, _time_first(file, found, antennas)
        length, self.antennas = self._values.shape
        limits.require_within("antennas", self.antennas, limits.STATION_ANTENNAS)
        stored = self._values.stored
        if not stored.is_complex:
            raise InputError("expected complex samples, with I and Q, found real ones")
        timing = found.timing() if isinstance(found, Stream) else Timing(*np.zeros((2, 1), np.int64))
        if len(timing.starts) > 1 and isinstance(found, Stream) and found.length != length:
            raise InputError("expected a recording with gaps to give its antennas as core:num_channels")
        self._starts, self._places = timing.starts, timing.places
        self._stops = timing.places + np.diff(timing.starts, append=length)
        size = (found.sample_bytes if isinstance(found, Stream) else 8) * self.antennas
        first, end = int(self._places[0]), int(self._stops[-1])
        self._extent = Extent(first, end, began=timing.began, sample_bytes=size, held=length)
        self.file_name, self.rate, self.carrier_hz = file.path.name, timing.rate, stored.carrier_hz
        self.notes = tuple(f"{source}: {sentence}" for code, sentence in stored.notes if code != "sigmf_segments")

    def extent(self) -> Extent:
        return self._extent

    def runs(self, start: int, stop: int) -> Array:
        return clipped_runs(self._places, self._stops, start, stop)[1]

    def fill(self, start: int, samples: Array) -> Array:
        chosen, runs = clipped_runs(self._places, self._stops, start, start + len(samples))
        leads = (self._starts[chosen] - self._places[chosen]).tolist()
        with naming(self._source):
            for (first, last), lead in zip(runs.tolist(), leads, strict=True):
                if first < last:
                    samples[first - start : last - start] = self._values.read(first + lead, last + lead)
        return start + clear_bad(samples)


def _time_first(file: ArrayFile, found: object, antennas: int | None) -> Arranged:
    if isinstance(found, Stream) and file.axes is None and file.shape is None:
        if antennas not in (None, found.channels):
            advice = '. Give axes = ["time", "antenna"] if they are interleaved' * (found.channels == 1)
            raise InputError(f"expected {antennas} antennas, as in the scenario, found {found.channels}{advice}")
        return Arranged(found.shaped((found.length, found.channels)), (0, 1))
    wanted = [Axis("antenna", antennas), Axis("time", least=FEWEST_SAMPLES)]
    arranged = (
        file.cut_up(replace(found, gaps=()), wanted) if isinstance(found, Stream) else file.find("samples", wanted)
    )
    return Arranged(arranged.stored, arranged.sources[::-1])
