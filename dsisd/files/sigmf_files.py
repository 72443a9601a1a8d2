"""SigMF recordings and archives.

The `sigmf` package names the files and types. Its reader is not used: it cannot read with a stride, mixes the
recordings of an archive, and misreads `core:header_bytes` and `core:offset`.
"""

import hashlib
import io
import json
import tarfile
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from dsisd.errors import InputError, Note, coded, require
from dsisd.files.sigmf_timing import read_timing
from dsisd.files.stored import Stored, on_disk, reading
from dsisd.files.streams import Gap, Stream, Timing, as_samples

_PAIR_SUFFIXES = (".sigmf-meta", ".sigmf-data")
SUFFIXES = (*_PAIR_SUFFIXES, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_CHECKSUM_BYTES = 256 * 2**20  # hashing more than this would hold up a station's start
_COUNTS = ("core:sample_start", "core:sample_count", "core:global_index", "core:offset", "core:header_bytes")

Fields = dict[str, Any]


@dataclass(frozen=True)
class _Dataset:
    """A recording's bytes: a stretch of a file, or what was unpacked from a compressed archive."""

    source: Path | bytes
    size: int
    start: int = 0

    def sha512(self) -> str:
        from sigmf.hashing import calculate_sha512

        if isinstance(self.source, bytes):
            return hashlib.sha512(self.source).hexdigest()
        return str(calculate_sha512(filename=self.source, offset=self.start, size=self.size))

    def values(self, skipped: int, dtype: np.dtype, shape: tuple[int, ...]) -> Stored:
        if isinstance(self.source, bytes):
            return Stored.of(np.ndarray(shape, dtype, self.source, skipped))
        return on_disk(self.source, self.start + skipped, dtype, shape)


def _pair(path: Path) -> tuple[Fields, _Dataset]:
    from sigmf.sigmffile import get_sigmf_filenames

    names = get_sigmf_filenames(path)
    require(names["meta_fn"].is_file(), "", f"its metadata in {names['meta_fn'].name}", "no such file")
    metadata = json.loads(names["meta_fn"].read_bytes())
    data = path.parent / (metadata["global"].get("core:dataset") or names["data_fn"].name)
    require(data.is_file(), "", f"its samples in {data.name}", "no such file")
    return metadata, _Dataset(data, data.stat().st_size)


def _member(names: list[str], *endings: str) -> str:
    """An archive's one file with the first of these endings that any has. macOS adds a `._` companion to each file."""
    for ending in endings:
        found = [name for name in names if name.endswith(ending) and not PurePosixPath(name).name.startswith("._")]
        if len(set(found)) > 1:
            sentence = f"expected one recording, found {', '.join(found)}. Unpack the archive, and name one of them"
            raise InputError(coded(sentence, "sigmf_several"))
        if found:
            return found[0]
    raise InputError(f"expected a {endings[0]} file in the archive, found none")


def _data_member(names: list[str], metadata: Fields) -> str:
    return _member(names, ".sigmf-data", metadata["global"].get("core:dataset") or ".sigmf-data")


def _zip(path: Path) -> tuple[Fields, _Dataset]:
    with zipfile.ZipFile(path) as archive:
        metadata = json.loads(archive.read(_member(archive.namelist(), ".sigmf-meta")))
        data = archive.read(_data_member(archive.namelist(), metadata))
    return metadata, _Dataset(data, len(data))


def _tar(path: Path) -> tuple[Fields, _Dataset]:
    with tarfile.open(path) as archive:

        def unpacked(name: str) -> bytes:
            return (archive.extractfile(name) or io.BytesIO()).read()

        metadata = json.loads(unpacked(_member(archive.getnames(), ".sigmf-meta")))
        member = archive.getmember(_data_member(archive.getnames(), metadata))
        if isinstance(archive.fileobj, io.BufferedReader) and not member.issparse():  # not compressed
            return metadata, _Dataset(path, member.size, member.offset_data)
        return metadata, _Dataset(unpacked(member.name), member.size)


def _starts(metadata: Fields, segments: list[Fields]) -> list[int]:
    """Each segment's first sample in the file. Starts should count from `core:offset`, but not all writers obey."""
    starts = [segment.get("core:sample_start", 0) for segment in segments]
    offset = metadata["global"].get("core:offset") or 0
    return [start - offset for start in starts] if min(starts, default=0) >= offset else starts


def _gaps(captures: list[Fields], starts: list[int]) -> tuple[Gap, ...]:
    """Where the radio's own count of samples, `core:global_index`, jumps against the file's."""
    gaps, lead = [], 0
    for number, (capture, start) in enumerate(zip(captures, starts, strict=True)):
        if "core:global_index" in capture:
            earlier, lead = lead, capture["core:global_index"] - capture.get("core:sample_start", 0)
            if number and lead != earlier:
                gaps.append(Gap(start, lead - earlier))
    return tuple(gaps)


def _notes(carriers: list[float], gaps: tuple[Gap, ...]) -> tuple[Note, ...]:
    notes = {}
    if retuned := [carrier for carrier in carriers if carrier != carriers[0]]:
        notes["sigmf_retuned"] = (
            f"core:frequency changes from {carriers[0]:,.0f} Hz to {retuned[0]:,.0f} Hz, but every frame is solved at "
            "the scenario's frequencies. If the radio was retuned between frames, split the recording there."
        )
    if gaps:  # `Stream` refuses any but those that part equal runs of whole frames
        notes["sigmf_segments"] = (
            f"core:global_index shows {len(gaps) + 1:,} stretches with gaps between them, whose frames are read back "
            "to back. Check that every station recorded the same ones."
        )
    return tuple(Note(code, sentence) for code, sentence in notes.items())


def _read_numbers(table: Fields) -> None:
    """Turn whole floats into integers in place, since some writers give every number as a float."""
    for key in _COUNTS:
        if isinstance(value := table.get(key), str):
            raise InputError(f"{key}: expected a number, found the text {value!r}")
        if isinstance(value, float) and value.is_integer():
            table[key] = int(value)


def read_sigmf(path: Path) -> Stream:
    """A recording, by either of its two files, or an archive."""
    from sigmf.sigmffile import dtype_info

    suffix = path.suffix.lower()
    metadata, dataset = (_pair if suffix in _PAIR_SUFFIXES else _zip if suffix == ".zip" else _tar)(path)
    fields, captures, annotations = metadata["global"], metadata.get("captures", []), metadata.get("annotations", [])
    for table in (fields, *captures, *annotations):
        _read_numbers(table)
    checksum = fields.get("core:sha512")
    if checksum and dataset.size <= _CHECKSUM_BYTES:
        is_whole = checksum.lower() == dataset.sha512()
        require(is_whole, "", "samples that match core:sha512", "others: the file is cut or damaged")
    header, *later = [capture.get("core:header_bytes") or 0 for capture in captures] or [0]
    require(not any(later), "", "samples with nothing between them", "core:header_bytes on a later capture")

    kind, channels = dtype_info(fields.get("core:datatype")), int(fields.get("core:num_channels") or 1)
    size = dataset.size - header - (fields.get("core:trailing_bytes") or 0)
    length, extra = divmod(int(size), kind["sample_size"] * channels)
    spans = zip(_starts(metadata, annotations), annotations, strict=True)
    annotated = max((start + annotation.get("core:sample_count", 0) for start, annotation in spans), default=0)
    gaps = _gaps(captures, _starts(metadata, captures))
    if extra or length < max(annotated, 1) or channels < 1:
        raise InputError(f"expected a whole SigMF recording, found one that is cut, at {size:,} bytes of samples")

    carriers = [float(capture["core:frequency"]) for capture in captures if capture.get("core:frequency")]
    notes = _notes(carriers, gaps)

    def shaped(shape: tuple[int, ...]) -> Stored:
        stored = as_samples(dataset.values(header, kind["sample_dtype"], shape), kind["is_complex"])
        return replace(stored, carrier_hz=next(iter(carriers), None), notes=notes)

    def timing() -> Timing:
        with reading("sound SigMF metadata"):
            return read_timing(fields, captures, _starts(metadata, captures), length)

    return Stream(length, channels, shaped, gaps, int(kind["sample_size"]), timing)
