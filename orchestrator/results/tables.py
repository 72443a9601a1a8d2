"""The files that repeat a result's rows for other programs: the pcap and the CSV tables."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from dsisd.arrays import Array
from dsisd.files.tables import csv_line, csv_lines
from dsisd.waveforms.packets import COLUMNS, PACKET_ARRAYS, PACKET_BYTES, PACKETS, packet_rows
from dsisd.waveforms.wifi import radiotap as pcap
from orchestrator.results.batches import read_batches
from orchestrator.results.chunk import TABLES
from orchestrator.results.names import PACKET_FILES, PCAP, TARGETS, TRACKS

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
