"""A result as a MATLAB or HDF5 file."""

import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, LimitError, naming, require
from dsisd.files.atomic import make_folder
from dsisd.files.formats import require_file
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from dsisd.files.stored import reading
from dsisd.files.text import read_text

MAT_BYTES = 2**31 - 1024  # MATLAB's limit for one variable of a v5 file, less room for its header
SUMMARY = "summary_json"

Variables = Iterable[tuple[str, Array | str]]


def _write_mat(path: Path, variables: Variables) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        for name, values in variables:  # SciPy appends to an open file, so only one array is in memory at a time
            if isinstance(values, np.ndarray) and values.dtype.kind == "U":
                values = values.astype(object) if values.ndim else str(values)  # cells: a char matrix pads with spaces
            savemat(file, {name: values})


def _write_hdf5(path: Path, variables: Variables) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        for name, values in variables:
            if isinstance(values, np.ndarray) and values.dtype.kind == "U":
                values = values.astype(h5py.string_dtype())
            file[name] = values


_WRITERS = {".mat": _write_mat, ".h5": _write_hdf5, ".hdf5": _write_hdf5}


def _sizes(result: Path) -> dict[str, int]:
    """Each array's bytes, read from the archive's index."""
    with naming(str(result)), reading("a whole result"):
        require_file(result)
        with zipfile.ZipFile(result) as archive:
            return {member.filename.removesuffix(".npy"): member.file_size for member in archive.infolist()}


def _arrays(result: Path, names: Iterable[str]) -> Iterator[tuple[str, Array]]:
    for name in names:
        with naming(f"{result}: {name}"), reading("a whole array"), np.load(result, allow_pickle=False) as archive:
            values = archive[name]
            require(values.dtype.kind in "biufcU", "", "numbers, truth values or text", values.dtype)
        yield name, values


def export_result(folder: Path, out: Path, guard: Guard = DEFAULT_GUARD) -> list[str]:
    """Write each array of a run's result.npz, and its summary.json as text, to `out`. Give the variables' names."""
    write = _WRITERS.get(out.suffix.lower())
    if write is None or out.is_dir():
        found = "a folder" if out.is_dir() else repr(out.name)
        raise InputError(f"--out: expected a file whose name ends in .mat or .h5, found {found}")
    guard.check([out])
    result = folder if folder.suffix == ".npz" and not folder.is_dir() else folder / "result.npz"
    sizes = _sizes(result)
    for name, size in sizes.items():
        if write is _write_mat and size > MAT_BYTES:
            raise LimitError(
                f"{result}: {name}: a .mat file holds 2 GiB in a variable at most, found {size / 2**30:.2f} GiB. "
                "Export to .h5, which MATLAB's h5read opens"
            )
    texts = {}
    if (summary := result.with_name("summary.json")).exists():
        with naming(str(summary)):
            texts[SUMMARY] = read_text(summary)
    make_folder(out.parent)
    with guard.writing(out) as temporary:
        write(temporary, chain(_arrays(result, sizes), texts.items()))
    return [*sizes, *texts]
