"""A picture for each measure: a panel for each scenario, and in it a curve for each receiver."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from orchestrator.experiments import charts
from orchestrator.experiments.charts import Curve, Panel
from orchestrator.experiments.sweep.results import Row
from orchestrator.experiments.sweep.study import BY_METHOD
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
    "rounds": ("mean_rounds", "Rounds until the tolerance or the limit was reached", "Mean rounds"),
    "ber_vs_bytes": ("ber", "Bit error rate against backhaul traffic", "Bit error rate"),
    "bler_vs_bytes": ("bler", "Block error rate against backhaul traffic", "Block error rate"),
    "image_error_vs_bytes": ("image_error", "Image error against backhaul traffic", "Relative error"),
}
BYTES = "backhaul_bytes_per_frame"
# The first of these that varies goes on the x axis.
X_NAMES = {
    "snr_db": "SNR (dB)",
    "stations": "Stations",
    "antennas": "Antennas at a station",
    "pilots": "Pilots",
    "symbols": "Symbols in a frame",
    "rounds": "Rounds",
    "tolerance": "Tolerance",
    "rho_f": "Image penalty, rho_f",
    "rho_x": "Symbol penalty, rho_x",
    "ridge": "Ridge weight",
    "loss": "Chance that a message is lost",
    "slow": "Slowdown of the first station",
    "stale": "Rounds that a node may run ahead",
}
# Against bytes, a curve joins the values of the first of these that varies.
TRAFFIC_KEYS = ("rounds", "tolerance", "bits")
SCENARIO_KEYS = ("snr_db", "modulation", "mcs", "stations", "antennas", "pilots", "symbols")
RECEIVER_KEYS = tuple(sorted(BY_METHOD, key=lambda key: key == "prior"))
LINEAR = ("image_error", "targets_found", "false_targets_per_frame")
MOST_PANELS, MOST_CURVES = 12, 24
PALETTE = (*COLOURS, INK)
DASHES = ("-", "--", ":", "-.")

Series = list[tuple[Curve, list[Row]]]  # each receiver's look, and its rows in one panel


def write_plots(paths: Iterable[Path], rows: list[Row]) -> None:
    """Each path's stem names its picture, and its suffix the format. A picture with nothing to show is left out."""
    varied = [key for key in (*SCENARIO_KEYS, *RECEIVER_KEYS) if _varies(rows, key)]
    for path in paths:
        column, title, y_name = PICTURES[path.stem]
        by_bytes = path.stem.endswith("_vs_bytes")
        along = next((key for key in (TRAFFIC_KEYS if by_bytes else X_NAMES) if key in varied), None)
        scenarios, receiver_keys = _scenarios(rows, [key for key in varied if key != along])
        looks = _looks(rows, receiver_keys)
        panels = []
        for scenario, part in islice(scenarios.items(), MOST_PANELS):
            receivers = _groups(part, ["method", *receiver_keys])
            series = [(look, receivers[label]) for label, look in islice(looks.items(), MOST_CURVES)]
            if by_bytes:
                panels.append(_bytes_panel(scenario, series, along, column, y_name))
            else:
                panels.append(_panel(scenario, series, along or "snr_db", column, y_name))
        if any(panel.curves for panel in panels):
            if len(scenarios) > MOST_PANELS or len(looks) > MOST_CURVES:
                title += " (results.csv has more than fits here)"
            charts.draw(title, panels, columns=2 if len(panels) == 4 else 3, same_y=True).savefig(path)


def _scenarios(rows: list[Row], varied: Sequence[str]) -> tuple[dict[str, list[Row]], list[str]]:
    """Each panel's rows by its title, and the keys that are left to tell its curves apart."""
    scenario_keys = [key for key in varied if key in SCENARIO_KEYS]
    receiver_keys = [key for key in varied if key in RECEIVER_KEYS]
    scenarios = _groups(rows, scenario_keys)
    graphs = list(dict.fromkeys(row["topology"] for row in rows if row["topology"]))
    is_crowded = len(_groups(rows, ["method", *receiver_keys])) > len(PALETTE)
    if "topology" not in varied or not is_crowded or len(scenarios) * len(graphs) > MOST_PANELS:
        return scenarios, receiver_keys
    # Each graph gets its own panel, and a method that has no graph appears in all of them.
    spread = [row | {"topology": graph} for graph in graphs for row in rows if row["topology"] in (graph, None)]
    return _groups(spread, [*scenario_keys, "topology"]), [key for key in receiver_keys if key != "topology"]


def _varies(rows: list[Row], key: str) -> bool:
    """Whether `key` takes several values for one method. Default rounds that follow other keys do not count."""
    fixed = ("method", "topology", "stale") if key == "rounds" else ("method",)
    values = defaultdict[tuple[object, ...], set[object]](set)
    for row in rows:
        if row.get(key) is not None:
            values[tuple(row.get(name) for name in fixed)].add(row[key])
    return any(len(each) > 1 for each in values.values())


def _describe(key: str, value: Any) -> str:
    match key:
        case "method" | "topology" | "detector" | "modulation":
            return str(value).replace("$", r"\$")  # Matplotlib would read a user's dollar signs as mathematics.
        case "prior" | "projection":
            return f"{'no' if value == 'none' else value} {key}"
        case "snr_db":
            return f"{value:.10g} dB"
        case "mcs":
            return f"MCS {value}"
        case "bits" if value == 0:
            return "unquantised"
        case "stations" | "antennas" | "pilots" | "symbols" | "rounds" | "bits":
            return f"{value} {key[:-1] if value == 1 else key}"
    return f"{key} {value:.10g}"


def _groups(rows: list[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    """The rows by a description of those `keys` that apply to them."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(", ".join(_describe(key, row[key]) for key in keys if row[key] is not None), []).append(row)
    return groups


def _looks(rows: list[Row], keys: Sequence[str]) -> dict[str, Curve]:
    """An empty curve for each receiver, so that it looks the same in every panel and picture."""
    labels = {method: list(_groups(part, ["method", *keys])) for method, part in _groups(rows, ["method"]).items()}
    spare = cycle([colour for colour in COLOURS[::-1] if colour not in map(charts.METHOD_COLOURS.get, labels)])
    # A colour stands for a method only while dashes can tell all of that method's curves apart.
    by_method = len(labels) > 1 and max(map(len, labels.values())) <= len(DASHES)
    looks: dict[str, Curve] = {}
    for method, variants in labels.items():
        method_colour = charts.METHOD_COLOURS.get(method) or next(spare)
        for variant, label in enumerate(variants):
            number = variant if by_method else len(looks)
            colour = method_colour if by_method else PALETTE[number % len(PALETTE)]
            dashes = DASHES[(number if by_method else number // len(PALETTE)) % len(DASHES)]
            marker = charts.MARKERS[number % len(charts.MARKERS)]
            looks[label] = Curve(label, (), (), colour=colour, dashes=dashes, marker=marker)
    return looks


def _curves(series: Series, x_key: str, span: list[Any], column: str) -> list[Curve]:
    curves = []
    for look, rows in series:
        if rows[0][x_key] is None:
            # A receiver that the x axis does not apply to is a level line across it.
            rows = [rows[0] | {x_key: x} for x in span]
        rows = sorted(rows, key=lambda row: row[x_key])
        x, y = [row[x_key] for row in rows], [row[column] for row in rows]
        if column in ("ber", "ser", "bler"):
            low, high = ([row[f"{column}_{end}"] for row in rows] for end in ("low", "high"))
            curves.append(replace(look, x=x, y=y, low=low, high=high))
        elif any(y) or (column in LINEAR[1:] and 0 in y):
            curves.append(replace(look, x=x, y=[math.nan if value is None else value for value in y]))
            if column == "position_error_m":
                bound = [row["position_bound_m"] or math.nan for row in rows]
                curves.append(
                    replace(look, label=f"{look.label}: Cramér-Rao bound", x=x, y=bound, dashes=":", marker="x")
                )
    return curves


def _panel(title: str, series: Series, x_key: str, column: str, y_name: str) -> Panel:
    rows = [row for _, part in series for row in part]
    span = sorted({row[x_key] for row in rows} - {None})
    curves = _curves(series, x_key, span, column) if span else []
    if column == BYTES and curves:
        raw = {row[x_key]: row["raw_bytes_per_frame"] for row in rows if row["raw_bytes_per_frame"]}
        curves.append(Curve("raw samples", span, [raw.get(x, math.nan) for x in span], dashes=":", marker="x"))
    log_x = x_key != "snr_db" and _is_wide(span)
    ticks = span if x_key != "snr_db" and len(span) <= 12 else ()
    return Panel(title, X_NAMES[x_key], y_name, curves, log_x, column not in LINEAR, ticks)


def _bytes_panel(title: str, series: Series, along: str | None, column: str, y_name: str) -> Panel:
    """Receivers that send nothing are left out."""
    sending = [(look, rows) for look, part in series if (rows := [row for row in part if row[BYTES]])]
    x_name = "Backhaul bytes a frame" + (f", for each value of {along}" if along else "")
    log_x = _is_wide([row[BYTES] for _, rows in sending for row in rows])
    return Panel(title, x_name, y_name, _curves(sending, BYTES, [], column), log_x, column not in LINEAR)


def _is_wide(values: Sequence[float]) -> bool:
    """Whether the values are best shown on a log axis."""
    return bool(values) and 0 < 8 * min(values) <= max(values)
