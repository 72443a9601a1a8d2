"""Writes a result's files. All are made beside the folder's earlier ones, and take their place only once whole."""

import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import RunError
from dsisd.files.tables import write_csv
from orchestrator.job.job import Job
from orchestrator.plots import draw_result
from orchestrator.results.assemble import assemble
from orchestrator.results.batches import frames_in, read_batches
from orchestrator.results.chunk import fixed_arrays, padded_residuals

DATA_FILES = ("result.npz", "targets.csv")
PICTURES = ("image.png", "constellation.png", "convergence.png")
PREVIEW_FRAMES = 32
_DRAWN = ("frame_numbers", "image", "station_images", "soft_symbols", "decoded", "evm", "residuals")


def publish(
    folder: Path,
    job: Job,
    summary: Mapping[str, Any],
    files: list[Path],
    rounds: int,
    *,
    newest: bool = False,
    with_data: bool = True,
    true_targets: Array | None = None,
) -> None:
    """Pictures show the first frames in `files`, or the `newest`. `rounds` is the most that any batch took."""
    staging = folder / ".staging"
    try:
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        if with_data:
            assemble(staging / "result.npz", fixed_arrays(job.model), read_batches(files), rounds)
            _write_targets(staging)
        preview = _preview(job, files, rounds, newest)
        if true_targets is not None and preview["frame_numbers"][-1] < len(true_targets):
            preview["true_targets"] = true_targets[preview["frame_numbers"]]
        draw_result(staging, job.model, preview, method=job.method.name, residual_names=job.method.residuals)
        (staging / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        for path in staging.iterdir():
            with path.open("rb+") as written:
                os.fsync(written.fileno())
        _swap(staging, folder, (*(DATA_FILES if with_data else ()), *PICTURES, "summary.json"))
    except OSError as error:
        raise RunError(f"could not write the result to {folder}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap(staging: Path, folder: Path, names: tuple[str, ...]) -> None:
    made = {name for name in names if (staging / name).exists()}

    def move() -> None:
        for name in names:
            if name not in made:
                (folder / name).unlink(missing_ok=True)
            elif (staging / name).exists():
                (staging / name).replace(folder / name)

    try:
        move()
    except KeyboardInterrupt:
        move()  # or the folder would hold files of two runs
        raise


def withdraw(folder: Path) -> None:
    """Remove a result's files, and the folder if that leaves it empty."""
    with suppress(OSError):
        for name in (*DATA_FILES, *PICTURES, "summary.json"):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty where there is none that can be read."""
    try:
        summary = json.loads((folder / "summary.json").read_text())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def _write_targets(folder: Path) -> None:
    with np.load(folder / "result.npz") as result:
        if "targets" not in result:
            return
        rows = [(int(frame), *(float(f"{value:.6g}") for value in rest)) for frame, *rest in result["targets"]]
    write_csv(folder / "targets.csv", ["frame", "x_m", "y_m", "z_m", "strength"], rows)


def _preview(job: Job, files: list[Path], rounds: int, newest: bool) -> dict[str, Array]:
    wanted = PREVIEW_FRAMES if job.model.grid is None or job.model.grid.cells <= 2**16 else 4
    chosen: list[Path] = []
    for file in reversed(files) if newest else files:
        if sum(map(frames_in, chosen)) < wanted and len(chosen) < wanted:
            chosen.append(file)
    batches = list(read_batches(sorted(chosen)))
    for batch in batches:
        if "residuals" in batch:
            batch["residuals"] = padded_residuals(batch["residuals"], rounds)
    shown = slice(-wanted, None) if newest else slice(wanted)
    arrays = {
        key: np.concatenate([batch[key][shown] for batch in batches])[shown] for key in _DRAWN if key in batches[0]
    }
    if "targets" in batches[0]:
        arrays["targets"] = np.concatenate([batch["targets"] for batch in batches])
    return arrays
