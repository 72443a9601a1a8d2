"""The files of `dsisd bound`."""

from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.files.atomic import make_folder
from dsisd.files.outputs import Guard
from dsisd.model import Model
from orchestrator.results.chunk import fixed_arrays

FILES = ("bound.npz", "bound.png")


def write_bound(folder: Path, model: Model, bounds: Array, snr_db: float, coherent: bool, guard: Guard) -> None:
    from orchestrator.plots.bound import draw_bound

    arrays: dict[str, Any] = fixed_arrays(model) | {"bound_m": bounds}
    caption = f"{snr_db:g} dB SNR in the middle · {'coherent' if coherent else 'incoherent'} stations"
    make_folder(folder)
    with guard.staging(folder, "bound") as staging:
        np.savez(staging / FILES[0], snr_db=snr_db, coherent=coherent, **arrays)
        draw_bound(model, bounds, caption).savefig(staging / FILES[1], dpi="figure")
