"""How a result's files are told from others of the same name."""

import json
import zipfile
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from dsisd.files.outputs import Owner, first_bytes, ours_if
from dsisd.files.tables import csv_lines
from orchestrator.plots.signature import animation_owner, picture_owner
from orchestrator.results import pcap
from orchestrator.results.chunk import TABLES
from orchestrator.results.labelled import KNOWN_ARRAYS
from orchestrator.results.packets import COLUMNS, PACKET_ARRAYS, PACKET_BYTES, packet_rows


def result_owner(path: Path) -> Owner:
    if path.suffix == ".npz":
        return arrays_owner(array_names(path))
    if path.stem == "packets":
        return _packets_owner(path)
    if path.suffix == ".csv":
        return _table_owner(path)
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


def table_rows(result: Path, key: str) -> list[tuple[float, ...]] | None:
    """What the CSV file of this name holds for this result.npz."""
    if key not in array_names(result):
        return None
    whole = sum(column in ("frame", "id") for column in TABLES[key])
    with np.load(result) as stored:
        return [(*map(int, row[:whole]), *(float(f"{value:.6g}") for value in row[whole:])) for row in stored[key]]


def _table_owner(path: Path) -> Owner:
    if not first_bytes(path).startswith(",".join(columns := TABLES[path.stem]).encode()):
        return Owner.FOREIGN
    try:
        rows = table_rows(path.with_name("result.npz"), path.stem)
    except (ValueError, TypeError, zipfile.BadZipFile):
        rows = None
    lines = [",".join(map(str, row)).encode() for row in (columns, *(rows or ()))]
    return ours_if(rows is not None and path.read_bytes().splitlines() == lines, Owner.UNKNOWN)


def packet_file(path: Path) -> Iterator[bytes]:
    """What packets.pcap or packets.csv holds for the result.npz beside it."""
    with np.load(path.with_name("result.npz")) as stored:
        arrays = {key: stored[key] for key in ("station_names", PACKET_BYTES, *PACKET_ARRAYS)}
    if path.suffix == ".pcap":
        return chain([pcap.HEADER], pcap.records(arrays))
    return csv_lines(COLUMNS, packet_rows(arrays), "".join(arrays["station_names"]).isascii())


def _packets_owner(path: Path) -> Owner:
    """Wireshark's own captures have the same name and form, so only the result that it came with can vouch for one."""
    try:
        with path.open("rb") as file:
            return ours_if(
                all(file.read(len(part)) == part for part in packet_file(path)) and not file.read(1), Owner.UNKNOWN
            )
    except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return Owner.FOREIGN
