"""The ways in which files keep real and imaginary parts apart: as fields, along an axis, or as two variables."""

import re
from dataclasses import replace

import numpy as np

from dsisd.arrays import Array
from dsisd.files.stored import Stored, joined

_PAIRS = {"real": "imag", "re": "im", "r": "i", "i": "q"}
_AXIS_NAMES = {"complex", "ri", "reim", "re_im", "real_imag", "iq", "_pfnc_complex"}
_REAL_PART = re.compile(r"(?:(.*)([_./]))?(real|re|r|i)", re.IGNORECASE)


def numeric(stored: Stored, dtype: np.dtype) -> Stored | None:
    """`stored` as plain numbers, or None if it holds anything else."""
    if dtype.kind in "iufc":
        return stored
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PAIRS.items():
        if len(dtype.names or ()) == 2 and fields.keys() == {real, imaginary}:
            break
    else:
        return None
    return stored.then(lambda values: joined(values[fields[real]], values[fields[imaginary]]), is_complex=True)


def along_axis(stored: Stored, parts: int) -> Stored:
    """Complex values from real ones, whose axis number `parts` runs over the real and the imaginary part."""

    def slab(axis: int, start: int, stop: int) -> Array:
        return joined(*np.moveaxis(stored.slab(axis + (axis >= parts), start, stop), parts, 0))

    labels = stored.labels and stored.labels[:parts] + stored.labels[parts + 1 :]
    shape = stored.shape[:parts] + stored.shape[parts + 1 :]
    return replace(stored, shape=shape, is_complex=True, slab=slab, labels=labels)


def _from_variables(real: Stored, imaginary: Stored) -> Stored:
    return replace(real, is_complex=True, slab=lambda *where: joined(real.slab(*where), imaginary.slab(*where)))


def made_complex(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Join the parts that a file marks as such. `rx_real` and `rx_imag` become `rx`."""
    found = dict(arrays)
    for name, stored in arrays.items():
        if stored.is_complex or name not in found:
            continue
        marked = [axis for axis, label in enumerate(stored.labels or ()) if label.lower() in _AXIS_NAMES]
        if marked and stored.shape[marked[0]] == 2 and len(stored.shape) > 1:
            found[name] = along_axis(stored, marked[0])
        elif match := _REAL_PART.fullmatch(name):
            stem, joint, part = match.groups("")
            wanted = f"{stem}{joint}{_PAIRS[part.lower()]}".lower()
            other = next((other for other in found if other.lower() == wanted), None)
            if other and stem not in found and found[other].shape == stored.shape and not found[other].is_complex:
                found[stem or name] = _from_variables(found.pop(name), found.pop(other))
    return found
