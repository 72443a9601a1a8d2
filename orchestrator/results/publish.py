"""Writes a result's files. All are made beside the folder's earlier ones, and take their place only once whole."""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsisd.arrays import Array
from dsisd.errors import RunError
from dsisd.files.outputs import Guard
from dsisd.model import Model
from dsisd.waveforms.report import report_of
from orchestrator.plots import draw_result
from orchestrator.results.batches import array_names
from orchestrator.results.earlier import holds_live_result
from orchestrator.results.names import ARRAYS, EXTRA_FILES, RESULT_FILES, SUMMARY
from orchestrator.results.tables import SOURCES, Tables, tables_of


def check_result_files(folder: Path, guard: Guard, extras: Collection[str] = ()) -> None:
    """Refuse to overwrite a user's files. `extras` are those of EXTRA_FILES that this run will write."""
    # A live result's tables are kept whether or not they have changed, so they are never refused.
    unchecked = SOURCES if holds_live_result(folder) else ()
    guard.check([folder / name for name in dict.fromkeys((*RESULT_FILES, *extras)) if name not in unchecked])


def publish(
    folder: Path,
    model: Model,
    summary: Mapping[str, Any],
    write_data: Callable[[Path], None] | None,
    preview: Mapping[str, Array],
    guard: Guard,
    with_tables: bool = True,
) -> None:
    """`write_data` writes result.npz to a path; with none, the folder's stays. Pictures show `preview`.

    A live run keeps its own tables, and publishes without them.
    """
    left = {*(() if with_tables else SOURCES), *(() if write_data else (ARRAYS,))}
    # The tables of a result that is in no manifest are moved aside with it, or they would pass for the new result's.
    is_unlisted = (folder / ARRAYS).exists() and not guard.owns(folder / ARRAYS)
    extras = (folder / name for name in EXTRA_FILES if name not in left)
    earlier = [path.name for path in extras if guard.owns(path) or (is_unlisted and not guard.is_input(path))]
    claimed = [*earlier, *(name for name in RESULT_FILES if name not in left)]
    with guard.staging(folder, "result", claimed) as staging:
        if write_data is not None:
            write_data(staging / ARRAYS)
        keys = array_names(staging / ARRAYS) if with_tables else []
        for name in tables_of(keys):
            Tables(model.names, report_of(keys)).write(staging / name, [staging / ARRAYS])
        draw_result(staging, model, preview, summary["settings"]["method"], list(summary["residuals"]))
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


def withdraw(folder: Path, guard: Guard) -> None:
    """Remove a result's files, and the folder if that leaves it empty."""
    with suppress(OSError, RunError):
        guard.remove(folder, (*EXTRA_FILES, *RESULT_FILES))
        folder.rmdir()
