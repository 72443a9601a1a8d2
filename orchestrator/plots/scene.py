"""image.png: the layout, beside the standardised image."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots.layout import draw_layout, frame_square
from orchestrator.plots.sheet import COLOURS, MUTED, RULE, panel, remark, sheet
from orchestrator.plots.views import AXES, FLOOR_DB, ImageView, has, image_view, target_positions, target_rows

MOST_FRAMES, MOST_STATIONS = 4, 64
SIDE, MARGIN = 4.8, 0.6  # inches
COLOUR_MAP, TARGET_COLOUR = "magma", "#19d3c5"
WITHIN_95 = -2 * math.log(0.05)  # squared deviations, in two dimensions


def draw_scene(model: Model, arrays: Mapping[str, Array], caption: str) -> Figure:
    assert model.grid is not None
    numbers = arrays["frame_numbers"]
    if has(arrays, "station_images"):
        title = f"Each station's own standardised image, frame {numbers[0]}"
        title += f" (the first {MOST_STATIONS})" * (len(model.names) > MOST_STATIONS)
        names = model.names[:MOST_STATIONS]
        # The result's image is the first station's, and so are its targets.
        targets = [target_positions(arrays, 0)] + [np.zeros((0, 3))] * (len(names) - 1)
        tiles = list(zip(names, arrays["station_images"][0], targets, strict=False))
    else:
        title, frames = "Standardised image", range(min(len(numbers), MOST_FRAMES))
        tiles = [(f"Frame {numbers[n]}", arrays["image"][n], target_positions(arrays, n)) for n in frames]
    if any(len(found) for _, _, found in tiles):
        caption += " · rings mark the targets found"
        if has(arrays, "target_covariances"):
            caption += ", ellipses their 95% regions"
            caption += ", and ? an unsure fringe" * bool(arrays["target_ambiguous"].any())
    if has(arrays, "true_targets"):
        caption += " · crosses mark the true targets"

    columns = len(tiles) if len(tiles) < 4 else math.ceil(math.sqrt(len(tiles)))
    rows = math.ceil(len(tiles) / columns)
    gap = 0.38 if rows < 4 else 0.18
    height = SIDE if rows > 1 or columns == 1 else 3.2
    side = (height - gap * (rows - 1)) / rows
    left = 0.8 + height + 0.95
    right = left + columns * (side + gap) - gap
    figure = sheet(right + 1.1, height + MARGIN, title, caption)
    draw_layout(panel(figure, 0.8, MARGIN, height, height, "Layout, from above"), model, model.grid)

    for index, (name, image, found) in enumerate(tiles):
        row, column = divmod(index, columns)
        axes = panel(figure, left + column * (side + gap), MARGIN + (rows - 1 - row) * (side + gap), side, side, name)
        view = image_view(model.grid, image, side=int(side * 110), most_points=8000 // rows**2)
        _draw_frame(axes, view, arrays, 0 if has(arrays, "station_images") else index, found, side)
        lowest = index + columns >= len(tiles)
        if rows > 3 and (column or not lowest):  # one small tile carries the scale for all
            axes.set_axis_off()
        _label(axes, view, lowest, column == 0, side)
    if view.kind != "profile":
        bar = figure.colorbar(cax=panel(figure, right + 0.2, MARGIN, 0.14, height), **_scale())
        bar.set_label("dB from each image's peak")
    return figure


def image_on(axes: Axes, model: Model, arrays: Mapping[str, Array]) -> None:
    """The first frame's image, with a colour bar that takes its room from these axes."""
    assert model.grid is not None
    view, side = image_view(model.grid, arrays["image"][0], side=1024, most_points=8000), SIDE / 2
    _draw_frame(axes, view, arrays, 0, target_positions(arrays, 0), side)
    _name_axes(axes, view)
    if view.kind != "profile":
        axes.figure.colorbar(ax=axes, label="dB from the peak", **_scale())


def _scale() -> dict[str, Any]:
    return {"mappable": ScalarMappable(Normalize(FLOOR_DB, 0), COLOUR_MAP), "ticks": np.arange(FLOOR_DB, 1, 5)}


def _draw_frame(
    axes: Axes, view: ImageView, arrays: Mapping[str, Array], frame: int, found: Array, side: float
) -> None:
    """An image, with the targets that were found in it and the true ones."""
    _draw_image(axes, view, found, side, "No targets" if "targets" in arrays else "No signal")
    if len(found) and has(arrays, "target_covariances") and view.kind == "plane":
        _draw_ellipses(axes, arrays, target_rows(arrays, frame))
    if has(arrays, "true_targets") and view.axes == (0, 1):
        x, y = arrays["true_targets"][frame].T
        axes.plot(x, y, "+", color=TARGET_COLOUR, markersize=min(7, 4 * side), scalex=False, scaley=False)


def _draw_image(axes: Axes, view: ImageView, targets: Array, side: float, if_empty: str) -> None:
    colours: dict[str, Any] = {"cmap": COLOUR_MAP, "vmin": FLOOR_DB, "vmax": 0}
    if view.kind == "profile":
        axes.plot(view.across, view.db, color=COLOURS[0], marker="." if len(view.db) < 40 else "")
        axes.set_ylim(FLOOR_DB - 0.5, 1.5)
        axes.grid(color=RULE, linewidth=0.6)
        along = targets[:, view.axes[0]]
        marks = along, np.interp(along, view.across, view.db)
    else:
        if view.kind == "plane":
            axes.pcolorfast(view.across, view.up, view.db, **colours)
            axes.set_aspect("equal")
        else:
            area = float(np.clip(2500 * side**2 / len(view.db), 3, 70))
            axes.scatter(view.across, view.up, area, view.db, linewidths=0, **colours)
            axes.set_facecolor("#8d95a3")  # both ends of the colour map show on it
            frame_square(axes, np.column_stack([view.across, view.up]), 1.12)
        marks = targets[:, view.axes[0]], targets[:, view.axes[1]]
    if len(targets):
        ring = {"markersize": min(12, 6 * side), "markeredgewidth": 1.4, "fillstyle": "none", "color": TARGET_COLOUR}
        axes.plot(*marks, "o", scalex=False, scaley=False, **ring)  # type: ignore[arg-type]
    if view.empty and side > 1:
        remark(axes, if_empty, MUTED if view.kind == "profile" else "white")


def _draw_ellipses(axes: Axes, arrays: Mapping[str, Array], rows: Array) -> None:
    """Draw the targets' 95% regions to scale. An ellipse too small to see is labelled in millimetres."""
    for row in rows[np.isfinite(arrays["target_covariances"][rows]).all(axis=(1, 2))]:
        (variances, directions), (x, y) = np.linalg.eigh(arrays["target_covariances"][row]), arrays["targets"][row, 1:3]
        short, long = np.sqrt(WITHIN_95 * variances.clip(0))
        angle = np.degrees(np.arctan2(directions[1, 1], directions[0, 1]))
        axes.add_artist(Ellipse((x, y), 2 * long, 2 * short, angle=angle, fill=False, color="white", linewidth=0.8))
        words = "?" * bool(arrays["target_ambiguous"][row])
        words += f" ±{1e3 * long:.2g} mm" * bool(long < np.ptp(axes.get_xlim()) / 100)
        axes.annotate(words, (x, y), (6, 5), textcoords="offset points", color=TARGET_COLOUR, size=7, clip_on=True)


def _label(axes: Axes, view: ImageView, lowest: bool, leftmost: bool, side: float) -> None:
    axes.tick_params(labelbottom=lowest, labelleft=leftmost)
    if side < 2:
        axes.tick_params(labelsize=7 if side > 1 else 5)
        axes.tick_params(axis="x", labelrotation=90)
    _name_axes(axes, view, lowest, leftmost)


def _name_axes(axes: Axes, view: ImageView, lowest: bool = True, leftmost: bool = True) -> None:
    if lowest:
        axes.set_xlabel(f"{AXES[view.axes[0]]} (m)")
    if leftmost:
        axes.set_ylabel("dB from the peak" if view.kind == "profile" else f"{AXES[view.axes[1]]} (m)")
