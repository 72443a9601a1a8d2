"""Writes a result's files. All are made beside the folder's earlier ones, and take their place only once whole."""

import json
import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import RunError
from dsisd.files.tables import write_csv
from dsisd.model import Model
from orchestrator.plots import PICTURES, draw_result
from orchestrator.results.chunk import TARGET_COLUMNS

DATA_FILES = ("result.npz", "targets.csv")


def publish(
    folder: Path,
    model: Model,
    summary: Mapping[str, Any],
    write_data: Callable[[Path], None] | None,
    preview: Mapping[str, Array],
) -> None:
    """`write_data` writes result.npz to a path; with none, the folder's stays. Pictures show `preview`."""
    staging = folder / ".staging"
    try:
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        if write_data is not None:
            write_data(staging / "result.npz")
            _write_targets(staging)
        draw_result(
            staging, model, preview, method=summary["settings"]["method"], residual_names=list(summary["residuals"])
        )
        (staging / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        for path in staging.iterdir():
            with path.open("rb+") as written:
                os.fsync(written.fileno())
        _swap(staging, folder, (*(DATA_FILES if write_data else ()), *PICTURES, "summary.json"))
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
    write_csv(folder / "targets.csv", TARGET_COLUMNS, rows)
