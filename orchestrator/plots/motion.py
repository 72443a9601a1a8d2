"""motion.png: each station's Doppler spectrogram, and the level of motion, against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED
from dsisd.model import Model
from dsisd.tracking.maps import MOVING_DB
from orchestrator.plots.scene import COLOUR_MAP, MARGIN
from orchestrator.plots.sheet import COLOURS, INK, MUTED, RULE, literal, panel, remark, sheet
from orchestrator.plots.views import cell_edges, time_axis

MOST_STATIONS = 12
LEFT, WIDTH, LEVEL, GAP = 0.8, 8.4, 1.3, 0.36  # inches
LEAST_RANGE_DB = 20.0  # so that noise alone stays dark


def draw_motion(model: Model, arrays: Mapping[str, Array], caption: str) -> Figure:
    names, title = model.names[:MOST_STATIONS], "Doppler spectrograms and the level of motion"
    title += f" (the first {MOST_STATIONS} stations)" * (len(model.names) > MOST_STATIONS)
    if (carrier := model.centre_hz) is not None:
        caption += f" · 10 Hz is a path that shortens by {10 * LIGHT_SPEED / carrier:.2g} m/s"
    tall, lowest = float(np.clip(4.2 / len(names), 0.8, 2.6)), MARGIN + LEVEL + GAP
    height = len(names) * (tall + GAP) - GAP
    figure = sheet(LEFT + WIDTH + 1.5, lowest + height, title, caption)
    (edges, label), power = _time_edges(arrays), arrays["doppler_db"][:, : len(names)]
    shifts, heard = cell_edges(arrays["doppler_hz"]), power[np.isfinite(power)]
    top = max(LEAST_RANGE_DB, np.quantile(heard, 0.999) if len(heard) else 0)
    for index, name in enumerate(names):
        axes = panel(figure, LEFT, lowest + height - tall - index * (tall + GAP), WIDTH, tall, name)
        cells = axes.pcolorfast(edges, shifts, power[:, index].T, cmap=COLOUR_MAP, vmin=0, vmax=top)
        axes.set(ylabel="Doppler (Hz)", xticks=[], xlim=edges[[0, -1]])
        if np.isnan(power[:, index]).all():
            remark(axes, "Nothing was measured")
    bar = figure.colorbar(cells, panel(figure, LEFT + WIDTH + 0.2, lowest, 0.14, height))
    bar.set_label("dB over the noise")
    level = panel(figure, LEFT, MARGIN, WIDTH, LEVEL, "Level of motion")
    _draw_level(level, model, arrays, loc="upper left", bbox_to_anchor=(1.01, 1.1), frameon=False, labelcolor=MUTED)
    level.set(xlim=edges[[0, -1]], xlabel=label)
    level.grid(color=RULE, linewidth=0.6)
    return figure


def motion_on(axes: Axes, model: Model, arrays: Mapping[str, Array]) -> None:
    """The level of motion at each station."""
    _draw_level(axes, model, arrays, loc="best")
    axes.set_xlabel(time_axis(arrays["motion_times"][0])[1])


def _draw_level(axes: Axes, model: Model, arrays: Mapping[str, Array], **legend: Any) -> None:
    times = arrays["motion_times"] - time_axis(arrays["motion_times"][0])[0]
    for index, name in enumerate(model.names[:MOST_STATIONS]):
        # Colours repeat among more stations, and a legend could not tell those apart.
        label = literal(name, 12)["s"] if len(model.names) <= len(COLOURS) else None
        axes.plot(times, arrays["motion_db"][:, index], color=COLOURS[index % len(COLOURS)], linewidth=1, label=label)
    axes.axhline(MOVING_DB, color=INK, linewidth=1, linestyle=":", label="threshold")
    axes.set_ylabel("dB over the noise")
    for text in axes.legend(fontsize=8, handlelength=1.4, **legend).get_texts():
        text.set_parse_math(False)


def _time_edges(arrays: Mapping[str, Array]) -> tuple[Array, str]:
    """The columns' edges, and their axis's label. A column ends at its time, since it shows what came before."""
    times = arrays["motion_times"]
    origin, label = time_axis(times[0])
    step = np.ptp(times) / max(len(times) - 1, 1) or 1.0
    return np.append(times[0] - step, times) - origin, label
