"""image.png for a run that tracks people or the user: their paths, in the room and against time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots.layout import draw_layout
from orchestrator.plots.scene import COLOUR_MAP, MARGIN, SIDE
from orchestrator.plots.sheet import COLOURS, MUTED, RULE, panel, remark, sheet
from orchestrator.plots.views import FLOOR_DB, USER, image_view, path_name

MOST_PATHS, MOST_NAMED = 200, 12


def path_colour(identity: float) -> str:
    return COLOURS[max(int(identity), 0) % len(COLOURS)]


def draw_paths(model: Model, arrays: Mapping[str, Array], caption: str) -> Figure:
    assert model.grid is not None
    rows, timed = arrays["paths"], "times_s" in arrays
    title = "The user's path" if _is_of_user(model, rows) else "Tracks"
    figure = sheet(15.2, SIDE + MARGIN, title, f"{caption} · a dot marks where each path ends")
    paths_on(panel(figure, 0.8, MARGIN, SIDE, SIDE, "Paths, from above"), model, arrays)
    half = (SIDE - 0.25) / 2
    along = [panel(figure, 6.4, MARGIN + half + 0.25, 4, half, "In time"), panel(figure, 6.4, MARGIN, 4, half)]
    # Times since 1970 would fill the labels with digits that never change.
    origin = rows[0, 0] if timed and len(rows) and rows[0, 0] > 1e6 else 0
    for identity in np.unique(rows[:, 1])[-MOST_PATHS:]:
        clock, _, x, y = rows[rows[:, 1] == identity].T
        for axes, values in zip(along, (x, y), strict=True):
            axes.plot(clock - origin, values, color=path_colour(identity), linewidth=1.2)
    for axes, name, cells in zip(along, "xy", (model.grid.x, model.grid.y), strict=True):
        axes.set(ylabel=f"{name} (m)", ylim=(np.min(np.asarray(cells)), np.max(np.asarray(cells))))
        axes.grid(color=RULE, linewidth=0.6)
    along[0].tick_params(labelbottom=False)
    along[1].set_xlabel("frame" if not timed else f"seconds from {origin:.3f}" if origin else "time (s)")
    last = panel(figure, 11.2, MARGIN, 3.1, SIDE, "The last frame")
    _draw_last(figure, last, model, arrays["last_image"])
    return figure


def paths_on(axes: Axes, model: Model, arrays: Mapping[str, Array]) -> None:
    """The paths in the room, from above."""
    assert model.grid is not None
    draw_layout(axes, model, model.grid, MUTED)
    axes.set_aspect("equal")
    rows = arrays["paths"]
    identities = np.unique(rows[:, 1])[-MOST_PATHS:]
    for identity in identities:
        (x, y), colour = rows[rows[:, 1] == identity, 2:].T, path_colour(identity)
        axes.plot(x, y, color=colour, linewidth=1.4, marker="o", markevery=[-1], markersize=5)
        if len(identities) <= MOST_NAMED:
            axes.annotate(path_name(identity), (x[-1], y[-1]), (5, 5), textcoords="offset points", color=colour, size=8)
    if not len(rows):
        remark(axes, "Nothing was heard" if _is_of_user(model, rows) else "Nobody was found")


def _is_of_user(model: Model, rows: Array) -> bool:
    return model.user_moves or bool((rows[:, 1] == USER).any())


def _draw_last(figure: Figure, axes: Axes, model: Model, image: Array) -> None:
    assert model.grid is not None
    view = image_view(model.grid, image, side=340, most_points=0)
    cells = axes.pcolorfast(view.across, view.up, view.db, cmap=COLOUR_MAP, vmin=FLOOR_DB, vmax=0)
    axes.set(aspect="equal", anchor="N", xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(cells, axes.inset_axes((1.04, 0, 0.04, 1))).set_label("dB from the peak", size=9, color=MUTED)
