"""image.png: the layout, beside the standardised image."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from dsisd.arrays import Array
from dsisd.model import Grid, Model
from orchestrator.plots.sheet import COLOURS, INK, MUTED, RULE, literal, panel, remark, sheet
from orchestrator.plots.views import AXES, FLOOR_DB, ImageView, has, image_view, target_positions

MOST_FRAMES, MOST_STATIONS = 4, 64
SIDE, MARGIN = 4.8, 0.6  # inches
COLOUR_MAP, TARGET_COLOUR = "magma", "#19d3c5"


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
    _draw_layout(panel(figure, 0.8, MARGIN, height, height, "Layout, from above"), model, model.grid)

    for index, (name, image, found) in enumerate(tiles):
        row, column = divmod(index, columns)
        axes = panel(figure, left + column * (side + gap), MARGIN + (rows - 1 - row) * (side + gap), side, side, name)
        view = image_view(model.grid, image, side=int(side * 110), most_points=8000 // rows**2)
        _draw_image(axes, view, found, side)
        if has(arrays, "true_targets") and view.axes == (0, 1):
            x, y = arrays["true_targets"][0 if has(arrays, "station_images") else index].T
            axes.plot(x, y, "+", color=TARGET_COLOUR, markersize=min(7, 4 * side), scalex=False, scaley=False)
        lowest = index + columns >= len(tiles)
        if rows > 3 and (column or not lowest):  # one small tile carries the scale for all
            axes.set_axis_off()
        _label(axes, view, lowest, column == 0, side)
    if view.kind != "profile":
        scale = ScalarMappable(Normalize(FLOOR_DB, 0), COLOUR_MAP)
        bar = figure.colorbar(scale, panel(figure, right + 0.2, MARGIN, 0.14, height), ticks=np.arange(FLOOR_DB, 1, 5))
        bar.set_label("dB from each image's peak")
    return figure


def _draw_image(axes: Axes, view: ImageView, targets: Array, side: float) -> None:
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
            _frame_square(axes, np.column_stack([view.across, view.up]), 1.12)
        marks = targets[:, view.axes[0]], targets[:, view.axes[1]]
    if len(targets):
        ring = {"markersize": min(12, 6 * side), "markeredgewidth": 1.4, "fillstyle": "none", "color": TARGET_COLOUR}
        axes.plot(*marks, "o", scalex=False, scaley=False, **ring)  # type: ignore[arg-type]
    if view.empty and side > 1:
        remark(axes, "No signal", MUTED if view.kind == "profile" else "white")


def _label(axes: Axes, view: ImageView, lowest: bool, leftmost: bool, side: float) -> None:
    axes.tick_params(labelbottom=lowest, labelleft=leftmost)
    if side < 2:
        axes.tick_params(labelsize=7 if side > 1 else 5)
        axes.tick_params(axis="x", labelrotation=90)
    if lowest:
        axes.set_xlabel(f"{AXES[view.axes[0]]} (m)")
    if leftmost:
        axes.set_ylabel("dB from the peak" if view.kind == "profile" else f"{AXES[view.axes[1]]} (m)")


def _draw_layout(axes: Axes, model: Model, grid: Grid) -> None:
    if grid.points is not None:
        cells = grid.points[:, :2]
    else:
        assert grid.x is not None and grid.y is not None
        cells = np.array([[grid.x.min(), grid.y.min()], [grid.x.max(), grid.y.max()]])
    low, high = cells.min(axis=0), cells.max(axis=0)
    width, height = high - low
    area = Rectangle(tuple(low), width, height, facecolor="#f3e9f4", edgecolor="#8c2981", label="imaged area", zorder=1)
    axes.add_patch(area)

    placed = {station.name: station.antennas[:, :2] for station in model.stations if station.antennas is not None}
    everything, crowded = [cells, *placed.values()], len(placed) > 16
    if model.user is not None:
        everything.append(model.user[:, :2])
        axes.plot(*model.user[:, :2].T, "^", color=INK, markersize=6, markeredgewidth=0, label="user antennas")
    if placed:
        axes.plot([], [], "o", color=COLOURS[0], markersize=4, label="station antennas")
    for index, (name, antennas) in enumerate(placed.items()):
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(*antennas.T, "o", color=colour, markersize=2.5 if crowded else 4.5, markeredgewidth=0)
        _name_station(axes, name, antennas, (low + high) / 2, colour, crowded)
    _frame_square(axes, np.concatenate(everything), 1.4)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.grid(color=RULE, linewidth=0.6)
    spacing = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0.1}
    axes.legend(loc="upper center", ncols=3, fontsize=7.5, labelcolor=MUTED, frameon=False, **spacing)


def _name_station(axes: Axes, name: str, antennas: Array, scene: Array, colour: str, crowded: bool) -> None:
    """Write the name on the side away from the scene. In a crowd, names point outward like spokes."""
    place = antennas.mean(axis=0)
    angle = math.atan2(place[1] - scene[1], place[0] - scene[0])
    across, up = math.cos(angle), math.sin(angle)
    style: dict[str, Any] = {"ha": "left" if across > 0 else "right", "va": "center", "size": 6 if crowded else 9}
    if crowded:
        style |= {"rotation": math.degrees(angle) + 180 * (across <= 0), "rotation_mode": "anchor"}
    else:
        style |= {"weight": "bold", "path_effects": [withStroke(linewidth=2.5, foreground="white")]}
        if abs(across) < 0.4 or len(name) > 5:  # a long name would not fit the margin, so it goes above or below
            style["ha"], across, up = "center", 0, math.copysign(1, up)
            place[1] = up * (up * antennas[:, 1]).max()
    text, reach = literal(name, 10 if crowded else 18), 5 if crowded else 10
    offset = (reach * across, reach * up)
    axes.annotate(text.pop("s"), tuple(place), offset, textcoords="offset points", color=colour, **text, **style)


def _frame_square(axes: Axes, points: Array, room: float) -> None:
    """Equal scales on a square panel, with `room` times the points' extent in view."""
    low, high = points.min(axis=0), points.max(axis=0)
    (x, y), half = (low + high) / 2, room * ((high - low).max() or 1.0) / 2
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
