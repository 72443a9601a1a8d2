"""Writes a result's files. All are made beside the folder's earlier ones, and take their place only once whole."""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsisd.arrays import Array
from dsisd.errors import RunError
from dsisd.files.atomic import PARTIAL
from dsisd.files.outputs import Guard, Owner
from dsisd.model import Model
from orchestrator.plots import draw_result
from orchestrator.results.batches import array_names
from orchestrator.results.earlier import holds_live_result
from orchestrator.results.names import ARRAYS, EXTRA_FILES, RESULT_FILES, SUMMARY
from orchestrator.results.owners import result_owner
from orchestrator.results.tables import SOURCES, tables_of, write_table

STAGING = f"{PARTIAL}result"


def check_result_files(folder: Path, guard: Guard, extras: Collection[str] = ()) -> None:
    """`extras` are the files that only some runs write. Another run leaves a user's files so named."""
    # A live result's tables may be too long to compare in good time, and they are never refused.
    unchecked = SOURCES if holds_live_result(folder) else ()
    guard.check([folder / name for name in (*RESULT_FILES, *extras) if name not in unchecked], result_owner)


def own_files(folder: Path, guard: Guard, names: Iterable[str]) -> list[Path]:
    """Those of these files that are there, and are a result's."""
    paths = (folder / name for name in names)
    return [path for path in paths if path.is_file() and guard.owner(path, result_owner) is Owner.OURS]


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
    staging = folder / STAGING
    try:
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        if write_data is not None:
            write_data(staging / ARRAYS)
        tables = tables_of(array_names(staging / ARRAYS)) if with_tables else []
        for name in tables:
            write_table(staging / name, name, model.names, [staging / ARRAYS])
        draw_result(
            staging, model, preview, method=summary["settings"]["method"], residual_names=list(summary["residuals"])
        )
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        for path in staging.iterdir():
            with path.open("rb+") as written:
                os.fsync(written.fileno())
        left = {*(() if with_tables else SOURCES), *(() if write_data else (ARRAYS,))}
        earlier = own_files(folder, guard, set(EXTRA_FILES) - left)
        extras = {*tables, *(path.name for path in earlier)} - set(RESULT_FILES)
        names = (*extras, *(name for name in RESULT_FILES if name not in left))
        guard.make_room([folder / name for name in names], result_owner)
        _swap(staging, folder, names)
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


def withdraw(folder: Path, guard: Guard) -> None:
    """Remove a result's files, and the folder if that leaves it empty."""
    with suppress(OSError):
        for path in own_files(folder, guard, (*EXTRA_FILES, *RESULT_FILES)):
            path.unlink()
        folder.rmdir()
