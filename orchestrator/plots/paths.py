"""image.png for a run that tracks people or the user: their paths, in the room and against time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots.layout import draw_site
from orchestrator.plots.scene import COLOUR_MAP, MARGIN, SIDE
from orchestrator.plots.sheet import COLOURS, MUTED, RULE, panel, remark, sheet
from orchestrator.plots.views import FLOOR_DB, USER, image_view, path_name, time_axis

MOST_PATHS, MOST_NAMED = 200, 6
LEGEND = 0.4  # inches below the panels
_TRUE: dict[str, Any] = {"color": "#8d95a3", "linewidth": 1.2, "linestyle": (0, (4, 2))}
# The start is the larger mark, so that the end of a lap does not hide it.
_START: dict[str, Any] = {"marker": "o", "markersize": 10, "markerfacecolor": "white", "markeredgewidth": 1.6}
_END: dict[str, Any] = {"marker": "o", "markersize": 5.5}


def path_colour(identity: float) -> str:
    return COLOURS[max(int(identity), 0) % len(COLOURS)]


def draw_paths(model: Model, arrays: Mapping[str, Array], caption: str) -> Figure:
    rows, is_smoothed, bottom = arrays["paths"], "last_image" not in arrays, MARGIN + LEGEND
    title = "The user's path" if _is_of_user(model, rows) else "Smoothed tracks" if is_smoothed else "Tracks"
    if (count := len(np.unique(rows[:, 1]))) > MOST_PATHS:
        title += f" (the last {MOST_PATHS} of {count:,})"
    figure = sheet(10.7 if is_smoothed else 15.2, SIDE + bottom, title, caption)
    _draw_room(room := panel(figure, 0.8, bottom, SIDE, SIDE, "From above"), model, arrays)
    handles, labels = room.get_legend_handles_labels()
    style: dict[str, Any] = {"fontsize": 8.5, "labelcolor": MUTED, "columnspacing": 1.2, "handletextpad": 0.4}
    columns = len(labels) if len(labels) < 10 else (len(labels) + 1) // 2
    figure.legend(handles, labels, loc="lower center", ncols=columns, frameon=False, handlelength=1.6, **style)
    half = (SIDE - 0.25) / 2
    along = [panel(figure, 6.4, bottom + half + 0.25, 4, half, "In time"), panel(figure, 6.4, bottom, 4, half)]
    _draw_in_time(along, model, arrays)
    if not is_smoothed:
        _draw_last(figure, panel(figure, 11.2, bottom, 3.1, SIDE, "The last frame"), model, arrays["last_image"])
    return figure


def paths_on(axes: Axes, model: Model, arrays: Mapping[str, Array]) -> None:
    """The paths in the room, from above."""
    _draw_room(axes, model, arrays)
    axes.legend(loc="best", fontsize="x-small")


def _each(rows: Array) -> Iterator[tuple[float, Array]]:
    """Each path's id, and its times, x and y."""
    for identity in np.unique(rows[:, 1])[-MOST_PATHS:]:
        yield identity, rows[rows[:, 1] == identity][:, [0, 2, 3]].T


def _true(arrays: Mapping[str, Array]) -> list[Array]:
    return [path for _, path in _each(arrays.get("true_paths", np.zeros((0, 4))))]


def _draw_room(axes: Axes, model: Model, arrays: Mapping[str, Array]) -> None:
    assert model.grid is not None
    draw_site(axes, model, model.grid, MUTED, room=1.25)
    axes.set_aspect("equal")
    for index, (_, x, y) in enumerate(_true(arrays)):
        axes.plot(x, y, label=None if index else "true path", **_TRUE)
    paths = list(_each(arrays["paths"]))
    for identity, (_, x, y) in paths:
        colour, name = path_colour(identity), path_name(identity) if len(paths) <= MOST_NAMED else None
        axes.plot(x, y, color=colour, linewidth=1.8 if name else 1, label=name)
        for end, style in ((0, _START), (-1, _END)):
            axes.plot(x[end], y[end], color=colour, zorder=3, **style)
    if not paths:
        remark(axes, "Nothing was heard" if _is_of_user(model, arrays["paths"]) else "Nobody was found")
        return
    for name, style in (("start", _START), ("end", _END)):
        axes.plot([], [], linestyle="", color=path_colour(paths[0][0]), label=name, **style)


def _draw_in_time(along: list[Axes], model: Model, arrays: Mapping[str, Array]) -> None:
    assert model.grid is not None
    origin, label = 0.0, "frame"
    if "times_s" in arrays:
        origin, label = time_axis(arrays["paths"][:, 0].min(initial=arrays["times_s"][0]))
    lines = [(path, _TRUE) for path in _true(arrays)]
    lines += [(path, {"color": path_colour(identity), "linewidth": 1.4}) for identity, path in _each(arrays["paths"])]
    for (clock, *place), style in lines:
        for axes, values in zip(along, place, strict=True):
            axes.plot(clock - origin, values, **style)
    for axes, name, cells in zip(along, "xy", (model.grid.x, model.grid.y), strict=True):
        axes.set(ylabel=f"{name} (m)", ylim=(np.min(np.asarray(cells)), np.max(np.asarray(cells))))
        axes.grid(color=RULE, linewidth=0.6)
    along[0].tick_params(labelbottom=False)
    along[1].set_xlabel(label)


def _is_of_user(model: Model, rows: Array) -> bool:
    return model.user_moves or bool((rows[:, 1] == USER).any())


def _draw_last(figure: Figure, axes: Axes, model: Model, image: Array) -> None:
    assert model.grid is not None
    view = image_view(model.grid, image, side=340, most_points=0)
    cells = axes.pcolorfast(view.across, view.up, view.db, cmap=COLOUR_MAP, vmin=FLOOR_DB, vmax=0)
    axes.set(aspect="equal", anchor="N", xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(cells, axes.inset_axes((1.04, 0, 0.04, 1))).set_label("dB from the peak", size=9, color=MUTED)
