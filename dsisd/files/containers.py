"""Formats that know their arrays' shapes: NumPy, MATLAB, HDF5 and NetCDF. Each reader gives the numeric arrays by name.

SciPy and h5py are imported only when a file needs them, which keeps a station small.
"""

import warnings
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.parts import numeric
from dsisd.files.stored import Stored, on_disk, reading

Found = Iterator[tuple[str, Stored | None]]  # None for a variable that holds no numbers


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
    if dtype.hasobject:
        raise InputError("expected an array of numbers, found pickled Python objects, which are never loaded")
    stored = on_disk(path, offset, dtype, shape[::-1]).reversed() if fortran else on_disk(path, offset, dtype, shape)
    if (numbers := numeric(stored, dtype)) is None:
        raise InputError(f"expected an array of numbers, found one of {dtype}")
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


def _matlab_fields(name: str, value: object) -> Found:
    if not isinstance(value, np.ndarray):
        yield name, None
    elif value.dtype.names and value.dtype.hasobject and value.size == 1:
        for field in value.dtype.names:
            yield from _matlab_fields(f"{name}.{field}", value[field].item())
    else:
        yield name, numeric(Stored.of(value), value.dtype)


def read_matlab(path: Path) -> Found:
    """Versions 4 to 7. A struct's fields are named as in MATLAB, `capture.rx`."""
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        variables = loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _matlab_fields(name, value)


def _unpacked(stored: Stored, attributes: dict[str, Any]) -> Stored:
    """Apply NetCDF's conventions for packed and missing values."""
    scale, shift, missing = (attributes.get(key) for key in ("scale_factor", "add_offset", "_FillValue"))
    if stored.is_complex or (scale is None and shift is None and missing is None):
        return stored

    def unpack(packed: Array) -> Array:
        values = packed * np.float64(1 if scale is None else scale) + np.float64(0 if shift is None else shift)
        return values if missing is None else np.where(packed == missing, np.nan, values)

    return stored.then(unpack, is_complex=False)


def _packing(lookup: Any) -> dict[str, Any]:
    values = {key: lookup(key) for key in ("scale_factor", "add_offset", "_FillValue")}
    return {key: np.ravel(value)[0] for key, value in values.items() if value is not None}


def read_netcdf3(path: Path) -> Found:
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) == b"CDF\x05":
            raise InputError("expected NetCDF 3 or 4, found the CDF-5 variant; `nccopy -k nc4` converts it")
    with path.open("rb") as file, netcdf_file(file, mmap=False) as dataset:
        variables = dict(dataset.variables)
    for name, variable in variables.items():
        if variable.dimensions != (name,):  # else it is an axis's coordinates
            stored = numeric(Stored.of(variable.data, variable.dimensions), variable.data.dtype)
            yield name, stored and _unpacked(stored, _packing(vars(variable).get))


def _hdf5_dataset(path: Path, dataset: Any) -> Stored | None:
    import h5py

    name, shape = dataset.name, dataset.shape
    matlab_class = dataset.attrs.get("MATLAB_class")
    if shape is None or matlab_class in (b"char", "char") or dataset.attrs.get("MATLAB_empty"):
        return None

    def slab(axis: int, start: int, stop: int) -> Array:
        with reading("a whole HDF5 file"), h5py.File(path, "r", locking=False) as file:
            values = file[name][(slice(None),) * axis + (slice(start, stop),)]
        if values.shape != (*shape[:axis], stop - start, *shape[axis + 1 :]):
            raise InputError(f"expected the shape {shape}, found that the file has changed since it was opened")
        return values

    labels = tuple(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims)
    stored = numeric(Stored(shape, dataset.dtype.kind == "c", slab, labels), dataset.dtype)
    return stored and _unpacked(stored, _packing(dataset.attrs.get))


def read_hdf5(path: Path) -> Found:
    """Plain HDF5, NetCDF 4 and MATLAB v7.3. MATLAB stores its axes in reverse, which is undone here."""
    import h5py

    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            item = file[name]
            if isinstance(item, h5py.Dataset) and not item.is_scale and not name.startswith(("#refs#", "#subsystem#")):
                stored = _hdf5_dataset(path, item)
                if matlab or "MATLAB_class" in item.attrs:
                    yield name.replace("/", "."), stored and stored.reversed()
                else:
                    yield name, stored
