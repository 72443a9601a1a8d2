"""The rows of a CSV table as spreadsheets and scripts save it, read a line at a time."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

from dsisd.errors import InputError

DELIMITERS = ",;\t|"
TITLE_LINES = 32  # the most that may come before the header

Row = tuple[int, list[str] | InputError]  # a line's number, and its cells or why they cannot be read


def column_name(cell: str) -> str:
    return re.sub(r"[\s\-]+", "_", cell.strip().lstrip("#\ufeff").strip().lower())


def read_rows(lines: Iterable[str], columns: Collection[str], by_line: bool = False) -> Iterator[Row]:
    """The header with its names in lower case, and then each row that is not blank, a comment or the header again.

    The header is the first line with two of the `columns`. `by_line` keeps an unclosed quote from taking later lines.
    """
    lines, first = iter(lines), 0
    for first, line in enumerate(islice(lines, TITLE_LINES), 1):  # noqa: B007
        splits = {each: [column_name(cell).strip('"') for cell in line.split(each)] for each in DELIMITERS}
        delimiter = max(splits, key=lambda each: sum(name in columns for name in splits[each]))
        if sum(name in columns for name in splits[delimiter]) > 1:
            break
    else:
        raise InputError(f"expected a header with columns such as {', '.join(islice(columns, 3))}, found none")
    header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    names = list(map(column_name, header))
    yield first, names[: max(index for index, name in enumerate(names) if name) + 1]
    for part in ([line] for line in lines) if by_line else [lines]:
        reader, done = csv.reader(part, delimiter=delimiter, skipinitialspace=True, strict=True), 0
        try:
            for cells in reader:
                if "".join(cells).strip() and cells != header and not cells[0].startswith("# "):
                    yield first + done + 1, cells
                done = reader.line_num
        except csv.Error as error:
            yield first + done + 1, InputError(f"expected a row of CSV, found that {error}")
        first += 1
