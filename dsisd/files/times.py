"""A time for each frame, from a column of text or from an array."""

import re

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import Axis
from dsisd.files.text import read_text
from dsisd.given import shown

TEXT_ENDINGS = (".csv", ".txt")
_OTHER_UNITS = re.compile(r"(?<![a-z])([mnuµμ]s|(milli|micro|nano|[mnu])sec|min)", re.IGNORECASE)


def read_times(file: ArrayFile) -> Array:
    if file.path.suffix.lower() not in TEXT_ENDINGS:
        values = file.load("times", [Axis("frame")], np.complex128)
        if values.imag.any():
            raise InputError("expected real seconds, found complex numbers")
        return np.ascontiguousarray(values.real)
    lines = enumerate(map(str.strip, read_text(file.path).splitlines()), 1)
    times = []
    for row, (number, line) in enumerate(pair for pair in lines if pair[1] and not pair[1].startswith("#")):
        try:
            times.append(float(line.strip('"')))
        except ValueError:
            is_heading = row == 0 and not any(map(str.isdigit, line))
            if not is_heading or _OTHER_UNITS.search(line):
                raise InputError(f"line {number}: expected one number of seconds, found {shown(line)}") from None
    return np.array(times)
