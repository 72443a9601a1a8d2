"""The files that repeat a result's rows for other programs: the pcap and the CSV tables."""

import struct
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dsisd.arrays import Array
from dsisd.files.tables import csv_line, csv_lines
from dsisd.waveforms.packets import PACKET_BYTES, PACKET_ROWS, PACKETS, packet_rows
from dsisd.waveforms.report import Report
from orchestrator.plots.views import row_times
from orchestrator.results.batches import read_batches
from orchestrator.results.chunk import TARGET_COLUMNS, TRACK_COLUMNS
from orchestrator.results.names import PACKET_FILES, PCAP, SMOOTHED_TRACKS, TARGETS, TRACKS

# Each file, with the array that has a row for each of its rows.
SOURCES = {TARGETS: "targets", TRACKS: "tracks", SMOOTHED_TRACKS: "smoothed_tracks"}
SOURCES |= dict.fromkeys(PACKET_FILES, PACKETS)


def tables_of(arrays: Collection[str]) -> list[str]:
    return [name for name, key in SOURCES.items() if key in arrays]


def pcap_header(report: type[Report]) -> bytes:
    """The global header of a classic little-endian pcap file."""
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, report.longest_record, report.link_type)


def pcap_records(report: type[Report], arrays: Mapping[str, Array]) -> Iterator[bytes]:
    at, data = 0, arrays[PACKET_BYTES]
    stamps, lengths = arrays["packet_timestamps_ns"].tolist(), arrays["packet_lengths"].tolist()
    for link_header, stamp, length in zip(report.link_headers(arrays), stamps, lengths, strict=True):
        body, at = link_header + data[at : at + length].tobytes(), at + length
        seconds, micros = divmod(max(stamp + 500, 0) // 1000, 10**6)
        yield struct.pack("<4I", seconds % 2**32, micros, len(body), len(body)) + body


def _cells(row: Array, whole: int) -> list[float]:
    """A row whose first columns are `whole` numbers."""
    return [*map(int, row[:whole]), *(float(f"{value:.6g}") for value in row[whole:])]


@dataclass(frozen=True)
class Tables:
    """Renders each of the files in `SOURCES`, by its name."""

    stations: Sequence[str]
    report: type[Report] = Report

    def header(self, name: str) -> bytes:
        if name == PCAP:
            return pcap_header(self.report)
        if name in PACKET_FILES:
            return next(csv_lines(self.report.packet_columns, (), "".join(self.stations).isascii()))
        return csv_line(TARGET_COLUMNS if name == TARGETS else (*TRACK_COLUMNS, "time_s"))

    def rows(self, name: str, arrays: Mapping[str, Array]) -> Iterator[bytes]:
        """The file's rows for a batch's arrays, or for a whole result's."""
        if (key := SOURCES[name]) not in arrays:
            return iter(())
        if name == PCAP:
            return pcap_records(self.report, arrays)
        if name in PACKET_FILES:
            return map(csv_line, packet_rows(arrays, self.stations, self.report.packet_columns))
        if name == TARGETS:
            return (csv_line(_cells(row, whole=1)) for row in arrays[key])
        # Times keep their microseconds, which six significant digits of a Unix time would lose.
        timed = zip(arrays[key], row_times(arrays, arrays[key]).tolist(), strict=True)
        return (csv_line([*_cells(row, whole=2), round(time, 6)]) for row, time in timed)

    def stored_rows(self, name: str, files: Iterable[Path]) -> Iterator[bytes]:
        """The file's rows for these batch files, or for a result.npz."""
        keys = (PACKET_BYTES, *PACKET_ROWS) if name in PACKET_FILES else (SOURCES[name], "frame_numbers", "times_s")
        for arrays in read_batches(files, keys):
            yield from self.rows(name, arrays)

    def write(self, path: Path, files: Iterable[Path]) -> None:
        with path.open("wb") as file:
            file.write(self.header(path.name))
            file.writelines(self.stored_rows(path.name, files))
