"""Positions from CSV, as people and spreadsheets save it."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, coded, naming, require
from dsisd.files.text import read_text

_SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)  # a comma comes late, since it may be the decimal mark
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "cm": 0.01, "mm": 0.001}
_HEADING = re.compile(r"(?:(?:pos|position|antenna)[\s_.-]*)?([xyz]|height)(?:[\s_.-]*(?:pos|position))?([\s_/(\[].*)?")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class _Table:
    columns: list[tuple[int, str]]  # the column and the unit of x, y and perhaps z
    rows: list[Row]
    width: int


class _Coordinate(NamedTuple):
    number: str
    unit: str
    where: str


def _rows(text: str, separator: str) -> list[Row]:
    if separator == _SPACES:
        text = re.sub(r"[^\S\n]+(?=[(\[])", "", text)  # a heading keeps its unit: x (m)
        text = re.sub(r"(?m)^[^\S\n]+", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip().replace("−", "-") for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: expected CSV, found an error: {error}") from None
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [row for row in rows if row[1]]


def _is_comment(row: Row) -> bool:
    line, cells = row
    if not cells[0].startswith(("#", "%", "//")):
        return False
    # "#3", "#DIV/0!" and "#0.5" may each start a row of numbers, and only the last is a comment.
    if re.match(r"(#|%|//)[^\s#%]", cells[0]) and cells[1:] and all(map(_NUMBER.fullmatch, filter(None, cells[1:]))):
        raise InputError(f"line {line}: expected a position, or a comment with a space after its mark, found {cells}")
    return True


def _unit(text: str) -> str:
    return text.lower().strip("_/()[] \n").removeprefix("in ").removesuffix("s")


def _with_headings(rows: list[Row]) -> _Table | None:
    """The table under the first row that names an x and a y column."""
    for index, (line, cells) in enumerate(rows):
        cells = cells[1:] if cells[0] in ("#", "%") and len(cells) - 1 == len(rows[-1][1]) else cells
        found: dict[str, list[tuple[int, str]]] = {"x": [], "y": [], "z": []}
        for column, cell in enumerate(cells):
            if match := _HEADING.fullmatch(cell.lower().lstrip("#% ")):
                found[match[1].replace("height", "z")].append((column, _unit(match[2] or "m")))
        if not (found["x"] and found["y"]):
            continue
        columns = []
        for name, matches in found.items():
            usable = [(column, unit) for column, unit in matches if unit in _METRES]
            if matches and len(usable) != 1:
                headings = " and ".join(repr(cells[column]) for column, _ in matches)
                raise InputError(f"line {line}: expected one {name} column, in m, cm or mm, found {headings}")
            columns += usable
        body = [row for row in rows[index + 1 :] if row[1] != cells and not _is_comment(row)]
        units = dict(enumerate(map(_unit, body[0][1] if body else ())))
        if all(units.get(column) in _METRES for column, _ in columns):  # a second row of headings
            columns, body = [(column, units[column]) for column, _ in columns], body[1:]
        return _Table(columns, body, len(cells))
    return None


def _without_headings(rows: list[Row]) -> _Table | None:
    """The table that starts at the first row of two or more numbers, which a column of names may precede."""
    rows = [row for row in rows if not _is_comment(row)]
    for index, (line, cells) in enumerate(rows):
        numeric = [column for column, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
        if len(numeric) < 2 or sum(map(bool, cells)) > len(numeric) + 1:
            continue
        # A row above with a number in it is a position gone wrong, which must not pass for a title.
        while index and any(_NUMBER.fullmatch(cell) for cell in rows[index - 1][1][numeric[0] :]):
            index -= 1
        body = rows[index:]
        first = [row[numeric[0]] if len(row) > numeric[0] else "" for _, row in body]
        counts = len(body) > 1 and any(first == [str(n + start) for n in range(len(body))] for start in (0, 1))
        above = rows[index - 1][1] if index else []
        if len(numeric) > 3 or (len(numeric) == 3 and counts) or len(above) >= len(cells):
            found = f"the headings {above}" if len(above) >= len(cells) else f"{len(numeric)} columns and no headings"
            raise InputError(
                f"line {line}: expected to be able to tell which columns are x, y and z, found {found}. "
                "Put a row above them that names them x, y and z"
            )
        return _Table([(column, "m") for column in numeric], body, len(cells))
    return None


def _find_table(text: str) -> _Table:
    split = [_rows(text, separator) for separator in _SEPARATORS]
    for rows in split:
        if table := _with_headings(rows):
            return table
    # Commas and spaces alike split "0,5 1,5", but only spaces leave nothing but numbers.
    split.sort(key=lambda rows: -sum(len(cells) > 1 and all(map(_NUMBER.fullmatch, cells)) for _, cells in rows))
    for rows in split:
        if table := _without_headings(rows):
            return table
    raise InputError("expected columns x, y and perhaps z, with a row for each position, found no such table")


def _coordinate(cell: str, unit: str, where: str) -> _Coordinate:
    match = re.fullmatch(r"(.*?)\s*(mm|cm|m)?", cell.removeprefix("'"), re.DOTALL)
    assert match is not None
    require(_NUMBER.fullmatch(match[1]), where, "a number", repr(cell) if cell else "an empty cell")
    return _Coordinate(match[1], match[2] or unit, where)


def _check_marks(coordinates: list[_Coordinate], usual_marks: set[str]) -> None:
    """Refuse a number such as 1.250 if the others have another decimal mark, or show none and it is in cm or mm."""
    plain = "".join(number for number, _, _ in coordinates if not _MAYBE_THOUSANDS.fullmatch(number))
    shown = set(plain) & {".", ","}
    for number, unit, where in coordinates:
        match = _MAYBE_THOUSANDS.fullmatch(number)
        if match and (shown - {match[1]} or (unit != "m" and match[1] not in shown | usual_marks)):
            sentence = (
                f"{where}: expected a plain number, found {number!r}, whose {match[1]!r} may mark thousands or "
                f"decimals. Write {number.replace(match[1], '')} or {number}0"
            )
            raise InputError(coded(sentence, "ambiguous_number"))


def read_positions(path: Path) -> Array:
    """The positions in a CSV file, as (n, 2) or (n, 3) in metres, in the file's order."""
    with naming(str(path)):
        text = unicodedata.normalize("NFKC", read_text(path))
        table = _find_table(text)
        coordinates = []
        for line, cells in table.rows:
            if len(cells) > table.width:
                raise InputError(
                    f"line {line}: expected {table.width} cells, found {len(cells)}. "
                    "Decimal commas need quotes, or semicolons between the cells"
                )
            label = next(filter(_SUMMARY.fullmatch, cells), None)
            require(not label, f"line {line}", "a position", f"a row labelled {label!r}. Remove it")
            cells = cells + [""] * (table.width - len(cells))
            named = zip("xyz", table.columns, strict=False)
            coordinates += [_coordinate(cells[column], unit, f"line {line}, {name}") for name, (column, unit) in named]
        require(coordinates, "", "a row for each position", "only the headings")
        # Spreadsheets that put points between thousands put semicolons or tabs between cells.
        _check_marks(coordinates, usual_marks=set() if ";" in text or "\t" in text else {"."})
        metres = [float(number.replace(",", ".")) * _METRES[unit] for number, unit, _ in coordinates]
        return np.reshape(metres, (-1, len(table.columns)))
