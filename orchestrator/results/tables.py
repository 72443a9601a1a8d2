"""The files that repeat a result's rows for other programs: the pcap and the CSV tables."""

import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.outputs import Owner, first_bytes
from dsisd.files.tables import csv_line, csv_lines
from orchestrator.results import pcap
from orchestrator.results.batches import Batches, array_names, read_batches
from orchestrator.results.chunk import TABLES
from orchestrator.results.names import ARRAYS, PACKET_FILES, PCAP, TARGETS, TRACKS
from orchestrator.results.packets import COLUMNS, PACKET_ARRAYS, PACKET_BYTES, PACKETS, packet_rows

# Each file, with the array that has a row for each of its rows.
SOURCES = {TARGETS: "targets", TRACKS: "tracks"} | dict.fromkeys(PACKET_FILES, PACKETS)


def tables_of(arrays: Collection[str]) -> list[str]:
    return [name for name, key in SOURCES.items() if key in arrays]


def header(name: str, stations: Sequence[str]) -> bytes:
    if name == PCAP:
        return pcap.HEADER
    if name in PACKET_FILES:
        return next(csv_lines(COLUMNS, (), "".join(stations).isascii()))
    return csv_line(TABLES[SOURCES[name]])


def rows(name: str, stations: Sequence[str], arrays: Mapping[str, Array]) -> Iterator[bytes]:
    """From a batch's arrays, or a whole result's."""
    if (key := SOURCES[name]) not in arrays:
        return iter(())
    if name in PACKET_FILES:
        return pcap.records(arrays) if name == PCAP else map(csv_line, packet_rows(arrays, stations))
    whole = sum(column in ("frame", "id") for column in TABLES[key])
    return (csv_line([*map(int, row[:whole]), *(float(f"{it:.6g}") for it in row[whole:])]) for row in arrays[key])


def stored_rows(name: str, stations: Sequence[str], files: Iterable[Path]) -> Iterator[bytes]:
    """From batch files, or from a result.npz."""
    keys = (PACKET_BYTES, *PACKET_ARRAYS) if name in PACKET_FILES else (SOURCES[name],)
    for arrays in read_batches(files, keys):
        yield from rows(name, stations, arrays)


def write_table(path: Path, name: str, stations: Sequence[str], files: Iterable[Path]) -> None:
    with path.open("wb") as file:
        file.write(header(name, stations))
        file.writelines(stored_rows(name, stations, files))


def table_owner(path: Path) -> Owner:
    """Wireshark's own captures have the same name and form, so only the arrays beside a table can vouch for it.

    Those are result.npz, or else the batches of a live run, whose tables may lack the last rows if it was killed.
    """
    name, result, batches = path.name, path.with_name(ARRAYS), Batches(path.parent)
    vouchers = []
    try:
        if (state := batches.last_state()) is not None:
            vouchers.append((list(state["tally"].get("stream", {}).get("stations", ())), batches.files(), True))
        if SOURCES[name] in array_names(result):
            with np.load(result) as stored:
                vouchers.append((stored["station_names"].tolist(), [result], False))
        if any(_holds(path, *voucher) for voucher in vouchers):
            return Owner.OURS
    except (InputError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        vouchers = []
    if name in PACKET_FILES:
        return Owner.UNKNOWN if vouchers else Owner.FOREIGN
    return Owner.UNKNOWN if first_bytes(path).startswith(header(name, ()).strip()) else Owner.FOREIGN


def _holds(path: Path, stations: Sequence[str], files: list[Path], may_be_cut: bool) -> bool:
    with path.open("rb") as file:
        if file.read(len(first := header(path.name, stations))) != first:
            return False
        for row in stored_rows(path.name, stations, files):
            if (found := file.read(len(row))) != row:
                return may_be_cut and row.startswith(found)
        return not file.read(1)
