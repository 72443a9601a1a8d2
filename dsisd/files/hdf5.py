"""Plain HDF5, NetCDF 4 and MATLAB v7.3. h5py is imported only when a file needs it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from dsisd.arrays import Array
from dsisd.errors import InputError, coded
from dsisd.files.containers import MOST_ELEMENTS, Found
from dsisd.files.packing import default_fill, unpacked
from dsisd.files.parts import numeric
from dsisd.files.stored import Stored, reading

Route = tuple[Any, ...]  # the names and references that lead from the file to an item


def _values(dataset: Any, where: tuple[slice, ...]) -> Array:
    from h5py import h5z

    made = dataset.id.get_create_plist()
    filters = [made.get_filter(index) for index in range(made.get_nfilters())]
    if not all(h5z.filter_avail(number) for number, *_ in filters):
        with suppress(ImportError):
            import_module("hdf5plugin")  # Importing it registers the usual filters.
    try:
        return dataset[where]
    except OSError:
        for number, _, _, name in filters:
            if not h5z.filter_avail(number):
                sentence = (
                    f"expected values that can be unpacked, found the HDF5 filter {number} "
                    f"({name.decode(errors='replace')[:40] or 'unnamed'}), which is not installed. "
                    "`pip install hdf5plugin` adds the usual ones; or save the file again with gzip"
                )
                raise InputError(coded(sentence, "hdf5_filter")) from None
        raise


def _broken_link(name: str, target: str) -> InputError:
    sentence = f"expected the values of {name}, found a link to {target}, which is missing. Put it back"
    return InputError(coded(sentence + ", or name another array with `variable`", "hdf5_link"))


def _dataset(path: Path, route: Route, dataset: Any) -> Stored | None:
    import h5py

    shape = dataset.shape
    if shape is None or dataset.attrs.get("MATLAB_class") in (b"char", "char") or dataset.attrs.get("MATLAB_empty"):
        return None

    def slab(axis: int, start: int, stop: int) -> Array:
        with reading("a whole HDF5 file"), h5py.File(path, "r", locking=False) as item:
            for step in route:
                item = item[step]
            values = _values(item, (slice(None),) * axis + (slice(start, stop),))
        if values.shape != (*shape[:axis], stop - start, *shape[axis + 1 :]):
            raise InputError(f"expected the shape {shape}, found that the file has changed since it was opened")
        return values

    labels = tuple(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims)
    stored = numeric(Stored(shape, dataset.dtype.kind == "c", slab, labels), dataset.dtype)
    fill = default_fill(dataset.dtype)  # In plain HDF5 this is an ordinary value.
    is_netcdf = "_NCProperties" in dataset.file.attrs or (fill is not None and dataset.fillvalue == fill)
    return stored and unpacked(stored, dataset.dtype, dataset.attrs, fill if is_netcdf else None)


def _missing_source(dataset: Any) -> str | None:
    """A file that a virtual dataset is made of, which HDF5 would read as zeros."""
    names = {source.file_name for source in dataset.virtual_sources()} if dataset.is_virtual else set()
    folder = Path(dataset.file.filename).parent
    for name in sorted(names - {"."}):
        if "%" not in name and not any(at.exists() for at in (Path(name), folder / name, folder / Path(name).name)):
            return str(name)
    return None


def _walk(name: str, route: Route, item: Any, above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Route, Any]]:
    """Each dataset, or the InputError of a broken link. Unlike h5py's `visit`, this follows links and references."""
    import h5py

    if item in above:  # a link back up
        return
    if isinstance(item, h5py.Group):
        for key in sorted(set(item) - {"#refs#", "#subsystem#"}):
            inner = f"{name}/{key}".removeprefix("/")
            try:
                member = item[key]
            except (KeyError, OSError, RuntimeError):
                if isinstance(link := item.get(key, getlink=True), h5py.HardLink):
                    raise
                yield inner, route, _broken_link(inner, f"{getattr(link, 'filename', '')} {link.path}".strip())
            else:
                yield from _walk(inner, (*route, key), member, (*above, item))
    elif not isinstance(item, h5py.Dataset) or item.is_scale:
        return
    elif h5py.check_ref_dtype(item.dtype) and any("MATLAB_class" in each.attrs for each in (item, above[-1])):
        # MATLAB keeps a cell array as references, and a struct array as references for each field.
        struct, _, field = name.rpartition("/")
        for number, reference in enumerate(item[()].ravel()[:MOST_ELEMENTS], 1):
            inner = f"{name}{{{number}}}" if "MATLAB_class" in item.attrs else f"{struct}({number})/{field}"
            if reference:
                yield from _walk(inner, (*route[:-1], reference), item.file[reference], (*above, item))
    else:
        source = _missing_source(item)
        yield name, route, _broken_link(name, source) if source else item


def read_hdf5(path: Path) -> Found:
    """MATLAB stores its axes in reverse, which is undone here."""
    import h5py

    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    with h5py.File(path, "r", locking=False) as file:
        own: set[str] = set()
        file.visit(own.add)
        for name, route, item in _walk("", (), file["/"]):
            if isinstance(item, InputError):
                yield name, item
                continue
            stored = _dataset(path, route, item)
            stored = stored and replace(stored, indirect=name not in own)
            if matlab or "MATLAB_class" in item.attrs:
                yield name.replace("/", "."), stored and stored.reversed()
            else:
                yield name, stored
