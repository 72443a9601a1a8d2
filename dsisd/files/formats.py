"""Tell a file's format, and hand it to its reader."""

import stat
from pathlib import Path

from dsisd.errors import InputError, coded, require
from dsisd.files import containers, hdf5, raw, sigmf_files
from dsisd.files.foreign import refuse_foreign
from dsisd.files.parts import made_complex
from dsisd.files.stored import Stored, reading
from dsisd.files.streams import Stream

_KNOWN = ".npy, .npz, .mat, HDF5, NetCDF, SigMF or raw I and Q (.cf32, .sc16, or any ending with `format`)"

# A file's first bytes decide. Failing that its suffix does, and the reader says what is wrong.
_CONTAINERS = (
    ("a whole .npy file", containers.read_npy, (b"\x93NUMPY",), (".npy",)),
    ("a whole .npz file", containers.read_npz, (b"PK\x03\x04",), (".npz",)),
    ("a whole HDF5 file", hdf5.read_hdf5, (b"\x89HDF\r\n", b"MATLAB 7.3"), (".h5", ".hdf5", ".hdf", ".nc4")),
    ("a whole MATLAB file", containers.read_matlab, (b"MATLAB 5.0",), (".mat",)),
    ("a whole NetCDF file", containers.read_netcdf3, (b"CDF\x01", b"CDF\x02", b"CDF\x05"), (".nc",)),
)


def require_file(path: Path) -> None:
    """Refuse anything but a plain file, since opening a pipe would block."""
    require("\0" not in str(path), "", "a file name", "one with a null character")
    mode = path.stat().st_mode
    require(stat.S_ISREG(mode), "", "a file", "a folder" if stat.S_ISDIR(mode) else "a pipe or device")


def _first_bytes(path: Path) -> bytes:
    require_file(path)
    with path.open("rb") as file:
        head = file.read(64)
    require(head, "", "data", "an empty file")
    is_pointer = head.startswith(b"version https://git-lfs")
    require(not is_pointer, "", "data", "a Git LFS pointer; `git lfs pull` fetches the file")
    return head


def _arrays(found: dict[str, Stored | InputError | None], variable: str | None) -> dict[str, Stored]:
    arrays = made_complex({name: stored for name, stored in found.items() if isinstance(stored, Stored)})
    for name, error in found.items():
        # A broken link matters only if the wanted array may lie behind it.
        if isinstance(error, InputError):
            if variable is None and not any(stored.is_complex for stored in arrays.values()):
                raise error
            if variable is not None and f"{variable.strip('/')}/".startswith(f"{name}/"):
                raise error
    others = f"only text or objects ({', '.join(list(found)[:12])})" if found else "none"
    require(arrays, "", "an array of numbers", others)
    return arrays


def read_file(path: Path, variable: str | None = None, format: str | None = None) -> dict[str, Stored] | Stream:
    """The file's numeric arrays by name, or its stream of samples. The one array of a .npy file is named ""."""
    with reading("a readable file"):
        head = _first_bytes(path)
    name = path.name.lower()
    is_sigmf = name.endswith(sigmf_files.SUFFIXES)
    readers = [(kind, reader) for kind, reader, marks, _ in _CONTAINERS if head.startswith(marks)]
    if format is not None and (is_sigmf or readers):
        sentence = f"expected no `format`, since this file says what it holds, found {format!r}"
        raise InputError(coded(sentence, "raw_format"))
    if is_sigmf:
        with reading("a whole SigMF recording"):
            return sigmf_files.read_sigmf(path)
    if format is None and not readers:
        with reading("a readable file"):
            refuse_foreign(path)
        readers = [(kind, reader) for kind, reader, _, suffixes in _CONTAINERS if name.endswith(suffixes)]
    if readers:
        kind, reader = readers[0]
        with reading(kind):
            found = dict(reader(path))
        return _arrays(found, variable)
    if format is not None or name.endswith(raw.SUFFIXES):
        with reading("a whole raw file"):
            return raw.read_raw(path, format)
    raise InputError(f"expected {_KNOWN}, found an unknown format that starts with {head[:12]!r}")
