"""The part of a result that its pictures show: a few frames, and any paths and motion thinned to a bounded size."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots.views import PATH_ARRAYS, is_followed, path_rows, spaced
from orchestrator.results.batches import frames_in, read_batches
from orchestrator.results.chunk import fixed_arrays, padded_rounds
from orchestrator.results.hindsight import Hindsight
from orchestrator.results.iterations import is_per_round

_DRAWN = ["frame_numbers", "image", "station_images", "soft_symbols", "decoded", "evm", "residuals", "times_s"]
_DRAWN += ["decision_round", "trace_gap"]
_MOTION = ("doppler_db", "motion_db")
MOST_PATH_ROWS = 20_000
LIVE_FRAMES = 20_000  # A live run's paths and motion are drawn for about so many of its newest frames.
MOST_COLUMNS = 1000  # of a spectrogram, which is about as many pixels wide


def _wanted(model: Model) -> int:
    return 32 if model.grid is None or model.grid.cells <= 2**16 else 4


def preview(
    model: Model, arrays: Mapping[str, Array], true_targets: Array | None, true_paths: Array | None, first: int = 0
) -> dict[str, Array]:
    """The arrays that the pictures need, from a whole result. Its few frames are those from the row `first` on."""
    if not (frames := len(arrays["frame_numbers"])):
        return {}
    shown = _few_frames(model, [arrays], true_targets, slice(first, None))
    if is_followed(arrays):
        shown |= _paths(arrays, true_paths, arrays["image"][-1])
    if "doppler_hz" in arrays:
        shown |= _motion([arrays], frames, arrays["doppler_hz"])
    return shown


def stored_preview(
    model: Model, files: list[Path], rounds: int, true_targets: Array | None, hindsight: Hindsight, live: bool
) -> dict[str, Array]:
    """As `preview`, from batch files. A live run shows its newest frames. `rounds` is the most that any batch took."""
    if not (files := list(filter(frames_in, files))):
        return {}
    wanted = _wanted(model)
    batches = list(read_batches(_covering(files, wanted, live)))
    for batch in batches:
        batch |= {key: padded_rounds(batch[key], rounds) for key in _DRAWN if key in batch and is_per_round(key)}
    shown = _few_frames(model, batches, true_targets, slice(-wanted if live else 0, None))
    files = _covering(files, LIVE_FRAMES, newest=True) if live else files
    if model.tracking_key and model.grid is not None:
        last_image = next(read_batches(files[-1:], ["image"]))["image"][-1]
        followed = _in_all(list(read_batches(files, PATH_ARRAYS)), PATH_ARRAYS)
        shown |= _paths(followed | hindsight.arrays, hindsight.true_paths, last_image)
    if (doppler_hz := fixed_arrays(model).get("doppler_hz")) is not None:
        shown |= _motion(read_batches(files, ("times_s", *_MOTION)), sum(map(frames_in, files)), doppler_hz)
    return shown


def _covering(files: list[Path], frames: int, newest: bool) -> list[Path]:
    """The fewest of the oldest files, or of the `newest`, that hold so many frames."""
    count = np.cumsum([frames_in(file) for file in (reversed(files) if newest else files)]).searchsorted(frames) + 1
    return files[-count:] if newest else files[:count]


def _few_frames(
    model: Model, batches: Sequence[Mapping[str, Array]], true_targets: Array | None, shown: slice
) -> dict[str, Array]:
    arrays = {key: values[shown][: _wanted(model)] for key, values in _in_all(batches, _DRAWN).items()}
    arrays |= _in_all(batches, ("targets", "target_covariances", "target_ambiguous"))
    if true_targets is not None and arrays["frame_numbers"][-1] < len(true_targets):
        arrays["true_targets"] = true_targets[arrays["frame_numbers"]]
    return arrays


def _in_all(batches: Sequence[Mapping[str, Array]], keys: Iterable[str]) -> dict[str, Array]:
    """Join those of these arrays that every batch has."""
    parts = {key: [batch[key] for batch in batches] for key in keys if all(key in batch for batch in batches)}
    return {key: each[0] if len(each) == 1 else np.concatenate(each) for key, each in parts.items()}


def _paths(arrays: Mapping[str, Array], true_paths: Array | None, last_image: Array) -> dict[str, Array]:
    """Paths are rows of time, id, x and y. Smoothed tracks are shown by themselves, and others with the last image."""
    if "smoothed_tracks" in arrays:
        shown = {"paths": _thinned(path_rows(arrays, "smoothed_tracks"))}
    else:
        shown = {"paths": _thinned(path_rows(arrays)), "last_image": last_image}
    return shown if true_paths is None else shown | {"true_paths": _thinned(true_paths)}


def _thinned(rows: Array) -> Array:
    """About MOST_PATH_ROWS of the rows, evenly spread along each path, with both its ends."""
    if len(rows) <= MOST_PATH_ROWS:
        return rows
    order = np.argsort(rows[:, 1], kind="stable")
    paths = np.split(order, np.flatnonzero(np.diff(rows[order, 1])) + 1)
    kept = [path[spaced(len(path), 2 + len(path) * MOST_PATH_ROWS // len(rows))] for path in paths]
    return rows[np.sort(np.concatenate(kept))]


def _motion(batches: Iterable[Mapping[str, Array]], frames: int, doppler_hz: Array) -> dict[str, Array]:
    """Pool the `frames` into at most MOST_COLUMNS, a batch at a time. The maximum keeps brief motion visible.

    `motion_times` has each column's last time.
    """
    stride, row = -(-frames // MOST_COLUMNS), 0
    times = np.zeros(-(-frames // stride))
    pooled: dict[str, Array] = {}
    for batch in batches:
        columns = (row + np.arange(len(batch["times_s"]))) // stride
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        held, row = columns[starts], row + len(columns)
        times[held] = batch["times_s"][np.append(starts[1:], len(columns)) - 1]
        for key in batch.keys() & _MOTION:  # Batches that release 0.3 stored have neither.
            if key not in pooled:
                pooled[key] = np.full((len(times), *batch[key].shape[1:]), np.nan, np.float32)
            pooled[key][held] = np.fmax(pooled[key][held], np.fmax.reduceat(batch[key], starts))
    # A live radio's clock may start again, and the picture's must not go back.
    times = times[0] + np.diff(times, prepend=times[0]).clip(0).cumsum()
    return pooled | {"motion_times": times, "doppler_hz": doppler_hz}
