"""The files of `dsisd bound`."""

from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.files.atomic import make_folder, replacing
from dsisd.files.outputs import Guard, Owner, ours_if
from dsisd.model import Model
from orchestrator.plots.signature import METADATA, picture_owner
from orchestrator.results.batches import array_names
from orchestrator.results.chunk import fixed_arrays

FILES = ("bound.npz", "bound.png")
_ARRAYS = {"bound_m", "snr_db", "coherent", "format_version", "station_names", "x", "y", "points"}


def bound_owner(path: Path) -> Owner:
    if path.suffix == ".png":
        return picture_owner(path, None)
    names = set(array_names(path))
    return ours_if(names <= _ARRAYS, Owner.UNKNOWN) if {"bound_m", "format_version"} <= names else Owner.FOREIGN


def write_bound(folder: Path, model: Model, bounds: Array, snr_db: float, coherent: bool, guard: Guard) -> None:
    from orchestrator.plots.bound import draw_bound

    arrays: dict[str, Any] = fixed_arrays(model) | {"bound_m": bounds}
    caption = f"{snr_db:g} dB SNR in the middle · {'coherent' if coherent else 'incoherent'} stations"
    make_folder(folder)
    with replacing(folder / FILES[0]) as data, replacing(folder / FILES[1]) as picture:
        np.savez(data, snr_db=snr_db, coherent=coherent, **arrays)
        draw_bound(model, bounds, caption).savefig(picture, format="png", dpi="figure", metadata=METADATA)
        guard.make_room([folder / name for name in FILES], bound_owner)
