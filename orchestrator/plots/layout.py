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

ANTENNAS, STATION = "station antennas", "station"  # how a station is marked, and named in the legend


def draw_layout(axes: Axes, model: Model, grid: Grid, one_colour: str | None = None) -> None:
    """The site, with room for its legend above it."""
    draw_site(axes, model, grid, one_colour, room=1.4)
    spacing = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0.1}
    axes.legend(loc="upper center", ncols=4, fontsize=7.5, labelcolor=MUTED, frameon=False, **spacing)


def draw_site(axes: Axes, model: Model, grid: Grid, one_colour: str | None, room: float) -> None:
    """With `one_colour`, all stations share it, so that other colours are free for what is drawn on top."""
    if grid.points is not None:
        cells = grid.points[:, :2]
    else:
        assert grid.x is not None and grid.y is not None
        cells = np.array([[grid.x.min(), grid.y.min()], [grid.x.max(), grid.y.max()]])
    low, high = cells.min(axis=0), cells.max(axis=0)
    width, height = high - low
    area = Rectangle(
        tuple(low), width, height, facecolor="#8c298114", edgecolor="#8c2981", label="imaged area", zorder=1
    )
    axes.add_patch(area)

    placed = _places(model)
    everything, crowded = [cells, *(points for _, points, _ in placed)], len(placed) > 16
    if model.user is not None and not model.user_moves:
        everything.append(model.user[:, :2])
        axes.plot(*model.user[:, :2].T, "^", color=INK, markersize=6, markeredgewidth=0, label="user antennas")
    styles: dict[str, dict[str, Any]] = {
        ANTENNAS: {"marker": "o", "markersize": 2.5 if crowded else 4.5, "markeredgewidth": 0},
        # The square is hollow, so that the user shows through a station that stands there.
        STATION: {"marker": "s", "markersize": 5 if crowded else 10, "markeredgewidth": 1.3, "fillstyle": "none"},
    }
    for kind in dict.fromkeys(kind for _, _, kind in placed):
        axes.plot([], [], linestyle="", color=one_colour or COLOURS[0], label=kind, **styles[kind])
    for index, (name, points, kind) in enumerate(placed):
        colour = one_colour or COLOURS[index % len(COLOURS)]
        axes.plot(*points.T, linestyle="", color=colour, **styles[kind])
        _name_station(axes, name, points, (low + high) / 2, colour, crowded)
    frame_square(axes, np.concatenate(everything), room)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.grid(color=RULE, linewidth=0.6)


def _places(model: Model) -> list[tuple[str, Array, str]]:
    """Each placed station's name, its (n, 2) points and their kind. Stations at one position share a name."""
    arrays = [(each.name, each.antennas[:, :2], ANTENNAS) for each in model.stations if each.antennas is not None]
    names: dict[tuple[float, ...], list[str]] = {}
    for station in model.stations:
        if station.position is not None:
            names.setdefault(tuple(station.position[:2]), []).append(station.name)
    return arrays + [(", ".join(each), np.array([place]), STATION) for place, each in names.items()]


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
