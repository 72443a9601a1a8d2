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
    of_user = model.user_moves or (rows[:, 1] == USER).any()
    title = "The user's path" if of_user else "Tracks"
    figure = sheet(15.2, SIDE + MARGIN, title, f"{caption} · a dot marks where each path ends")
    room = panel(figure, 0.8, MARGIN, SIDE, SIDE, "Paths, from above")
    draw_layout(room, model, model.grid, MUTED)
    half = (SIDE - 0.25) / 2
    along = [panel(figure, 6.4, MARGIN + half + 0.25, 4, half, "In time"), panel(figure, 6.4, MARGIN, 4, half)]
    # Times since 1970 would fill the labels with digits that never change.
    origin = rows[0, 0] if timed and len(rows) and rows[0, 0] > 1e6 else 0
    identities = np.unique(rows[:, 1])[-MOST_PATHS:]
    for identity in identities:
        (clock, _, x, y), colour = rows[rows[:, 1] == identity].T, path_colour(identity)
        room.plot(x, y, color=colour, linewidth=1.4, marker="o", markevery=[-1], markersize=5)
        if len(identities) <= MOST_NAMED:
            room.annotate(path_name(identity), (x[-1], y[-1]), (5, 5), textcoords="offset points", color=colour, size=8)
        for axes, values in zip(along, (x, y), strict=True):
            axes.plot(clock - origin, values, color=colour, linewidth=1.2)
    if not len(rows):
        remark(room, "Nothing was heard" if of_user else "Nobody was found")
    for axes, name, cells in zip(along, "xy", (model.grid.x, model.grid.y), strict=True):
        axes.set(ylabel=f"{name} (m)", ylim=(np.min(np.asarray(cells)), np.max(np.asarray(cells))))
        axes.grid(color=RULE, linewidth=0.6)
    along[0].tick_params(labelbottom=False)
    along[1].set_xlabel("frame" if not timed else f"seconds from {origin:.3f}" if origin else "time (s)")
    last = panel(figure, 11.2, MARGIN, 3.1, SIDE, "The last frame")
    _draw_last(figure, last, model, arrays["last_image"])
    return figure


def _draw_last(figure: Figure, axes: Axes, model: Model, image: Array) -> None:
    assert model.grid is not None
    view = image_view(model.grid, image, side=340, most_points=0)
    cells = axes.pcolorfast(view.across, view.up, view.db, cmap=COLOUR_MAP, vmin=FLOOR_DB, vmax=0)
    axes.set(aspect="equal", anchor="N", xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(cells, axes.inset_axes((1.04, 0, 0.04, 1))).set_label("dB from the peak", size=9, color=MUTED)
