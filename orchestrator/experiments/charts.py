"""Line charts that are described as data, so that each can be both drawn and written as a table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from orchestrator.plots.sheet import COLOURS, INK, MUTED, RULE

COLUMNS = ("panel", "curve", "x_name", "x", "y_name", "y", "low", "high")
METHOD_COLOURS = dict(zip(("dsisd", "central", "weighted", "local", "bound"), (*COLOURS[:4], INK), strict=True))
MARKERS = "os^DPX*"
LEGEND_CHARACTERS = 15  # in an inch of a legend
LEGEND_LINE = 0.19  # inches
MOST_MARKED = 20  # longer curves are plain lines
UPPER_BOUND = "no errors: upper bound"


@dataclass(frozen=True, eq=False)
class Curve:
    """On a log axis, a y of zero is drawn as its `high`, an upper bound. NaN is left out."""

    label: str
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    colour: str = MUTED
    dashes: str = "-"
    marker: str = "o"


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    x_name: str
    y_name: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = True
    ticks: Sequence[float] = ()  # on the x axis, where the automatic ones would not do


def blank(width: float, height: float, title: str) -> Figure:
    figure = Figure((width, height), dpi=120, facecolor="white", layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.08))
    FigureCanvasAgg(figure)
    figure.suptitle(title, x=0.1 / width, ha="left", size=13, weight="bold", color=INK)
    return figure


def style(axes: Axes, title: str, x_name: str, y_name: str) -> None:
    axes.set_title(title, loc="left", size=10, color=INK)
    axes.set_xlabel(x_name, size=9, color=MUTED)
    axes.set_ylabel(y_name, size=9, color=MUTED)
    axes.tick_params(which="both", labelsize=8.5, colors=MUTED, length=2.5)
    axes.spines[:].set_color(RULE)


def draw(title: str, panels: Sequence[Panel], columns: int = 3, same_y: bool = False) -> Figure:
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    width = {1: 9, 2: 11}.get(columns, 13)
    figure = blank(width, (5 if columns == 1 else 4) * rows + 0.9, title)
    drawn: list[Axes] = []
    for number, panel in enumerate(panels, start=1):
        drawn.append(figure.add_subplot(rows, columns, number, sharey=drawn[0] if same_y and drawn else None))
        _draw_panel(drawn[-1], panel)
    for axes in drawn:
        if axes.get_yscale() == "linear":
            top = max(other.dataLim.ymax for other in (drawn if same_y else [axes]))
            axes.set_ylim(0, 1.08 * top if top > 0 else 1)
    keys = [dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)) for axes in drawn]
    merged = {label: handle for key in keys for label, handle in key.items()}
    if any(set(key) | {UPPER_BOUND} >= set(merged) for key in keys):
        labels = sorted(merged, key=lambda label: label == UPPER_BOUND)
        most = min(2 * columns + 1, 5, _fitting(labels, width))
        lines = math.ceil(len(labels) / most)
        across = math.ceil(len(labels) / lines)
        figure.set_figheight(figure.get_figheight() + LEGEND_LINE * max(lines - 3, 0))
        handles = [merged[label] for label in labels]
        figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=9)
    else:
        for axes, key in zip(drawn, keys, strict=True):
            across = min(2, _fitting(key, width / columns))
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=across, frameon=False, fontsize=8.5)
    return figure


def _fitting(labels: Iterable[str], inches: float) -> int:
    """How many columns of a legend fit in this width. A line's sample takes the room of eight characters."""
    return max(int(inches * LEGEND_CHARACTERS / (max(map(len, labels), default=0) + 8)), 1)


def _draw_panel(axes: Axes, panel: Panel) -> None:
    style(axes, panel.title, panel.x_name, panel.y_name)
    bounded = False
    for curve in panel.curves:
        x, y = np.asarray(curve.x, float), np.asarray(curve.y, float)
        shown = y > 0 if panel.log_y else np.isfinite(y)
        marker = curve.marker if len(x) <= MOST_MARKED else ""
        look: dict[str, Any] = {"marker": marker, "markersize": 4.5, "linewidth": 1.5}
        axes.plot(x[shown], y[shown], color=curve.colour, linestyle=curve.dashes, label=curve.label, **look)
        if curve.low is None or curve.high is None:
            continue
        low, high = np.asarray(curve.low, float), np.asarray(curve.high, float)
        # An interval that reaches towards zero would stretch a log axis over empty decades.
        floor = np.maximum(low, y / 30) if panel.log_y else low
        axes.vlines(x[shown], floor[shown], high[shown], color=curve.colour, linewidth=1.1, alpha=0.7)
        if panel.log_y and (y == 0).any():
            axes.plot(x[y == 0], high[y == 0], "v", color=curve.colour, markerfacecolor="none", markersize=7)
            bounded = True
    if bounded:
        axes.plot([], [], "v", color=MUTED, markerfacecolor="none", markersize=7, label=UPPER_BOUND)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear", axisbelow=True)
    if panel.ticks:
        axes.set_xticks(panel.ticks, [f"{tick:g}" for tick in panel.ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    elif panel.log_x:
        axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))  # The labels of closer ticks would overlap.
    else:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.grid(color=RULE, linewidth=0.6)


def table(panels: Sequence[Panel]) -> Iterator[list[object]]:
    """A row of COLUMNS for each point of each curve."""
    for panel in panels:
        for curve in panel.curves:
            given = (curve.x, curve.y, curve.low, curve.high)
            parts = np.broadcast_arrays(*(np.asarray(np.nan if part is None else part, float) for part in given))
            for point in np.column_stack(parts).tolist():
                x, *rest = (None if math.isnan(value) else float(f"{value:.6g}") for value in point)
                yield [panel.title, curve.label, panel.x_name, x, panel.y_name, *rest]
