"""The few frames of a result that its pictures show."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots.views import PATH_ARRAYS, is_followed, path_rows
from orchestrator.results.batches import frames_in, read_batches
from orchestrator.results.chunk import padded_rounds
from orchestrator.results.iterations import is_per_round

_DRAWN = ["frame_numbers", "image", "station_images", "soft_symbols", "decoded", "evm", "residuals", "times_s"]
_DRAWN += ["decision_round", "trace_gap"]
MOST_PATH_ROWS = 20_000


def _wanted(model: Model) -> int:
    return 32 if model.grid is None or model.grid.cells <= 2**16 else 4


def preview(
    model: Model, batches: Sequence[Mapping[str, Array]], true_targets: Array | None, shown: slice = slice(None)
) -> dict[str, Array]:
    """The arrays that the pictures need, for the first few of the `shown` frames."""
    if not (batches := [batch for batch in batches if len(batch["frame_numbers"])]):
        return {}
    drawn = (key for key in _DRAWN if all(key in batch for batch in batches))
    arrays = {key: _joined([batch[key] for batch in batches])[shown][: _wanted(model)] for key in drawn}
    for key in ("targets", "target_covariances", "target_ambiguous"):
        if all(key in batch for batch in batches):
            arrays[key] = _joined([batch[key] for batch in batches])
    arrays |= paths(batches) | ({"last_image": batches[-1]["image"][-1]} if is_followed(batches[-1]) else {})
    if true_targets is not None and arrays["frame_numbers"][-1] < len(true_targets):
        arrays["true_targets"] = true_targets[arrays["frame_numbers"]]
    return arrays


def paths(batches: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    """`paths` has rows of time, id, x and y. With no time, the frame's number stands for it."""
    rows = [path_rows(batch) for batch in batches if is_followed(batch)]
    return {"paths": _joined(rows)[-MOST_PATH_ROWS:]} if rows else {}


def stored_preview(
    model: Model, files: list[Path], rounds: int, true_targets: Array | None, newest: bool
) -> dict[str, Array]:
    """The first frames in `files`, or the `newest`. `rounds` is the most that any batch took."""
    wanted, files = _wanted(model), list(filter(frames_in, files))
    chosen: list[Path] = []
    for file in reversed(files) if newest else files:
        if sum(map(frames_in, chosen)) < wanted:
            chosen.append(file)
    batches = list(read_batches(sorted(chosen)))
    for batch in batches:
        batch |= {key: padded_rounds(batch[key], rounds) for key in _DRAWN if key in batch and is_per_round(key)}
    arrays = preview(model, batches, true_targets, slice(-wanted if newest else 0, None))
    if model.tracking_key and files:
        recent = np.cumsum([frames_in(file) for file in reversed(files)]).searchsorted(MOST_PATH_ROWS) + 1
        arrays |= paths(read_batches(files[-recent:], PATH_ARRAYS))
        arrays["last_image"] = next(read_batches(files[-1:]))["image"][-1]
    return arrays


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
