"""Tell a file's format, and hand it to its reader."""

import stat
from pathlib import Path

from dsisd.errors import InputError
from dsisd.files import containers, streams
from dsisd.files.parts import made_complex
from dsisd.files.stored import Stored, reading
from dsisd.files.streams import Stream

_RAW_SUFFIXES = (".cf32", ".fc32", ".c64", ".complex64", ".cfile", ".iq", ".raw", ".bin", ".dat")
_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_KNOWN = ".npy, .npz, .mat, HDF5, NetCDF, SigMF (.sigmf-meta or .sigmf) or raw complex64 (.cf32)"

# A file's first bytes decide. Failing that its suffix does, and the reader says what is wrong.
_CONTAINERS = (
    ("a whole .npy file", containers.read_npy, (b"\x93NUMPY",), (".npy",)),
    ("a whole .npz file", containers.read_npz, (b"PK\x03\x04",), (".npz",)),
    ("a whole HDF5 file", containers.read_hdf5, (b"\x89HDF\r\n", b"MATLAB 7.3"), (".h5", ".hdf5", ".hdf", ".nc4")),
    ("a whole MATLAB file", containers.read_matlab, (b"MATLAB 5.0",), (".mat",)),
    ("a whole NetCDF file", containers.read_netcdf3, (b"CDF\x01", b"CDF\x02", b"CDF\x05"), (".nc",)),
)


def require_file(path: Path) -> None:
    """Opening a pipe would block, so only plain files pass."""
    if "\0" in str(path):
        raise InputError("expected a file name, found one with a null character")
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError(f"expected a file, found a {'folder' if stat.S_ISDIR(mode) else 'pipe or device'}")


def _first_bytes(path: Path) -> bytes:
    require_file(path)
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InputError("expected data, found an empty file")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("expected data, found a Git LFS pointer; `git lfs pull` fetches the file")
    return head


def read_file(path: Path) -> dict[str, Stored] | Stream:
    """The file's numeric arrays by name, or its stream of samples. The one array of a .npy file is named ""."""
    with reading("a readable file"):
        head = _first_bytes(path)
    name = path.name.lower()
    if name.endswith(_SIGMF_SUFFIXES):
        with reading("a whole SigMF recording"):
            return streams.read_sigmf(path)
    readers = [(kind, reader) for kind, reader, marks, _ in _CONTAINERS if head.startswith(marks)]
    readers += [(kind, reader) for kind, reader, _, suffixes in _CONTAINERS if name.endswith(suffixes)]
    if readers:
        kind, reader = readers[0]
        with reading(kind):
            found = dict(reader(path))
        arrays = {name: stored for name, stored in found.items() if stored is not None}
        if not arrays:
            others = f"only text, cells or objects ({', '.join(found)})" if found else "none"
            raise InputError(f"expected an array of numbers, found {others}")
        return made_complex(arrays)
    if name.endswith(_RAW_SUFFIXES):
        with reading("a whole raw file"):
            return streams.read_raw(path)
    raise InputError(f"expected {_KNOWN}, found an unknown format that starts with {head[:12]!r}")
