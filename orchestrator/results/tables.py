"""The files that repeat a result's rows for other programs: the pcap and the CSV tables."""

import struct
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dsisd.arrays import Array
from dsisd.files.tables import csv_line, csv_lines
from dsisd.waveforms.packets import COLUMNS, PACKET_ARRAYS, PACKET_BYTES, PACKETS, packet_rows
from dsisd.waveforms.report import Report
from orchestrator.results.batches import read_batches
from orchestrator.results.chunk import TABLES
from orchestrator.results.names import PACKET_FILES, PCAP, TARGETS, TRACKS

# Each file, with the array that has a row for each of its rows.
SOURCES = {TARGETS: "targets", TRACKS: "tracks"} | dict.fromkeys(PACKET_FILES, PACKETS)


def tables_of(arrays: Collection[str]) -> list[str]:
    return [name for name, key in SOURCES.items() if key in arrays]


def pcap_header(report: type[Report]) -> bytes:
    """The global header of a classic little-endian pcap file."""
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, report.link_type)


def pcap_records(report: type[Report], arrays: Mapping[str, Array]) -> Iterator[bytes]:
    at, data = 0, arrays[PACKET_BYTES]
    stamps, lengths = arrays["packet_timestamps_ns"].tolist(), arrays["packet_lengths"].tolist()
    for link_header, stamp, length in zip(report.link_headers(arrays), stamps, lengths, strict=True):
        body, at = link_header + data[at : at + length].tobytes(), at + length
        seconds, micros = divmod(max(stamp + 500, 0) // 1000, 10**6)
        yield struct.pack("<4I", seconds % 2**32, micros, len(body), len(body)) + body


@dataclass(frozen=True)
class Tables:
    """Renders each of the files in `SOURCES`, by its name."""

    stations: Sequence[str]
    report: type[Report] = Report

    def header(self, name: str) -> bytes:
        if name == PCAP:
            return pcap_header(self.report)
        if name in PACKET_FILES:
            return next(csv_lines(COLUMNS, (), "".join(self.stations).isascii()))
        return csv_line(TABLES[SOURCES[name]])

    def rows(self, name: str, arrays: Mapping[str, Array]) -> Iterator[bytes]:
        """The file's rows for a batch's arrays, or for a whole result's."""
        if (key := SOURCES[name]) not in arrays:
            return iter(())
        if name == PCAP:
            return pcap_records(self.report, arrays)
        if name in PACKET_FILES:
            return map(csv_line, packet_rows(arrays, self.stations))
        whole = sum(column in ("frame", "id") for column in TABLES[key])
        return (csv_line([*map(int, row[:whole]), *(float(f"{it:.6g}") for it in row[whole:])]) for row in arrays[key])

    def stored_rows(self, name: str, files: Iterable[Path]) -> Iterator[bytes]:
        """The file's rows for these batch files, or for a result.npz."""
        for arrays in read_batches(files, (PACKET_BYTES, *PACKET_ARRAYS) if name in PACKET_FILES else (SOURCES[name],)):
            yield from self.rows(name, arrays)

    def write(self, path: Path, files: Iterable[Path]) -> None:
        with path.open("wb") as file:
            file.write(self.header(path.name))
            file.writelines(self.stored_rows(path.name, files))
