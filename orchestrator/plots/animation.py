"""animation.gif: the image from frame to frame, with any targets, and any paths' trails."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patheffects import AbstractPathEffect, withStroke
from PIL import Image

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots import views
from orchestrator.plots.layout import draw_layout
from orchestrator.plots.scene import COLOUR_MAP, MARGIN, SIDE, TARGET_COLOUR
from orchestrator.plots.sheet import INK, MUTED, panel, sheet

MOST_PICTURES = 150
SHOWN_MS = (50, 200)  # the least and the most for one picture
TRAIL_COLOURS = ("#19d3c5", "#a6f750", "#7cb8ff", "#ffffff", "#ffe14d")  # which stand out from the colour map


def shown_rows(arrays: Mapping[str, Array]) -> Array:
    clock = views.frame_clock(arrays)
    most = np.ptp(clock) * 1e3 / SHOWN_MS[0] + 1 if "times_s" in arrays else len(clock)
    return views.spaced(len(clock), int(np.clip(most, 20, MOST_PICTURES)))


def write_animation(path: Path, model: Model, arrays: Mapping[str, Array], images: Iterable[Array]) -> None:
    """`images` are those of `shown_rows`. It plays in real time where the frames allow."""
    assert model.grid is not None
    rows, clock, timed = shown_rows(arrays), views.frame_clock(arrays), "times_s" in arrays
    paths = views.path_rows(arrays) if views.is_followed(arrays) else np.zeros((0, 4))
    figure = sheet(
        SIDE + 1.1, SIDE + MARGIN, "Frame by frame", f"{-views.FLOOR_DB:g} dB below each image's peak is black"
    )
    figure.set_dpi(90)
    axes, canvas = panel(figure, 0.8, MARGIN, SIDE, SIDE), FigureCanvasAgg(figure)
    draw_layout(axes, model, model.grid, MUTED)
    axes.set_autoscale_on(False)
    canvas.draw()
    outline: list[AbstractPathEffect] = [withStroke(linewidth=3.5, foreground=INK)]
    backdrop, pictures = canvas.copy_from_bbox(figure.bbox), []
    for row, image in zip(rows, images, strict=True):
        view = views.image_view(model.grid, image, side=200, most_points=0)
        words = f"Frame {arrays['frame_numbers'][row]}" + f", {clock[row] - clock[0]:.2f} s" * timed
        drawn = [
            axes.pcolormesh(view.across, view.up, view.db, cmap=COLOUR_MAP, vmin=views.FLOOR_DB, vmax=0),
            axes.text(0, 1.015, words, transform=axes.transAxes, size=9.5),
            *axes.plot(
                *views.target_positions(arrays, row)[:, :2].T, "o", color=TARGET_COLOUR, fillstyle="none", ms=12
            ),
        ]
        for identity, trail in views.trails(paths, clock[row]).items():
            colour = TRAIL_COLOURS[max(identity, 0) % len(TRAIL_COLOURS)]
            drawn += axes.plot(*trail.T, color=colour, linewidth=2, marker="o", markevery=[-1], path_effects=outline)
            name = views.path_name(identity)
            drawn.append(axes.annotate(name, trail[-1], (6, 6), textcoords="offset points", color=colour, size=9))
            drawn[-1].set_path_effects(outline)
        canvas.restore_region(backdrop)
        for artist in drawn:
            axes.draw_artist(artist)
            artist.remove()
        pixels = np.asarray(canvas.buffer_rgba())[..., :3].copy()
        pictures.append(Image.fromarray(pixels).quantize(method=Image.Quantize.FASTOCTREE))
    shown_ms = np.clip(np.ptp(clock) * 1e3 / len(rows) if timed else np.inf, *SHOWN_MS)
    pictures[0].save(path, "GIF", save_all=True, append_images=pictures[1:], duration=shown_ms, loop=0)
