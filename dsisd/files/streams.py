"""Formats that hold a stream of samples and no shape: raw complex64 and SigMF."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.stored import Stored, joined, on_disk

_CHECKSUM_BYTES = 256 * 2**20  # hashing more than this would hold up a station's start


@dataclass(frozen=True)
class Stream:
    length: int  # of each channel
    channels: int  # interleaved, so they are the last axis of any shape
    shaped: Callable[[tuple[int, ...]], Stored]

    def lengths(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """`shape`, which describes one channel, with its -1 worked out."""
        known = math.prod(length for length in shape if length != -1)
        each = " in each channel" if self.channels > 1 else ""
        if self.length % known if -1 in shape else self.length != known:
            count = f"a multiple of {known:,}" if -1 in shape else f"{known:,}"
            raise InputError(
                f"expected {count} values{each} for the shape {list(shape)}, found {self.length:,}: "
                "the file is cut, or the shape is wrong"
            )
        return tuple(self.length // known if length == -1 else length for length in shape)


def read_raw(path: Path) -> Stream:
    length, extra = divmod(size := path.stat().st_size, 8)
    if extra:
        raise InputError(f"expected raw complex64 values of 8 bytes each, found {size:,} bytes: the file is cut")
    return Stream(length, 1, lambda shape: on_disk(path, 0, np.dtype("<c8"), shape))


def _full_scale(values: Array) -> Array:
    """Integers scaled to ±1, as the `sigmf` package does it."""
    if values.dtype.kind == "f":
        return values
    half = np.float32(2 ** (8 * values.dtype.itemsize - 1))
    return (values.astype(np.float32) - (half if values.dtype.kind == "u" else np.float32(0))) / half


def _sigmf_values(values: Array) -> Array:
    if values.dtype.names is None:
        return _full_scale(values)
    return joined(*(_full_scale(values[part]) for part in values.dtype.names))


def read_sigmf(path: Path) -> Stream:
    """A recording, by either of its two files, or an archive.

    The package parses and checks it. Samples on disk are then read directly, since it cannot read with a stride.
    """
    from sigmf import sigmffile

    names = sigmffile.get_sigmf_filenames(path)
    is_pair = path.suffix in (".sigmf-meta", ".sigmf-data")
    if is_pair and not names["meta_fn"].is_file():
        raise InputError(f"expected its metadata in {names['meta_fn'].name}, found no such file")
    data = names["data_fn"] if is_pair and names["data_fn"].is_file() else path
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = sigmffile.fromfile(str(path), skip_checksum=data.stat().st_size > _CHECKSUM_BYTES)
    for warning in caught or ():
        if str(warning.message).startswith("Data source"):
            raise InputError(f"expected a whole SigMF recording, found one that is cut ({warning.message})")
    if recording.data_file is None and recording.data_buffer is None:
        raise InputError(f"expected its samples in {names['data_fn'].name}, found no such file")
    if any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:]):
        raise InputError("expected samples with nothing between them, found core:header_bytes on a later capture")

    length, channels = int(recording.sample_count), int(recording.get_global_field("core:num_channels", 1))
    if recording.data_file is None:  # a compressed archive, which the package has unpacked in memory
        values = recording.read_samples()
        return Stream(length, channels, lambda shape: Stored.of(values.reshape(shape)))
    kind = sigmffile.dtype_info(recording.get_global_field("core:datatype"))
    file, offset = Path(recording.data_file), int(recording.data_offset)
    return Stream(
        length,
        channels,
        lambda shape: on_disk(file, offset, kind["sample_dtype"], shape).then(_sigmf_values, kind["is_complex"]),
    )
