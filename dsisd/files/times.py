"""A time for each frame, from a column of text or from an array."""

import re

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.files.arrayfile import ArrayFile
from dsisd.files.axes import Axis
from dsisd.files.text import read_text
from dsisd.validation import shown

TEXT_ENDINGS = (".csv", ".txt")
_OTHER_UNITS = re.compile(r"(?<![a-z])([mnuµμ]s|(milli|micro|nano|[mnu])sec|min)", re.IGNORECASE)


def read_times(file: ArrayFile) -> Array:
    if file.path.suffix.lower() not in TEXT_ENDINGS:
        values = file.load("times", [Axis("frame")], np.complex128)
        require(not values.imag.any(), "", "real seconds", "complex numbers")
        return np.ascontiguousarray(values.real)
    times: list[float] = []
    for number, line in enumerate(read_text(file.path).splitlines(), 1):
        if not (cell := line.strip().rstrip(",;").strip('"')) or cell.startswith("# "):
            continue
        try:
            times.append(float(cell))
        except ValueError:
            is_heading = not times and cell[0].isalpha() and not any(map(str.isdigit, cell)) and "/" not in cell
            if not is_heading or _OTHER_UNITS.search(cell):
                raise InputError(f"line {number}: expected one number of seconds, found {shown(line)}") from None
    return np.array(times)
