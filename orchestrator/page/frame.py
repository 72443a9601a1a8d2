"""A batch's last frame as JSON values, of a size that does not grow with the problem."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.model import Grid, Model
from dsisd.telemetry.logs import plain
from dsisd.tracking.maps import MOVING_DB
from orchestrator.plots import views
from orchestrator.plots.views import has

IMAGE_SIDE, MOST_POINTS, MOST_SYMBOLS, MOST_ROUNDS, MOST_TARGETS = 130, 3000, 2000, 200, 64
MOST_TRAIL, MOST_LEVELS, MOST_STATIONS = 100, 200, 6
MOTION_S = 20.0  # how far back the level of motion is shown


def describe_frame(model: Model, arrays: Mapping[str, Array], residual_names: Sequence[str]) -> dict[str, Any]:
    last = len(arrays["frame_numbers"]) - 1
    return {
        "number": int(arrays["frame_numbers"][last]),
        "image": _image(model.grid, arrays, last) if model.grid is not None and has(arrays, "image") else None,
        "motion": _motion(arrays["motion"], model.names) if has(arrays, "motion") else None,
        "symbols": _symbols(model, arrays, last) if has(arrays, "soft_symbols") else None,
        "residuals": _residuals(arrays["residuals"][last], residual_names) if has(arrays, "residuals") else None,
    }


def _image(grid: Grid, arrays: Mapping[str, Array], frame: int) -> dict[str, Any]:
    view = views.image_view(grid, arrays["image"][frame], IMAGE_SIDE, MOST_POINTS)
    return {
        "kind": view.kind,
        "axes": [views.AXES[axis] for axis in view.axes],
        "across": _rounded(view.across, 6),
        "up": _rounded(view.up, 6),
        "db": _rounded(view.db.ravel(), 1),
        "floor": views.FLOOR_DB,
        "empty": view.empty,
        "targets": plain(views.target_positions(arrays, frame)[:MOST_TARGETS, list(view.axes)]),
        "trails": _trails(arrays, frame) if "paths" in arrays else None,
    }


def _trails(arrays: Mapping[str, Array], frame: int) -> list[dict[str, Any]]:
    trails = views.trails(arrays["paths"], views.frame_clock(arrays)[frame])
    return [
        {
            "id": max(each, 0),
            "name": views.path_name(each),
            "points": _rounded(xy[views.spaced(len(xy), MOST_TRAIL)], 3),
        }
        for each, xy in trails.items()
    ]


def _motion(rows: Array, names: Sequence[str]) -> dict[str, Any]:
    """`rows` have a time, and then each station's level. Many stations are shown as one curve, of the highest."""
    rows = rows[views.spaced(len(rows), MOST_LEVELS)]
    levels = rows[:, 1:].T.round(1)
    if len(names) > MOST_STATIONS:
        names, levels = ["the highest of all stations"], np.fmax.reduce(levels, keepdims=True)
    times = (rows[:, 0] - rows[-1, 0]).round(3)
    return plain({"span": MOTION_S, "threshold": MOVING_DB, "times": times, "names": names, "levels": levels})


def _symbols(model: Model, arrays: Mapping[str, Array], frame: int) -> dict[str, Any]:
    frames, count = np.intersect1d(views.decoded_frames(arrays), [frame]), arrays["soft_symbols"].shape[2]
    antennas = [views.symbol_view(arrays, frames, antenna, MOST_SYMBOLS // count) for antenna in range(count)]
    return {
        "decoded": bool(len(frames)),
        "ideal": _pairs(constellation(model.modulation).points),
        "antennas": [{"soft": _pairs(soft), "evm": plain(evm)} for soft, evm in antennas],
    }


def _residuals(residuals: Array, names: Sequence[str]) -> dict[str, Any] | None:
    run = np.flatnonzero(np.isfinite(residuals).any(axis=1))
    if not len(run):
        return None
    kept = run[views.spaced(len(run), MOST_ROUNDS)]
    return plain({"rounds": kept + 1, "names": names, "values": residuals[kept].T})


def _pairs(values: Array) -> list[Any]:
    return _rounded(np.column_stack([values.real, values.imag]).clip(-99, 99), 3)


def _rounded(values: Array, decimals: int) -> list[Any]:
    return values.astype(float).round(decimals).tolist()
