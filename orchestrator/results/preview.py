"""The few frames of a result that its pictures show."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.results.batches import frames_in, read_batches
from orchestrator.results.chunk import padded_residuals

_DRAWN = ("frame_numbers", "image", "station_images", "soft_symbols", "decoded", "evm", "residuals")


def _wanted(model: Model) -> int:
    return 32 if model.grid is None or model.grid.cells <= 2**16 else 4


def preview(
    model: Model, batches: Sequence[Mapping[str, Array]], true_targets: Array | None, shown: slice = slice(None)
) -> dict[str, Array]:
    """The first few of the `shown` frames."""
    drawn = (key for key in _DRAWN if key in batches[0])
    arrays = {key: _joined([batch[key] for batch in batches])[shown][: _wanted(model)] for key in drawn}
    if "targets" in batches[0]:
        arrays["targets"] = _joined([batch["targets"] for batch in batches])
    if true_targets is not None and arrays["frame_numbers"][-1] < len(true_targets):
        arrays["true_targets"] = true_targets[arrays["frame_numbers"]]
    return arrays


def stored_preview(
    model: Model, files: list[Path], rounds: int, true_targets: Array | None, newest: bool
) -> dict[str, Array]:
    """The first frames in `files`, or the `newest`. `rounds` is the most that any batch took."""
    wanted = _wanted(model)
    chosen: list[Path] = []
    for file in reversed(files) if newest else files:
        if sum(map(frames_in, chosen)) < wanted:
            chosen.append(file)
    batches = list(read_batches(sorted(chosen)))
    for batch in batches:
        if "residuals" in batch:
            batch["residuals"] = padded_residuals(batch["residuals"], rounds)
    return preview(model, batches, true_targets, slice(-wanted if newest else 0, None))


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
