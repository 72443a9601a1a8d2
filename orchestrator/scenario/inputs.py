"""The files that a scenario or a study reads."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path

from dsisd.files.text import read_text


def input_files(path: Path) -> list[Path]:
    """A TOML file that has been read once already, and each file that any text in it names, under whatever key."""
    document, found = tomllib.loads(read_text(path)), [path]
    for text in _texts(document):
        found += filter(os.path.isfile, {path.parent / text, path.parent / text.rpartition("?")[0]})
    if "scenario" in document:
        scenario = path.parent / document["scenario"]
        found += input_files(scenario / "scenario.toml" if scenario.is_dir() else scenario)
    return found


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
