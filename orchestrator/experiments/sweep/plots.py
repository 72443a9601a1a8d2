"""A picture for each measure: a panel for each scenario, and in it a curve for each receiver."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from orchestrator.experiments import charts
from orchestrator.experiments.charts import Curve, Panel
from orchestrator.experiments.sweep.results import Row
from orchestrator.plots.sheet import COLOURS, INK

PICTURES = {
    "ber": ("ber", "Bit error rate, with 95% intervals", "Bit error rate"),
    "ser": ("ser", "Symbol error rate, with 95% intervals", "Symbol error rate"),
    "bler": ("bler", "Block error rate, with 95% intervals", "Block error rate"),
    "image_error": ("image_error", "Image error, against the visible part of the scene", "Relative error"),
    "channel_error": ("channel_error", "Channel error, from pilots and decided data", "Relative error"),
    "targets_found": ("targets_found", "Targets found within λ/6", "Share of the true ones"),
    "false_targets": ("false_targets_per_frame", "False targets", "In a frame"),
    "position_error": ("position_error_m", "Position error of the targets found", "Rms error (m)"),
    "bytes": ("backhaul_bytes_per_frame", "Backhaul traffic", "Bytes a frame"),
    "time": ("seconds_per_frame", "Time on one core", "Seconds a frame"),
}
# The first of these that varies goes on the x axis.
X_NAMES = {
    "snr_db": "SNR (dB)",
    "stations": "Stations",
    "antennas": "Antennas at a station",
    "pilots": "Pilots",
    "symbols": "Symbols in a frame",
    "rounds": "Rounds",
}
SCENARIO_KEYS = ("modulation", "mcs", "stations", "antennas", "pilots", "symbols")
RECEIVER_KEYS = ("topology", "rounds", "bits", "detector", "prior")
LINEAR = ("image_error", "targets_found", "false_targets_per_frame")
MOST_PANELS, MOST_CURVES = 12, 24
DASHES = ("-", "--", ":", "-.")


def write_plots(folder: Path, rows: list[Row]) -> None:
    x_key = next((key for key in X_NAMES if _varies(rows, key)), "snr_db")
    scenarios = _groups(rows, [key for key in SCENARIO_KEYS if key != x_key])
    looks = _looks(rows, x_key)
    partial = len(scenarios) > MOST_PANELS or len(looks) > MOST_CURVES
    for name, (column, title, y_name) in PICTURES.items():
        if column not in rows[0]:
            continue
        panels = [
            _panel(scenario, part, x_key, column, y_name, dict(list(looks.items())[:MOST_CURVES]))
            for scenario, part in list(scenarios.items())[:MOST_PANELS]
        ]
        if any(panel.curves for panel in panels):
            title += " (results.csv has more than fits here)" * partial
            figure = charts.draw(title, panels, columns=2 if len(panels) == 4 else 3, same_y=True)
            figure.savefig(folder / f"{name}.png")


def _varies(rows: list[Row], key: str) -> bool:
    """Whether `key` takes several values for one method. Different methods' default rounds do not count."""
    return len({(row["method"], row.get(key)) for row in rows}) > len({row["method"] for row in rows})


def _describe(key: str, value: object) -> str:
    if isinstance(value, str):
        return f"{value} prior" if key == "prior" else value
    if key == "mcs":
        return f"MCS {value}"
    return "unquantised" if (key, value) == ("bits", 0) else f"{value} {key[:-1] if value == 1 else key}"


def _groups(rows: list[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    """The rows by a description of those `keys` that vary."""
    keys = [key for key in keys if _varies(rows, key)]
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(", ".join(_describe(key, row[key]) for key in keys), []).append(row)
    return groups


def _looks(rows: list[Row], x_key: str) -> dict[tuple[object, ...], Curve]:
    """An empty curve for each receiver, so that it looks the same in every panel and picture."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    spare = cycle([colour for colour in COLOURS[::-1] if colour not in map(charts.METHOD_COLOURS.get, methods)])
    colours = {method: charts.METHOD_COLOURS.get(method) or next(spare) for method in methods}
    looks = {}
    for method in methods:
        curve_rows = [row for row in rows if row["method"] == method]
        for number, (name, part) in enumerate(
            _groups(curve_rows, [key for key in RECEIVER_KEYS if key != x_key]).items()
        ):
            colour = colours[method] if len(methods) > 1 else (*COLOURS, INK)[number % 7]
            dashes = DASHES[(number if len(methods) > 1 else number // 7) % len(DASHES)]
            marker = charts.MARKERS[number % len(charts.MARKERS)]
            label = f"{method}, {name}" if name else method
            looks[_receiver(part[0], x_key)] = Curve(label, (), (), colour=colour, dashes=dashes, marker=marker)
    return looks


def _receiver(row: Row, x_key: str) -> tuple[object, ...]:
    return tuple(row.get(key) for key in ("method", *RECEIVER_KEYS) if key != x_key)


def _panel(
    title: str, rows: list[Row], x_key: str, column: str, y_name: str, looks: dict[tuple[object, ...], Curve]
) -> Panel:
    span = sorted({row[x_key] for row in rows} - {None})
    curves = []
    for receiver, look in looks.items():
        curve_rows = [row for row in rows if _receiver(row, x_key) == receiver]
        if len(curve_rows) == 1 and curve_rows[0][x_key] is None:
            curve_rows = [
                curve_rows[0] | {x_key: x} for x in span
            ]  # a method with no rounds is a level line across them
        curve_rows.sort(key=lambda row: row[x_key])
        x, y = [row[x_key] for row in curve_rows], [row[column] for row in curve_rows]
        if column in ("ber", "ser", "bler"):
            low, high = ([row[f"{column}_{end}"] for row in curve_rows] for end in ("low", "high"))
            curves.append(replace(look, x=x, y=y, low=low, high=high))
        elif any(y) or (column in LINEAR[1:] and 0 in y):
            curves.append(replace(look, x=x, y=[math.nan if value is None else value for value in y]))
            if column == "position_error_m":
                bound = [row["position_bound_m"] or math.nan for row in curve_rows]
                curves.append(
                    replace(look, label=f"{look.label}: Cramér-Rao bound", x=x, y=bound, dashes=":", marker="x")
                )
    if column == "backhaul_bytes_per_frame" and curves:
        raw = {row[x_key]: row["raw_bytes_per_frame"] for row in rows if row["raw_bytes_per_frame"]}
        curves.append(Curve("raw samples", span, [raw.get(x, math.nan) for x in span], dashes=":", marker="x"))
    log_x = x_key != "snr_db" and span[-1] >= 8 * span[0]
    ticks = span if x_key != "snr_db" and len(span) <= 12 else ()
    return Panel(title, X_NAMES[x_key], y_name, curves, log_x, column not in LINEAR, ticks)
