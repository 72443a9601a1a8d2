"""The pictures of a result. matplotlib is imported only when they are drawn."""

import gc
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dsisd.arrays import Array
from dsisd.files.atomic import replacing
from dsisd.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each picture's array. The first that a result has is its main picture.
SHOWING = {"image": "image", "motion": "doppler_db", "constellation": "soft_symbols", "convergence": "residuals"}
PICTURES = ("image.png", "constellation.png", "convergence.png")  # any run may write these
MOTION_PICTURE = "motion.png"


def describe(model: Model, method: str) -> str:
    stations = len(model.stations)
    return f"method {method} · {stations} station{'s' * (stations != 1)}"


def draw(
    kind: str, model: Model, arrays: Mapping[str, Array], caption: str, residual_names: Sequence[str]
) -> "Figure | None":
    """The picture of this kind, or None if the result has nothing for it."""
    from orchestrator.plots.charts import draw_constellation, draw_convergence
    from orchestrator.plots.motion import draw_motion
    from orchestrator.plots.paths import draw_paths
    from orchestrator.plots.scene import draw_scene
    from orchestrator.plots.views import has

    if not has(arrays, SHOWING[kind]) or (kind == "image" and model.grid is None):
        return None
    if kind == "convergence":
        return draw_convergence(arrays, residual_names, caption)
    if kind == "image" and "paths" in arrays:
        return draw_paths(model, arrays, caption)
    return {"image": draw_scene, "motion": draw_motion, "constellation": draw_constellation}[kind](
        model, arrays, caption
    )


def draw_on(
    axes: "Axes", kind: str, model: Model, arrays: Mapping[str, Array], label: str, residual_names: Sequence[str]
) -> "Figure":
    """Draw the picture's main panel on a user's axes, in the user's style, and return the figure that holds them."""
    from orchestrator.plots.charts import constellation_on, convergence_on
    from orchestrator.plots.motion import motion_on
    from orchestrator.plots.paths import paths_on
    from orchestrator.plots.scene import image_on

    if kind == "convergence":
        convergence_on(axes, arrays, residual_names, label)
    else:
        scene_on = paths_on if "paths" in arrays else image_on
        {"image": scene_on, "motion": motion_on, "constellation": constellation_on}[kind](axes, model, arrays)
        axes.set_title(label, parse_math=False)
    return axes.figure.figure  # The axes' own figure may be a subfigure.


def draw_result(
    folder: Path, model: Model, arrays: Mapping[str, Array], method: str, residual_names: Sequence[str]
) -> None:
    """Write the pictures that apply to a result's first few frames.

    `arrays` holds `frame_numbers` (F), and any of: `image` (F, *grid), `station_images` (F, stations, *grid),
    `targets` (n, 5) as frame number, x, y, z and strength, `true_targets` (F, n, 2), `soft_symbols` (F, subcarriers,
    user antennas, data symbols), `decoded` (F), `evm` (F, user antennas) and `residuals` (F, rounds, names).
    With `paths`, as `views.path_rows` gives them, the image shows those, with any `true_paths`. Paths that are not
    smoothed come with a `last_image`. Motion is `doppler_db` and `motion_db`, at `motion_times` and `doppler_hz`.
    """
    for kind in SHOWING:
        if (figure := draw(kind, model, arrays, describe(model, method), residual_names)) is not None:
            with replacing(folder / f"{kind}.png") as temporary:
                figure.savefig(temporary, format="png", dpi="figure", pil_kwargs={"compress_level": 3})
    # Figures are reference cycles that hold megabytes of pixels, and a live run would pile them up.
    del figure
    gc.collect()
