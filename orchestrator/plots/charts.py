"""constellation.png and convergence.png."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.model import Model
from orchestrator.plots.sheet import COLOURS, INK, RULE, literal, panel, remark, sheet
from orchestrator.plots.views import decoded_frames, spaced, symbol_view

MOST_SYMBOLS, MOST_ROUNDS = 4000, 300
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw_constellation(model: Model, arrays: Mapping[str, Array], caption: str) -> Figure:
    total, _, antennas, _ = arrays["soft_symbols"].shape
    frames, ideal = decoded_frames(arrays), constellation(model.modulation).points
    views = [symbol_view(arrays, frames, antenna, MOST_SYMBOLS) for antenna in range(antennas)]
    drawn = np.concatenate([soft for soft, _ in views])
    extent = np.quantile(np.maximum(abs(drawn.real), abs(drawn.imag)), 0.995) if len(drawn) else 0
    reach = float(np.clip(1.1 * extent, 1.5, 4))
    real = len(ideal) == 2 and not drawn.imag.any()  # BPSK solved on real parts would be a flat line

    columns = min(antennas, 4)
    rows, side, gap = math.ceil(antennas / columns), {1: 5.0, 2: 3.2}.get(antennas, 2.3), 0.38
    name = str(model.modulation).upper().replace("QAM", "-QAM")
    counted = _frames(total) if len(frames) == total else f"{len(frames)} of {_frames(total)} decoded"
    width, height = 0.65 + columns * (side + gap), 0.6 + rows * (side + gap) - gap
    figure = sheet(width, height, f"{name} soft symbols, {counted}", caption)
    for antenna, (soft, evm) in enumerate(views):
        row, column = divmod(antenna, columns)
        title = f"User antenna {antenna + 1}" + f" · EVM {evm:.1%}" * math.isfinite(evm)
        axes = panel(figure, 0.75 + column * (side + gap), 0.6 + (rows - 1 - row) * (side + gap), side, side, title)
        (_draw_histogram if real else _draw_scatter)(axes, soft, ideal, reach)
        lowest = antenna + columns >= antennas
        axes.set(xlim=(-reach, reach), xlabel="In-phase" * lowest)
        axes.set_ylabel(("Symbols" if real else "Quadrature") * (column == 0))
        axes.tick_params(labelbottom=lowest, labelleft=column == 0 and not real)
        axes.grid(color=RULE, linewidth=0.6)
        if not len(soft):
            remark(axes, "Nothing decoded")
    return figure


def _draw_scatter(axes: Axes, soft: Array, ideal: Array, reach: float) -> None:
    opacity = float(np.clip(600 / max(len(soft), 1), 0.3, 0.8))
    axes.plot(soft.real, soft.imag, "o", color=COLOURS[0], markersize=2.4, markeredgewidth=0, alpha=opacity)
    axes.plot(ideal.real, ideal.imag, "+", color=INK, markersize=8 if len(ideal) < 64 else 4, markeredgewidth=1.2)
    axes.set_ylim(-reach, reach)


def _draw_histogram(axes: Axes, soft: Array, ideal: Array, reach: float) -> None:
    axes.stairs(*np.histogram(soft.real, 81, (-reach, reach)), fill=True, color=COLOURS[0], zorder=2)
    for point in ideal.real:
        axes.axvline(point, color=INK, linewidth=1, linestyle=":")
    axes.set_yticks([])


def draw_convergence(arrays: Mapping[str, Array], names: Sequence[str], caption: str) -> Figure:
    """The `residuals`, which are (frames, rounds, names), with the optimality gap of a trace and the decision."""
    residuals, frames = arrays["residuals"], len(arrays["residuals"])
    if (gap := arrays.get("trace_gap")) is not None:
        residuals = np.dstack([residuals, gap / np.maximum(gap[:, :1], 1e-30)])
        names = [*names, "gap Q, over round 1's"]
    run = np.flatnonzero(np.isfinite(residuals).any(axis=(0, 2)))
    kept = spaced(run[-1] + 1 if len(run) else 1, MOST_ROUNDS)
    values = residuals[:, kept].astype(float)
    values[~np.isfinite(values)] = np.nan
    positive = values[values > 0]
    low, high = (math.log10(positive.min()), math.log10(positive.max())) if len(positive) else (-1, 0)
    bottom = math.floor(low) - int((values <= 0).any())  # a log axis has no zero, so zeros lie on its lower edge
    top = max(math.ceil(high), bottom + 1)

    title = f"Residuals, median and range over {frames} frames" if frames > 1 else "Residuals of one frame"
    figure = sheet(8, 4.1, title, caption)
    axes = panel(figure, 0.85, 0.6, 6.85, 3.5)
    for name, series, colour in zip(names, np.moveaxis(values, 2, 0), cycle(COLOURS), strict=False):
        known = ~np.isnan(series).all(axis=0)
        if not known.any():
            continue
        rounds, floored = kept[known] + 1, np.maximum(series[:, known], 10.0**bottom)
        label = literal(name.replace("_", " "), 24)["s"] + " (0 at the lower edge)" * bool((series <= 0).any())
        marker = "o" if len(rounds) < 12 else ""
        median, least, most = np.nanmedian(floored, axis=0), np.nanmin(floored, axis=0), np.nanmax(floored, axis=0)
        axes.plot(rounds, median, color=colour, label=label, marker=marker, markersize=5, clip_on=False, zorder=3)
        axes.fill_between(rounds, least, most, color=colour, alpha=0.16, linewidth=8 if len(rounds) == 1 else 0)

    if (decided := arrays.get("decision_round")) is not None and decided.all():
        middle = np.median(decided) + 0.5
        axes.axvspan(decided.min() + 0.5, decided.max() + 0.5, color=INK, alpha=0.06, linewidth=0)
        axes.axvline(middle, color=INK, linewidth=1, linestyle="--")
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "va": "top", "ha": "right"}
        axes.annotate("symbols decided", (middle, 1), (-4, -4), color=INK, size=9, **place)  # type: ignore[arg-type]
    axes.set(yscale="log", ylim=(10.0**bottom, 10.0**top), xlim=(0.5, kept[-1] + 1.5), xlabel="Round")
    axes.set_ylabel("Residual")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    # The usual labels are mathtext, whose parser takes longer to load than this picture does to draw.
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: "10" + str(round(math.log10(y))).translate(_SUPERSCRIPT)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.tick_params(axis="y", labelsize=9)
    axes.grid(color=RULE, linewidth=0.6)
    if axes.lines:
        legend = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9, borderpad=0)
        for text in legend.get_texts():
            text.set_parse_math(False)
    else:
        remark(axes, "No residuals were recorded")
    return figure


def _frames(count: int) -> str:
    return f"{count} frame{'s' * (count != 1)}"
