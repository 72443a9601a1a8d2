"""Raw files: interleaved little-endian I and Q, with nothing to say of which type."""

from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, coded, require
from dsisd.files.stored import on_disk
from dsisd.files.streams import Stream, as_samples

# The type of one part, by the name that `format` or a file's ending gives.
FORMATS = {"cf32": "<f4", "cf64": "<f8", "sc16": "<i2", "cs16": "<i2", "sc8": "i1", "cs8": "i1", "cu8": "u1"}
_FLOAT_SUFFIXES = (".fc32", ".c64", ".complex64", ".cfile", ".iq", ".raw", ".bin", ".dat")
SUFFIXES = (*(f".{name}" for name in FORMATS), *_FLOAT_SUFFIXES)

_LOOKS, _LOOK_WORDS = 64, 4096  # a long file is checked in so many stretches of so many words
_ABSURD = 1e32  # no unit makes samples this large, or all of them as small as its inverse


def sample_dtype(format: str) -> np.dtype:
    """The type of one antenna's sample: complex64, or a pair of I and Q that is still to be converted."""
    return np.dtype("<c8" if format == "cf32" else [("i", FORMATS[format]), ("q", FORMATS[format])])


def _some_words(path: Path) -> Array:
    """32-bit words from all along the file, since its start may be silence."""
    count = path.stat().st_size // 4
    starts = range(0, count, max(_LOOK_WORDS, count // _LOOKS))
    looks = [np.fromfile(path, "<u4", min(_LOOK_WORDS, count - start), offset=4 * start) for start in starts]
    return np.concatenate([np.empty(0, "<u4"), *looks])


def _cannot_be_floats(words: Array) -> bool:
    """An integer's top bits land in a float's exponent: small ones make it tiny if positive, and else huge or NaN."""
    distinct = np.unique(words)  # so that padding, or a mark for missing values, counts once however long it is
    with np.errstate(invalid="ignore"):
        sizes = np.abs(distinct.view("<f4"))
        sizes = sizes[(sizes != 0) & ~np.isin(distinct & 0x7FFFFFFF, (0x7F800000, 0x7FC00000))]  # plain inf and NaN
        huge = np.count_nonzero(~(sizes < _ABSURD))
        return bool(huge > max(1, 0.01 * len(sizes)) or (len(sizes) > 0 and sizes.max() < 1 / _ABSURD))


def read_raw(path: Path, format: str | None) -> Stream:
    """A `format` is believed. An ending that stands for floats is checked, since every radio tool writes `.dat`."""
    name = format or (ending if (ending := path.suffix.lower()[1:]) in FORMATS else "cf32")
    if format is None and name == "cf32" and _cannot_be_floats(_some_words(path)):
        sentence = (
            "expected complex64 values, found bytes that make no sense as such, and are probably integers. "
            f'Give their type with `format`, one of {", ".join(FORMATS)}: format = "sc16" is 16-bit I and Q'
        )
        raise InputError(coded(sentence, "int16_dat"))
    dtype = sample_dtype(name)
    length, extra = divmod(size := path.stat().st_size, dtype.itemsize)
    require(not extra, "", f"raw {name} values of {dtype.itemsize} bytes each", f"{size:,} bytes: the file is cut")
    if name == "cf32":
        return Stream(length, 1, lambda shape: on_disk(path, 0, dtype, shape))
    return Stream(length, 1, lambda shape: as_samples(on_disk(path, 0, dtype, shape), True), (), dtype.itemsize)
