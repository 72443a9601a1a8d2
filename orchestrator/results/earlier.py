"""A live capture cannot be made again, so whatever writes a result first moves an earlier live one out of its way."""

import json
import os
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from dsisd.errors import InputError, RunError, coded
from orchestrator.results.batches import PREVIOUS, Batches
from orchestrator.results.names import EXTRA_FILES, RESULT_FILES, SUMMARY


def read_summary(folder: Path) -> dict[str, Any]:
    """The folder's summary, which is empty if there is none that can be read."""
    try:
        summary = json.loads((folder / SUMMARY).read_text())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def holds_live_result(folder: Path) -> bool:
    return _is_live(read_summary(folder)) or _are_live(Batches(folder))


def keep_live_result(folder: Path, say: Callable[[str], None], resumed: str | None = None) -> None:
    """Move any live result into a folder of its own. `resumed` is the id of a run that goes on with its batches."""
    summary, batches, previous = read_summary(folder), Batches(folder), Batches(folder, PREVIOUS)
    files = [folder / name for name in (*EXTRA_FILES, *RESULT_FILES)]
    if _are_live(previous):  # as `--replace` and earlier releases leave them
        _move(folder, [], previous, say)
    if resumed is None and holds_live_result(folder):
        _move(folder, files, batches, say)
    elif _is_live(summary) and summary.get("run_id") != resumed:
        _move(folder, files, None, say)


def _is_live(identity: Mapping[str, Any]) -> bool:
    """Whether a summary or a batch's state is a live run's. A live station has no frame count and no checksum."""
    try:
        stations = identity["station_data"].values()
        return any(station["shape"][0] == 0 and not station["checksum"] for station in stations)
    except (AttributeError, LookupError, TypeError):
        return False


def _are_live(batches: Batches) -> bool:
    try:
        return _is_live(batches.last_state() or {})
    except InputError:  # what cannot be read may be live
        return True


def _move(folder: Path, files: list[Path], batches: Batches | None, say: Callable[[str], None]) -> None:
    aside = next(path for path in (folder / f"earlier-{number}" for number in count(1)) if not os.path.lexists(path))
    try:
        aside.mkdir()
        for path in filter(Path.is_file, files):
            path.rename(aside / path.name)
        if batches is not None:
            batches.move_to(Batches(aside).folder)
    except OSError as error:
        raise RunError(f"could not move the earlier live result to {aside}: {error.strerror}") from None
    say(coded(f"Moved the earlier live result to {aside}.", "moved_aside"))
