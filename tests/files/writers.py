"""Test files, written without the project's own code, and a small scenario to vary."""

import json
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io

from dsisd.errors import InputError


def noise(*shape, seed=0):
    parts = np.random.default_rng(seed).uniform(-0.9, 0.9, (*shape, 2)).astype(np.float32)
    return parts.view(np.complex64)[..., 0]


def parts(values):
    return np.stack([values.real, values.imag], axis=-1)


def compound(values, real, imaginary):
    return np.rec.fromarrays([values.real, values.imag], names=[real, imaginary])


def refusal(call, *arguments, **options):
    """The message of the InputError that the call must raise."""
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return str(caught.value)


def npy(path, values):
    np.save(path, values)
    return path


def npz(path, **arrays):
    np.savez_compressed(path, **arrays)
    return path


def raw(path, values):
    path.write_bytes(values.astype("<c8").tobytes())
    return path


def mat5(path, **variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, chunks=np.ndim(values) > 1 or None)
    return path


def mat73(path, **arrays):
    """As MATLAB writes it: a text header, axes reversed, and fields named real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = compound(values.T, "real", "imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("single")
        file["note"] = np.array([[104], [105]], np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def netcdf3(path, dimensions, attributes=None, **arrays):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, length in zip(dimensions, next(iter(arrays.values())).shape, strict=True):
            file.createDimension(name, length)
        for name, values in arrays.items():
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in (attributes or {}).items():
                setattr(variable, key, value)
    return path


def netcdf4(path, dimensions, values):
    """NetCDF 4 is HDF5 with a dimension scale for each named axis."""
    with h5py.File(path, "w") as file:
        file["rx"] = values
        for axis, name in enumerate(dimensions):
            file.create_dataset(name, (values.shape[axis],), ">f4").make_scale(name)
            file["rx"].dims[axis].attach_scale(file[name])
    return path


def sigmf_pair(stem, values, datatype="cf32_le", channels=1, fields=None, **more):
    kind = {"cf32_le": "<f4", "cf64_be": ">f8", "ci16_le": "<i2", "ci16_be": ">i2", "cu8": "u1"}[datatype]
    numbers = parts(values).astype(float)
    if "f" not in kind:
        numbers = np.round(numbers * 128 + 128 if kind == "u1" else numbers * 32768)
    stem.with_suffix(".sigmf-data").write_bytes(numbers.astype(kind).tobytes())
    described = {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": channels} | (fields or {})
    metadata = {"global": described, "captures": [{"core:sample_start": 0}], "annotations": []} | more
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    return stem.with_suffix(".sigmf-meta")


def sigmf_archive(path, values, mode="w"):
    meta = sigmf_pair(path.with_name("inner"), values)
    with tarfile.open(path, mode) as archive:
        for member in (meta.with_suffix(".sigmf-data"), meta):
            archive.add(member, f"inner/{member.name}")
            member.unlink()
    return path


SCENARIO = """\
format = 1

[signal]
frequencies_hz = [2.4e9]
modulation = "bpsk"
pilots = "pilots.npy"

[image]
x = { start = -0.1, stop = 0.1, cells = 5 }
y = { start = -0.1, stop = 0.1, cells = 3 }

[user]
antennas = [[1.0, 0.0], [1.0, 0.1]]

[[stations]]
name = "north"
samples = "north.npy"
antennas = [[0.0, 1.0], [0.1, 1.0], [0.2, 1.0]]

[[stations]]
name = "south"
address = "127.0.0.1:5001"
antennas = [[0.0, -1.0]]
"""

OFDM = """
[ofdm]
fft = 8
prefix = 2
pilot_starts = [2, 12]
data_start = 20
data_symbols = 3
data_tones = [6, 1, 2]
tracking_tones = [3, 5, 7]
tracking_values = [1, [0, -1], "1-1j"]
"""


def scenario(folder, *changes, more=""):
    """Write SCENARIO, with each (old, new) change made once."""
    text = SCENARIO + more
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    if not (folder / "pilots.npy").exists():
        np.save(folder / "pilots.npy", [[1, 1], [1, -1]])
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"
