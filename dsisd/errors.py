"""The failures that a user can act on. Each carries one finished message, and its exit code."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_CODE = re.compile(r" \[[a-z][a-z0-9]*_[a-z0-9_]+\]|\. \[[a-z]+\]")


def printable(text: str) -> str:
    """Escape control characters, so that text from a file or another host cannot drive the user's terminal."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


@dataclass(frozen=True)
class Note:
    """A remark on a file that was accepted. It becomes a warning with this code."""

    code: str
    sentence: str


class DsisdError(Exception):
    exit_code = 1
    code = "run_failed"
    # Once the Python API has put keywords in the message: the one with flags, and the caller's own text.
    reworded_from: tuple[str, tuple[str, ...]] | None = None

    def __str__(self) -> str:
        return printable(super().__str__())

    @property
    def printed(self) -> str:
        """The message, with the class's code appended unless the message has one already."""
        return str(self) if re.search(_CODE, str(self)) else coded(str(self), self.code)


class InputError(DsisdError, ValueError):
    """A file, key, flag or array is wrong. The message says which, what was expected and what was found."""

    exit_code = 2
    code = "bad_input"


class LimitError(InputError):
    """The input is well formed, but past one of `dsisd.limits`."""

    code = "over_limit"


class RunError(DsisdError):
    """The input was valid, but the run could not go on: too few nodes, or a full disk."""


def require(holds: object, key: str, expected: str, found: object) -> None:
    """Raise InputError in its usual form. `key` may be empty, where `naming` supplies it."""
    if not holds:
        raise InputError(f"{key}{': ' * bool(key)}expected {expected}, found {found}")


def require_distinct(values: Iterable[Hashable], key: str, what: str) -> None:
    for value, count in Counter(values).items():
        require(count == 1, key, f"distinct {what}", f"{value!r} {count} times")


def coded(sentence: str, code: str) -> str:
    """A message with its stable code at the end, for scripts to match and for looking it up in the docs."""
    return f"{sentence} [{code}]"


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Put `what` in front of any InputError's message."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{what}: {error}") from None
