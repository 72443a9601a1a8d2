"""The pictures of a result. matplotlib is imported only when they are drawn."""

import gc
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dsisd.arrays import Array
from dsisd.files.atomic import make_folder, replacing
from dsisd.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWING = {"image": "image", "constellation": "soft_symbols", "convergence": "residuals"}  # each picture's array
PICTURES = tuple(f"{kind}.png" for kind in SHOWING)


def draw(
    kind: str, model: Model, arrays: Mapping[str, Array], method: str, residual_names: Sequence[str], note: str = ""
) -> "Figure | None":
    """One of SHOWING, or None where the result has nothing for it."""
    from orchestrator.plots.charts import draw_constellation, draw_convergence
    from orchestrator.plots.paths import draw_paths
    from orchestrator.plots.scene import draw_scene
    from orchestrator.plots.views import has

    if not has(arrays, SHOWING[kind]) or (kind == "image" and model.grid is None):
        return None
    stations = len(model.stations)
    caption = " · ".join(filter(None, [f"method {method}", f"{stations} station{'s' * (stations != 1)}", note]))
    if kind == "convergence":
        return draw_convergence(arrays["residuals"], residual_names, caption)
    if kind == "image" and "paths" in arrays:
        return draw_paths(model, arrays, caption)
    return (draw_scene if kind == "image" else draw_constellation)(model, arrays, caption)


def draw_result(
    folder: Path,
    model: Model,
    arrays: Mapping[str, Array],
    *,
    method: str,
    residual_names: Sequence[str],
    note: str = "",
) -> list[Path]:
    """Write the pictures that apply to a result's first few frames, and remove the others.

    `arrays` holds `frame_numbers` (F), and any of: `image` (F, *grid), `station_images` (F, stations, *grid),
    `targets` (n, 5) as frame number, x, y, z and strength, `true_targets` (F, n, 2), `soft_symbols` (F, subcarriers,
    user antennas, data symbols), `decoded` (F), `evm` (F, user antennas) and `residuals` (F, rounds, names).
    With `paths`, as `views.path_rows` gives them, and a `last_image`, the image shows those.
    """
    figures = [draw(kind, model, arrays, method, residual_names, note) for kind in SHOWING]
    make_folder(folder)
    written = []
    for name, figure in zip(PICTURES, figures, strict=True):
        if figure is None:
            (folder / name).unlink(missing_ok=True)
            continue
        with replacing(folder / name) as temporary:
            figure.savefig(temporary, format="png", dpi="figure", pil_kwargs={"compress_level": 3})
        written.append(folder / name)
    # Figures are reference cycles that hold megabytes of pixels, and a live run would pile them up.
    del figures, figure
    gc.collect()
    return written
