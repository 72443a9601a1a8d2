"""CSV for people to open in a spreadsheet."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dsisd.files.atomic import replacing

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value. Quotes stop none of it.
_REINTERPRETED = re.compile(rf"\s|[=+\-@＝＋－＠'#$€£¥]|[(.,]?\d|(true|false)\s*$|{_MONTH}[\s\-/.]*\d", re.IGNORECASE)


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would take it for anything but text. Drop one to undo this."""
    return f"'{cell}" if _REINTERPRETED.match(cell) else cell


def csv_line(row: Sequence[object]) -> bytes:
    csv.writer(line := io.StringIO()).writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    return line.getvalue().encode()


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[object]], plain: bool) -> Iterator[bytes]:
    """Excel reads UTF-8 only after a byte-order mark, which a table of `plain` ASCII is better off without."""
    yield (b"" if plain else codecs.BOM_UTF8) + csv_line(header)
    yield from map(csv_line, rows)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. Strings stay text, so pass numbers as numbers. None is an empty cell."""
    rows = list(rows)
    plain = all(cell.isascii() for row in (header, *rows) for cell in row if isinstance(cell, str))
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(csv_lines(header, rows, plain))
