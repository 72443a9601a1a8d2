"""Text files, in the encodings and line endings that editors and spreadsheets save."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dsisd import limits
from dsisd.errors import InputError
from dsisd.files.formats import require_file
from dsisd.files.stored import reading

_LARGEST_BYTES, _START_BYTES = 64 * 2**20, 2**16


def read_text(path: Path) -> str:
    """The file's text, with every line ending as \\n."""
    with reading("a text file"):
        require_file(path)
        limits.require_within("bytes in a text file", path.stat().st_size, _LARGEST_BYTES)
        data = path.read_bytes()
        text = data.decode(_encoding(data))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def text_lines(path: Path) -> Iterator[str]:
    """The lines of a file of any size, whose start tells its encoding. Later bytes that do not fit it become U+FFFD."""
    with reading("a text file"):
        require_file(path)
        with path.open("rb") as file:
            encoding = _encoding(file.read(_START_BYTES))
        with path.open(encoding=encoding, errors="replace") as lines:
            yield from (line.rstrip("\x1a") for line in lines)


def _encoding(data: bytes) -> str:
    import chardet

    eras = chardet.EncodingEra.MODERN_WEB | chardet.EncodingEra.LEGACY_ISO
    found = chardet.detect(data.rstrip(b"\x1a"), encoding_era=eras, max_bytes=_LARGEST_BYTES, prefer_superset=True)
    if found["encoding"] is None:
        raise InputError(f"expected a text file, found binary data that starts with {data[:8]!r}")
    return found["encoding"]


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ". Write a Windows path with / or in 'single quotes'" if re.search(r"hex|escape", str(error)) else ""
        raise InputError(f"expected TOML, found an error: {error}{hint}") from None
