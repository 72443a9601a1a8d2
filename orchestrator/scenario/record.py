"""The last lines of a written scenario.toml: a checksum of each file that was written with it, and of itself.

Arrays bear no mark of their maker, and a user may have put a real capture in the place of a simulated one.
"""

import hashlib
import re
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

from dsisd.files.outputs import Owner, ours_if

SCENARIO_FILE = "scenario.toml"
_HEADING = "\n# dsisd wrote these, and replaces them only while they are unchanged.\n"
_LINE = re.compile(r"^# ([0-9a-f]{16}) (\S+)$", re.MULTILINE)

# The checksums of what the first release, which kept no record, wrote into a folder. None if it wrote nothing there.
Remake = Callable[[Path], Mapping[str, str] | None]


def checksum(path: Path) -> str:
    if path.name == SCENARIO_FILE:
        return _of_text(_LINE.sub("", _text(path).replace(_HEADING, "")))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def with_record(text: str, checksums: Mapping[str, str]) -> str:
    listed = {**checksums, SCENARIO_FILE: _of_text(text)}
    return text + _HEADING + "".join(f"# {listed[name]} {name}\n" for name in sorted(listed))


def _text(path: Path) -> str:
    return path.read_text("utf-8", "replace")


def _of_text(text: str) -> str:
    return hashlib.sha256(text.strip().encode()).hexdigest()[:16]


class Record:
    """What was written into a folder before."""

    def __init__(self, folder: Path, remake: Remake | None = None) -> None:
        self.folder, self._remake = folder, remake

    @cached_property
    def listed(self) -> dict[str, str]:
        path = self.folder / SCENARIO_FILE
        return {name: value for value, name in _LINE.findall(_text(path))} if path.is_file() else {}

    @cached_property
    def _remade(self) -> Mapping[str, str] | None:
        return self._remake(self.folder) if self._remake else None

    def owner(self, path: Path) -> Owner:
        if path.name in self.listed:
            return ours_if(checksum(path) == self.listed[path.name])
        if self.listed:
            return Owner.UNKNOWN
        if self._remade is None:
            return Owner.FOREIGN
        return ours_if(checksum(path) == self._remade.get(path.name), Owner.UNKNOWN)
