"""constellation.png and convergence.png."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from matplotlib.typing import ColorType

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
    reach, real = _reach(drawn), _is_real(drawn, ideal)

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


def constellation_on(axes: Axes, model: Model, arrays: Mapping[str, Array]) -> None:
    """Every user antenna's soft symbols together."""
    antennas, frames = arrays["soft_symbols"].shape[2], decoded_frames(arrays)
    soft = np.concatenate([symbol_view(arrays, frames, each, MOST_SYMBOLS // antennas)[0] for each in range(antennas)])
    ideal, reach = constellation(model.modulation).points, _reach(soft)
    real = _is_real(soft, ideal)
    (_draw_histogram if real else _draw_scatter)(axes, soft, ideal, reach)
    axes.set(xlim=(-reach, reach), xlabel="In-phase", ylabel="Symbols" if real else "Quadrature")
    axes.set_aspect("auto" if real else "equal")
    if not len(soft):
        remark(axes, "Nothing decoded")


def _reach(soft: Array) -> float:
    extent = np.quantile(np.maximum(abs(soft.real), abs(soft.imag)), 0.995) if len(soft) else 0
    return float(np.clip(1.1 * extent, 1.5, 4))


def _is_real(soft: Array, ideal: Array) -> bool:
    """BPSK that was solved on real parts gets a histogram, since its scatter would be a flat line."""
    return len(ideal) == 2 and not soft.imag.any()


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
    frames = len(arrays["residuals"])
    title = f"Residuals, median and range over {frames} frames" if frames > 1 else "Residuals of one frame"
    figure = sheet(10, 4.4, title, caption)
    axes = panel(figure, 0.85, 0.6, 6.4, 3.9)
    rounds, curves = _curves(arrays, names)
    for (name, values), colour in zip(curves, cycle(COLOURS), strict=False):
        _draw_curve(axes, rounds, values, name, color=colour)
    _draw_decision(axes, arrays, "symbols decided", INK, with_range=True)
    _finish_convergence(axes, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)

    positive = np.concatenate([[], *(values[values > 0] for _, values in curves)])
    low, high = (math.log10(positive.min()), math.log10(positive.max())) if len(positive) else (-1, 0)
    bottom = math.floor(low) - any((values <= 0).any() for _, values in curves)  # This leaves room to mark zeros.
    axes.set(ylim=(10.0**bottom, 10.0 ** max(math.ceil(high), bottom + 1)), xlim=(0.5, rounds[-1] + 1))
    # The usual labels are mathtext, whose parser takes longer to load than this picture does to draw.
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: "10" + str(round(math.log10(y))).translate(_SUPERSCRIPT)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.tick_params(axis="y", labelsize=9)
    axes.grid(color=RULE, linewidth=0.6)
    return figure


def convergence_on(axes: Axes, arrays: Mapping[str, Array], names: Sequence[str], label: str) -> None:
    """A result takes the axes' next colour, and each residual a line style, so that results can share the axes."""
    rounds, curves = _curves(arrays, names)
    colour = None
    for (name, values), dashes in zip(curves, cycle(("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))), strict=False):
        colour = _draw_curve(axes, rounds, values, f"{label}: {name}", color=colour, linestyle=dashes)
    _draw_decision(axes, arrays, f"{label}: symbols decided", colour or INK, with_range=False)
    _finish_convergence(axes, loc="best", fontsize="x-small", handlelength=3)


def _curves(arrays: Mapping[str, Array], names: Sequence[str]) -> tuple[Array, list[tuple[str, Array]]]:
    """The rounds to draw, and each curve's name and (frames, rounds) values, which are NaN where it has none."""
    residuals, names = arrays["residuals"].astype(float), [literal(name.replace("_", " "), 24)["s"] for name in names]
    if (gap := arrays.get("trace_gap")) is not None:
        residuals = np.dstack([residuals, gap / np.maximum(gap[:, :1], 1e-30)])
        names.append("relative gap Q")
    run = np.flatnonzero(np.isfinite(residuals).any(axis=(0, 2)))
    rounds = spaced(run[-1] + 1 if len(run) else 1, MOST_ROUNDS) + 1
    values = residuals[:, rounds - 1]
    values[~np.isfinite(values)] = np.nan
    if (decided := arrays.get("decision_round")) is not None:
        # Decided symbols agree exactly, so their curve ends at the decision.
        is_past = (decided[:, None] > 0) & (rounds > decided[:, None])
        values[is_past[..., None] & (values == 0)] = np.nan
    curves = zip(names, np.moveaxis(values, 2, 0), strict=False)
    return rounds, [(name, each) for name, each in curves if not np.isnan(each).all()]


def _draw_curve(axes: Axes, rounds: Array, values: Array, label: str, **style: Any) -> ColorType:
    """Draw the median and the range over frames, and return their colour."""
    known = ~np.isnan(values).all(axis=0)
    rounds, values = rounds[known], values[:, known]
    median, least, most = np.nanmedian(values, axis=0), np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    zero = median <= 0
    style |= {"label": label + " (▼ is 0)" * bool(zero.any()), "marker": "o" * (len(rounds[~zero]) < 6)}
    (line,) = axes.plot(rounds[~zero], median[~zero], markersize=5, zorder=3, **style)
    colour = line.get_color()
    band: dict[str, Any] = {"color": colour, "alpha": 0.16, "linewidth": 8 if len(rounds) == 1 else 0}
    axes.fill_between(rounds, least, most, where=most > 0, **band)
    if zero.any():  # A log axis has no zero, so zeros are marked on its lower edge.
        edge = axes.get_xaxis_transform()
        axes.plot(rounds[zero], 0 * rounds[zero], "v", color=colour, markersize=5, transform=edge, clip_on=False)
    return colour


def _draw_decision(axes: Axes, arrays: Mapping[str, Array], label: str, colour: ColorType, with_range: bool) -> None:
    if (decided := arrays.get("decision_round")) is None or not len(decided := decided[decided > 0]):
        return
    axes.axvline(float(np.median(decided)), color=colour, linewidth=1.2, linestyle=":", label=label)
    if with_range:
        axes.axvspan(decided.min(), decided.max(), color=colour, alpha=0.06, linewidth=0)


def _finish_convergence(axes: Axes, **legend: Any) -> None:
    axes.set(yscale="log", xlabel="Round", ylabel="Residual")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    if not axes.lines:
        remark(axes, "No residuals were recorded")
    elif axes.get_legend_handles_labels()[0]:
        for text in axes.legend(**legend).get_texts():
            text.set_parse_math(False)


def _frames(count: int) -> str:
    return f"{count} frame{'s' * (count != 1)}"
