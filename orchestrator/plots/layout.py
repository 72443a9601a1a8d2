"""The antennas and the imaged area, from above."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from dsisd.arrays import Array
from dsisd.model import Grid, Model
from orchestrator.plots.sheet import COLOURS, INK, MUTED, RULE, literal


def draw_layout(axes: Axes, model: Model, grid: Grid, one_colour: str | None = None) -> None:
    """With `one_colour`, all stations share it, so that other colours are free for what is drawn on top."""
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
    if model.user is not None and not model.user_moves:
        everything.append(model.user[:, :2])
        axes.plot(*model.user[:, :2].T, "^", color=INK, markersize=6, markeredgewidth=0, label="user antennas")
    if placed:
        axes.plot([], [], "o", color=one_colour or COLOURS[0], markersize=4, label="station antennas")
    for index, (name, antennas) in enumerate(placed.items()):
        colour = one_colour or COLOURS[index % len(COLOURS)]
        axes.plot(*antennas.T, "o", color=colour, markersize=2.5 if crowded else 4.5, markeredgewidth=0)
        _name_station(axes, name, antennas, (low + high) / 2, colour, crowded)
    frame_square(axes, np.concatenate(everything), 1.4)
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


def frame_square(axes: Axes, points: Array, room: float) -> None:
    """Equal scales on a square panel, with `room` times the points' extent in view."""
    low, high = points.min(axis=0), points.max(axis=0)
    (x, y), half = (low + high) / 2, room * ((high - low).max() or 1.0) / 2
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
