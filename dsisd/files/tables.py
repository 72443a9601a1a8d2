"""CSV for people to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dsisd.files.atomic import replacing

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value. Quotes stop none of it.
_REINTERPRETED = re.compile(rf"\s|[=+\-@＝＋－＠'#$€£¥]|[(.,]?\d|(true|false)\s*$|{_MONTH}[\s\-/.]*\d", re.IGNORECASE)


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would take it for anything but text. Drop one to undo this."""
    return f"'{cell}" if _REINTERPRETED.match(cell) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. Strings stay text, so pass numbers as numbers. None is an empty cell."""
    table = [[as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *rows)]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better off without.
    plain = all(cell.isascii() for row in table for cell in row if isinstance(cell, str))
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="ascii" if plain else "utf-8-sig", newline="") as file,
    ):
        csv.writer(file).writerows(table)
