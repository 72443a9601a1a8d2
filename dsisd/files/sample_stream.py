"""A continuous or triggered recording, read a stretch at a time."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, Note, naming, require
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import Arranged, Axis
from dsisd.files.streams import Stream, untimed
from dsisd.streams.samples import Extent, RecordedStream, SampleStream

FEWEST_SAMPLES = 64
WRITTEN_SAMPLES = 2**16  # samples that are written at a time


def open_stream(file: ArrayFile, antennas: int | None, source: str) -> SampleStream:
    """`source` names the station and the file, for messages."""
    found = file.contents()
    values = _time_first(file, found, antennas)
    length, antennas = values.shape
    limits.require_within("antennas", antennas, limits.STATION_ANTENNAS)
    require(values.stored.is_complex, "", "complex samples, with I and Q", "real ones")
    timing, size = (found.timing(), found.sample_bytes) if isinstance(found, Stream) else (untimed(), 8)
    if len(timing.offsets) > 1 and isinstance(found, Stream) and found.length != length:
        raise InputError("expected a recording with gaps to give its antennas as core:num_channels")

    pairs = values.stored.pairs if values.sources == (0, 1) and len(values.stored.shape) == 2 else None

    def read(start: int, stop: int) -> Array:
        with naming(source):
            return values.read(start, stop) if pairs is None else pairs(0, start, stop)

    extent = Extent(0, 0, began=timing.began, sample_bytes=size * antennas, held=length)
    stream = RecordedStream(read, timing.offsets, timing.starts, extent)
    stream.antennas, stream.file_name = antennas, file.path.name
    stream.rate, stream.carrier_hz = timing.rate, values.stored.carrier_hz
    stream.notes = tuple(
        Note(it.code, f"{source}: {it.sentence}") for it in values.stored.notes if it.code != "sigmf_segments"
    )
    return stream


def _time_first(file: ArrayFile, found: object, antennas: int | None) -> Arranged:
    if isinstance(found, Stream) and file.axes is None and file.shape is None:
        advice = '. Give axes = ["time", "antenna"] if they are interleaved' * (found.channels == 1)
        expected = f"{antennas} antennas, as in the scenario"
        require(antennas in (None, found.channels), "", expected, f"{found.channels}{advice}")
        return Arranged(found.shaped((found.length, found.channels)), (0, 1))
    wanted = [Axis("antenna", antennas), Axis("time", least=FEWEST_SAMPLES)]
    if isinstance(found, Stream):
        arranged = file.cut_up(replace(found, gaps=()), wanted)
    else:
        arranged = file.find("samples", wanted)
    return Arranged(arranged.stored, arranged.sources[::-1])


def write_stream(stream: SampleStream, metadata: Path, data: Path) -> None:
    """Write SigMF of 16-bit samples, for which 1 is full scale, with a capture for each run."""
    extent, captures, written = stream.extent(), [], 0
    tuning = {"core:frequency": stream.carrier_hz} if stream.carrier_hz else {}
    with data.open("wb") as file:
        for start, stop in stream.runs(extent.first, extent.end).tolist():
            captures.append({"core:sample_start": written, "core:global_index": start, **tuning})
            written += stop - start
            for first in range(start, stop, WRITTEN_SAMPLES):
                parts = stream.read(first, min(first + WRITTEN_SAMPLES, stop)).view(np.float32)
                file.write(np.rint(parts * 2**15).clip(-(2**15), 2**15 - 1).astype("<i2").data)
    fields = {"core:datatype": "ci16_le", "core:num_channels": stream.antennas, "core:version": "1.2.0"}
    fields |= {"core:sample_rate": stream.rate} if stream.rate else {}
    metadata.write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}, indent=2) + "\n")
