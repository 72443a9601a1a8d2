"""The one rule for a file that lies where a command would write, or would delete.

The command's own earlier output is replaced. A file known to be someone else's is refused, unless forced. Anything
else is moved aside. Each writer says how its own files are recognised, and always by their content.
"""

import os
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import count
from pathlib import Path

from dsisd.errors import InputError, RunError

MOST_NAMED = 12


class Owner(Enum):
    OURS = auto()
    UNKNOWN = auto()
    FOREIGN = auto()


Recognise = Callable[[Path], Owner]  # is given a regular file


def ours_if(recognised: object, otherwise: Owner = Owner.FOREIGN) -> Owner:
    return Owner.OURS if recognised else otherwise


@dataclass(frozen=True)
class Guard:
    """What one command may do to the files that it finds. `inputs` are those that it reads."""

    force: bool = False
    inputs: Collection[Path] = ()
    say: Callable[[str], None] = warnings.warn

    def __post_init__(self) -> None:
        if not isinstance(self.force, bool):
            raise InputError(f"force: expected True or False, found {type(self.force).__name__}")

    def check(self, paths: Iterable[Path], recognise: Recognise) -> None:
        """Before any work: refuse the files that are someone else's."""
        foreign = [] if self.force else [path for path in paths if self.owner(path, recognise) is Owner.FOREIGN]
        if foreign:
            named = [f"{path}{' (an input)' * self._is_input(path)}" for path in foreign[:MOST_NAMED]]
            raise InputError(
                f"{', '.join(named)}{', …' * (len(foreign) > MOST_NAMED)}: expected a free name or this command's own"
                " earlier output, found someone else's. Write somewhere else, or give --force (force=True in Python)"
                " to move it aside [foreign_file]"
            )

    def make_room(self, paths: Iterable[Path], recognise: Recognise) -> None:
        """Just before writing: move aside all but our own. It refuses nothing, since the work is done by now."""
        # One file may vouch for another, so all are judged before any is moved.
        for path in [path for path in paths if self.owner(path, recognise) is not Owner.OURS]:
            names = (path.with_name(f"{path.stem}.old-{number}{path.suffix}") for number in count(1))
            aside = next(name for name in names if not os.path.lexists(name))
            try:
                path.rename(aside)
            except OSError as error:
                raise RunError(f"could not move {path} aside: {error.strerror}") from None
            self.say(f"Moved {path} aside to {aside.name}, since it may not be dsisd's own output. [moved_aside]")

    def owner(self, path: Path, recognise: Recognise) -> Owner:
        """A free name counts as ours."""
        if not os.path.lexists(path):
            return Owner.OURS
        if self._is_input(path):
            return Owner.FOREIGN
        if path.is_symlink():  # the link is the user's, whatever it leads to
            return Owner.UNKNOWN
        try:
            return recognise(path) if path.is_file() else Owner.FOREIGN
        except OSError:
            return Owner.UNKNOWN

    def _is_input(self, path: Path) -> bool:
        """By identity and not by name, which sees through links and through a file system that ignores case."""
        return path.exists() and any(os.path.samestat(path.stat(), each) for each in self._identities)

    @cached_property
    def _identities(self) -> list[os.stat_result]:
        """Taken once: when an input has been moved aside, the output that takes its name is no input."""
        return [each.stat() for each in self.inputs if each.exists()]


DEFAULT_GUARD = Guard()


def first_bytes(path: Path, size: int = 1024) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
