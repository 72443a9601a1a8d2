"""How a result's files are told from others of the same name."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dsisd.files.outputs import Owner, ours_if
from orchestrator.plots.signature import animation_owner, picture_owner
from orchestrator.results.batches import array_names
from orchestrator.results.labelled import KNOWN_ARRAYS
from orchestrator.results.tables import SOURCES, table_owner


def result_owner(path: Path) -> Owner:
    if path.suffix == ".npz":
        return arrays_owner(array_names(path))
    if path.name in SOURCES:
        return table_owner(path)
    if path.suffix == ".gif":
        return animation_owner(path)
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


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty where there is none that can be read."""
    try:
        summary = json.loads((folder / "summary.json").read_text())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}
