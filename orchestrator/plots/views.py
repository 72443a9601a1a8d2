"""A result cut down to what a picture can show. The files and the live page both draw from these."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Grid

FLOOR_DB = -15.0  # a few antennas give high side lobes, which a wider range would only brighten
AXES = "xyz"
PATH_ARRAYS = ("frame_numbers", "times_s", "tracks", "user_positions")
USER = -1  # in place of a track's id
TRAIL_S = 3.0


@dataclass(frozen=True)
class ImageView:
    """An image in dB below its peak, over the coordinates numbered in `axes`.

    plane:    `across` and `up` are the cells' ascending edges, and `db` is (up, across).
    points:   they are the points' coordinates, with the strongest point last.
    profile:  the grid is one cell wide, `across` is the position along it, and `up` is `db` again.
    """

    kind: Literal["plane", "points", "profile"]
    axes: tuple[int, ...]
    across: Array
    up: Array
    db: Array
    empty: bool


def has(arrays: Mapping[str, Array], key: str) -> bool:
    return arrays.get(key) is not None and arrays[key].size > 0


def spaced(count: int, most: int) -> Array:
    """At most `most` indices, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def image_view(grid: Grid, image: Array, side: int, most_points: int) -> ImageView:
    """One frame's image in at most `side` cells each way. Max pooling keeps small targets visible."""
    strength = np.nan_to_num(abs(image), nan=0.0, posinf=0.0)
    peak = strength.max()

    def decibels(values: Array) -> Array:
        return 20 * np.log10(np.maximum(values.astype(float) / (peak or 1.0), 10 ** (FLOOR_DB / 20)))

    if grid.points is not None:
        axes = tuple(sorted(np.argsort(-np.ptp(grid.points, axis=0), kind="stable")[:2].tolist()))
        kept = np.arange(len(strength))
        if len(kept) > most_points:  # the strongest, and a spread of the rest to show the extent
            half = most_points // 2
            kept = np.union1d(np.argpartition(strength, -half)[-half:], spaced(len(kept), half))
        kept = kept[np.argsort(strength[kept])]
        across, up = grid.points[kept][:, list(axes)].T
        return ImageView("points", axes, across, up, decibels(strength[kept]), not peak)

    assert grid.x is not None and grid.y is not None
    x, strength = _max_pooled(grid.x, strength, 1, side)
    y, strength = _max_pooled(grid.y, strength, 0, side)
    if 1 in grid.shape:
        axis = int(len(grid.y) > 1)
        edges, db = (x, y)[axis], decibels(strength.ravel())
        return ImageView("profile", (axis,), (edges[1:] + edges[:-1]) / 2, db, db, not peak)
    return ImageView("plane", (0, 1), x, y, decibels(strength), not peak)


def cell_edges(centres: Array) -> Array:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _max_pooled(centres: Array, values: Array, axis: int, most: int) -> tuple[Array, Array]:
    """The ascending edges of at most `most` runs of cells along an axis, and the maximum of each run."""
    order = np.argsort(centres)
    edges = cell_edges(centres[order])
    starts = np.arange(0, len(centres), -(-len(centres) // most))
    return np.append(edges[starts], edges[-1]), np.maximum.reduceat(values.take(order, axis), starts, axis)


def target_rows(arrays: Mapping[str, Array], frame: int) -> Array:
    """Which targets lie in the frame at this index."""
    targets = arrays["targets"] if has(arrays, "targets") else np.zeros((0, 5))
    return np.flatnonzero(targets[:, 0] == arrays["frame_numbers"][frame])


def target_positions(arrays: Mapping[str, Array], frame: int) -> Array:
    """The positions of the targets in the frame at this index, (targets, 3)."""
    return arrays["targets"][target_rows(arrays, frame), 1:4] if has(arrays, "targets") else np.zeros((0, 3))


def is_followed(arrays: Mapping[str, Array]) -> bool:
    return "tracks" in arrays or "user_positions" in arrays


def frame_clock(arrays: Mapping[str, Array]) -> Array:
    """Each frame's time, or else its number."""
    return arrays.get("times_s", arrays["frame_numbers"]).astype(float)


def row_times(arrays: Mapping[str, Array], tracks: Array) -> Array:
    """The frame's clock for each row of `tracks`."""
    return frame_clock(arrays)[np.searchsorted(arrays["frame_numbers"], tracks[:, 0])]


def time_axis(first: float) -> tuple[float, str]:
    """The origin and label of an axis of times. Times since 1970 would fill it with digits that never change."""
    return (first, f"seconds from {first:.3f}") if first > 1e6 else (0, "time (s)")


def path_rows(arrays: Mapping[str, Array], key: str = "tracks") -> Array:
    """Rows of the frame's clock, an id, x and y, from the tracks of this key or from the user's positions."""
    if key in arrays:
        return np.column_stack([row_times(arrays, arrays[key]), arrays[key][:, 1:4]])
    clock = frame_clock(arrays)
    rows = np.column_stack([clock, np.full(len(clock), USER), arrays["user_positions"][:, :2]])
    return rows[np.isfinite(rows).all(axis=1)]


def trails(rows: Array, now: float) -> dict[int, Array]:
    """The x and y over the last few seconds, (points, 2), by the id of each path that is present `now`."""
    recent = rows[(rows[:, 0] > now - TRAIL_S) & (rows[:, 0] <= now)]
    return {int(each): recent[recent[:, 1] == each, 2:] for each in recent[recent[:, 0] == now, 1]}


def path_name(identity: float) -> str:
    return "user" if identity == USER else f"track {identity:.0f}"


def decoded_frames(arrays: Mapping[str, Array]) -> Array:
    return np.flatnonzero(arrays["decoded"]) if has(arrays, "decoded") else np.arange(len(arrays["soft_symbols"]))


def symbol_view(arrays: Mapping[str, Array], frames: Array, antenna: int, most: int) -> tuple[Array, float]:
    """Some of a user antenna's soft symbols in these frames, and its rms EVM, which is NaN where there is none."""
    soft = arrays["soft_symbols"][frames, :, antenna].ravel()
    errors = arrays["evm"][frames, antenna] if has(arrays, "evm") else np.zeros(0)
    errors = errors[np.isfinite(errors)].astype(float)
    if len(soft) > most:  # at random, because an even stride can fall in step with the tones
        soft = soft[np.random.default_rng(0).choice(len(soft), most, replace=False)]
    return soft[np.isfinite(soft)], float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan
