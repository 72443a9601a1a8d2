"""Writes a result's files. All are made beside the folder's earlier ones, and take their place only once whole."""

import json
import os
import shutil
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsisd.arrays import Array
from dsisd.errors import RunError
from dsisd.files.atomic import PARTIAL
from dsisd.files.outputs import Guard, Owner
from dsisd.files.tables import write_csv
from dsisd.model import Model
from orchestrator.plots import PICTURES, draw_result
from orchestrator.results.chunk import TABLES
from orchestrator.results.owners import array_names, packet_file, result_owner, table_rows
from orchestrator.results.packets import PACKETS

TRACKS, ANIMATION = "tracks.csv", "animation.gif"
PACKET_FILES = ["packets.pcap", "packets.csv"]
DATA_FILES = ("result.npz", "targets.csv")
RESULT_FILES = (*DATA_FILES, *PICTURES, "summary.json")
STAGING = f"{PARTIAL}result"


def check_result_files(folder: Path, guard: Guard, extras: Collection[str] = ()) -> None:
    """`extras` are the files that only some runs write. Another run leaves a user's files so named."""
    guard.check([folder / name for name in (*RESULT_FILES, *extras)], result_owner)


def earlier_extras(folder: Path, guard: Guard) -> list[str]:
    paths = (folder / name for name in (TRACKS, ANIMATION, *PACKET_FILES))
    return [path.name for path in paths if path.is_file() and guard.owner(path, result_owner) is Owner.OURS]


def publish(
    folder: Path,
    model: Model,
    summary: Mapping[str, Any],
    write_data: Callable[[Path], None] | None,
    preview: Mapping[str, Array],
    guard: Guard,
) -> None:
    """`write_data` writes result.npz to a path; with none, the folder's stays. Pictures show `preview`."""
    staging = folder / STAGING
    try:
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        if write_data is not None:
            write_data(staging / "result.npz")
            _write_tables(staging)
        draw_result(
            staging, model, preview, method=summary["settings"]["method"], residual_names=list(summary["residuals"])
        )
        (staging / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        for path in staging.iterdir():
            with path.open("rb+") as written:
                os.fsync(written.fileno())
        names = tuple(name for name in RESULT_FILES if write_data or name not in DATA_FILES)
        if write_data is not None:
            made = (name for name in (TRACKS, *PACKET_FILES) if (staging / name).exists())
            names = (*{*earlier_extras(folder, guard), *made}, *names)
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
        paths = [folder / name for name in (*earlier_extras(folder, guard), *RESULT_FILES)]
        for path in [path for path in paths if guard.owner(path, result_owner) is Owner.OURS]:
            path.unlink(missing_ok=True)
        folder.rmdir()


def _write_tables(folder: Path) -> None:
    for key, columns in TABLES.items():
        if (rows := table_rows(folder / "result.npz", key)) is not None:
            write_csv(folder / f"{key}.csv", columns, rows)
    for name in PACKET_FILES if PACKETS in array_names(folder / "result.npz") else ():
        with (folder / name).open("wb") as file:
            file.writelines(packet_file(folder / name))
