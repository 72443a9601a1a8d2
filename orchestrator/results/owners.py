"""How a result's files are told from others of the same name."""

import json
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.files.outputs import Owner, first_bytes, ours_if
from orchestrator.plots.signature import picture_owner
from orchestrator.results.chunk import TARGET_COLUMNS
from orchestrator.results.labelled import KNOWN_ARRAYS


def result_owner(path: Path) -> Owner:
    if path.suffix == ".npz":
        return arrays_owner(array_names(path))
    if path.suffix == ".csv":
        return _targets_owner(path)
    is_ours = "dsisd_version" in read_summary(path.parent)
    if path.suffix == ".png":
        return picture_owner(path, path.with_name("summary.json") if is_ours else None)
    return ours_if(is_ours)


def arrays_owner(names: Collection[str]) -> Owner:
    """Of a file with these arrays. A user may have added their own to a result's."""
    if not {"format_version", "frame_numbers"} <= set(names):
        return Owner.FOREIGN
    others = set(names) - KNOWN_ARRAYS
    return ours_if(all(name.removeprefix("channels_").isdigit() for name in others), Owner.UNKNOWN)


def array_names(path: Path) -> list[str]:
    """Empty where the file is no archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    except (FileNotFoundError, zipfile.BadZipFile):
        return []


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty where there is none that can be read."""
    try:
        summary = json.loads((folder / "summary.json").read_text())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def target_rows(result: Path) -> list[tuple[float, ...]] | None:
    """What targets.csv holds for this result.npz."""
    if "targets" not in array_names(result):
        return None
    with np.load(result) as stored:
        return [(int(frame), *(float(f"{value:.6g}") for value in rest)) for frame, *rest in stored["targets"]]


def _targets_owner(path: Path) -> Owner:
    if not first_bytes(path).startswith(",".join(TARGET_COLUMNS).encode()):
        return Owner.FOREIGN
    try:
        rows = target_rows(path.with_name("result.npz"))
    except (ValueError, TypeError, zipfile.BadZipFile):
        rows = None
    lines = [",".join(map(str, row)).encode() for row in (TARGET_COLUMNS, *(rows or ()))]
    return ours_if(rows is not None and path.read_bytes().splitlines() == lines, Owner.UNKNOWN)
