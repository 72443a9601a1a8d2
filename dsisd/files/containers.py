"""Formats that know their arrays' shapes: NumPy, MATLAB and NetCDF 3. Each reader gives the numeric arrays by name.

SciPy is imported only when a file needs it, which keeps a station small.
"""

import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np

from dsisd.errors import InputError, require
from dsisd.files.packing import default_fill, unpacked
from dsisd.files.parts import numeric
from dsisd.files.stored import Stored, on_disk, reading

# None for a variable that holds no numbers, and an error for one whose numbers are out of reach.
Found = Iterator[tuple[str, Stored | InputError | None]]
MOST_ELEMENTS = 256  # elements that are read of a struct or cell array, since a log may have one for each packet


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    header = (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
    if any(length < 0 for length in header[0]):
        raise ValueError(f"its header gives the shape {header[0]}")
    return header


def read_npy(path: Path) -> Found:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file)
        offset = file.tell()
    require(not dtype.hasobject, "", "an array of numbers", "pickled Python objects, which are never loaded")
    stored = on_disk(path, offset, dtype, shape[::-1]).reversed() if fortran else on_disk(path, offset, dtype, shape)
    numbers = numeric(stored, dtype)
    require(numbers is not None, "", "an array of numbers", f"one of {dtype}")
    yield "", numbers


def _npz_member(path: Path, member: str, shape: tuple[int, ...], dtype: np.dtype) -> Stored:
    @cache
    def loaded() -> Stored:
        with reading("a whole .npz file"), zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return Stored.of(np.lib.format.read_array(file, allow_pickle=False).reshape(shape))

    return Stored(shape, dtype.kind == "c", lambda *where: loaded().slab(*where))


def read_npz(path: Path) -> Found:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _npy_header(file)
                yield member.removesuffix(".npy"), numeric(_npz_member(path, member, shape, dtype), dtype)


def _matlab_fields(name: str, value: object, indirect: bool = False) -> Found:
    if not isinstance(value, np.ndarray):
        yield name, None
    elif value.dtype.names and value.dtype.hasobject:
        several = value.size > 1
        for number, element in enumerate(np.asarray(value).ravel("F")[:MOST_ELEMENTS], 1):
            for field in value.dtype.names:
                inner = f"{name}({number}).{field}" if several else f"{name}.{field}"
                yield from _matlab_fields(inner, element[field], indirect or several)
    elif value.dtype.hasobject:
        for number, cell in enumerate(value.ravel("F")[:MOST_ELEMENTS], 1):
            yield from _matlab_fields(f"{name}{{{number}}}", cell, indirect=True)
    else:
        yield name, numeric(replace(Stored.of(value), indirect=indirect), value.dtype)


def read_matlab(path: Path) -> Found:
    """Read MATLAB versions 4 to 7. Nested arrays are named as in MATLAB: `capture.rx`, `bs(1).rx`, `rx{1}`."""
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        variables = loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _matlab_fields(name, value)


def read_netcdf3(path: Path) -> Found:
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        require(file.read(4) != b"CDF\x05", "", "NetCDF 3 or 4", "the CDF-5 variant; `nccopy -k nc4` converts it")
    with path.open("rb") as file, netcdf_file(file, mmap=False) as dataset:
        variables = dict(dataset.variables)
    for name, variable in variables.items():
        if variable.dimensions != (name,):  # else it is an axis's coordinates
            dtype = variable.data.dtype
            stored = numeric(Stored.of(variable.data, variable.dimensions), dtype)
            yield name, stored and unpacked(stored, dtype, vars(variable), default_fill(dtype))
