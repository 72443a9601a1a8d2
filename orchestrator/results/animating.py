"""`run --animate`. It reads the finished result, one image at a time."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.outputs import Guard
from dsisd.model import Model
from orchestrator.plots.views import PATH_ARRAYS
from orchestrator.results.names import ANIMATION, ARRAYS


def check_animation(folder: Path, model: Model, guard: Guard) -> None:
    if model.grid is None or len(model.grid.shape) < 2 or 1 in model.grid.shape:
        raise InputError("--animate: expected an [image] with several cells along both x and y")
    guard.check([folder / ANIMATION])


def animate(folder: Path, model: Model, guard: Guard) -> None:
    from orchestrator.plots.animation import shown_rows, write_animation

    with np.load(folder / ARRAYS) as stored:
        arrays = {key: stored[key] for key in (*PATH_ARRAYS, "targets") if key in stored}
    with guard.writing(folder / ANIMATION) as temporary:
        write_animation(temporary, model, arrays, _images(folder / ARRAYS, shown_rows(arrays)))


def _images(result: Path, rows: Array) -> Iterator[Array]:
    with zipfile.ZipFile(result) as archive, archive.open("image.npy") as member:
        np.lib.format.read_magic(member)
        (_, *shape), _, dtype = np.lib.format.read_array_header_1_0(member)
        start, size = member.tell(), math.prod(shape) * dtype.itemsize
        for row in rows.tolist():
            member.seek(start + row * size)
            yield np.frombuffer(member.read(size), dtype).reshape(shape)
