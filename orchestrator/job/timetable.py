"""Where the slots of a scheduled stream come from: a table of grants, or the scenario itself."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dsisd.errors import InputError, naming, require
from dsisd.files.source import STDIN
from dsisd.files.spreadsheet import column_name, read_rows
from dsisd.files.text import text_lines
from dsisd.validation import shown
from dsisd.waveforms.interface import Waveform, as_plain
from dsisd.waveforms.scheduling import GrantReader, Scheduler

RPC = "grpc://"


@dataclass(frozen=True, eq=False)
class Timetable:
    """`source` is a file, a caller's rows, a live source's name, or None where every slot has the same grants."""

    scheduler: Scheduler[Any]
    key: str  # the scenario's, for messages
    source: Path | Sequence[Mapping[str, Any]] | str | None = None

    @property
    def live_source(self) -> str | None:
        return self.source if isinstance(self.source, str) else None

    def require_recorded(self) -> None:
        if self.live_source is not None:
            raise InputError(f"{self.key}: expected a file, found the live source {self.source}, which needs --live")

    def slots(self, after: int | None = None) -> Iterator[Any]:
        """The slots after this number, from a source that is not live. InputError names a row that is impossible."""
        if self.source is None:
            return self.scheduler.standing(after)
        self.require_recorded()
        return (slot for slot in self._read() if after is None or slot.number > after)

    def checksum(self) -> str:
        """Changes when the table's file does."""
        if not isinstance(self.source, Path):
            return ""
        with self.source.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _read(self) -> Iterator[Any]:
        reader, source = self.scheduler.reader(), self.source
        with naming(f"{self.key} ({source})" if isinstance(source, Path) else self.key):
            yield from filter(
                None, self._of_file(source, reader) if isinstance(source, Path) else self._of_rows(reader)
            )
            require(last := reader.flush(), "", "one or more grants", "none")
            yield last

    def _of_file(self, path: Path, reader: GrantReader[Any]) -> Iterator[Any]:
        for index, (line, cells) in enumerate(read_rows(text_lines(path), self.scheduler.columns)):
            try:
                if isinstance(cells, InputError):
                    raise cells
                yield reader.add(cells) if index else reader.set_header(cells)
            except InputError as error:
                raise type(error)(f"line {line}: {error}") from None

    def _of_rows(self, reader: GrantReader[Any]) -> Iterator[Any]:
        mappings = MappedRows(reader)
        for index, row in enumerate(self.source or ()):  # type: ignore[arg-type]
            with naming(f"row {index}"):
                yield reader.add(mappings.cells(row))


class MappedRows:
    """Turns mappings into a table's rows, and gives the reader a new header whenever their keys change."""

    def __init__(self, reader: GrantReader[Any]) -> None:
        self._reader = reader
        self._keys: list[object] | None = None

    def cells(self, row: Any) -> list[str]:
        require(isinstance(row, Mapping), "", "a mapping from columns to values", type(row).__name__)
        if (keys := list(row)) != self._keys:
            self._reader.set_header([column_name(str(key)) for key in keys])
            self._keys = keys
        return ["" if value is None else str(as_plain(value)) for value in row.values()]


def open_timetable(waveform: Waveform, given: Path | Any = Path()) -> Timetable | None:
    """The waveform's timetable with every row checked, or None if it has none.

    `given` is the folder from which the table's name counts, or else the table itself, as a list of mappings.
    """
    if (scheduler := waveform.scheduler()) is None:
        return None
    key, source = f"{waveform.name}.grants", scheduler.source
    if source is None or source == STDIN or source.startswith(RPC):
        return Timetable(scheduler, key, source)
    if not isinstance(given, Path):
        require(isinstance(given, Sequence), key, "a file's name or a list of mappings", shown(given))
    elif (given := given / source).is_fifo():
        return Timetable(scheduler, key, str(given))
    for _ in (timetable := Timetable(scheduler, key, given)).slots():
        pass
    return timetable
