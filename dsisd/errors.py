"""The failures that a user can act on. Each carries one finished message, and its exit code."""


class DsisdError(Exception):
    exit_code = 1


class InputError(DsisdError, ValueError):
    """A file, key, flag or array is wrong. The message says which, what was expected and what was found."""

    exit_code = 2


class LimitError(InputError):
    """The input is well formed, but past one of `dsisd.limits`."""


class RunError(DsisdError):
    """The input was sound, but the run could not go on: too few nodes, or a full disk."""


def coded(sentence: str, code: str) -> str:
    """A message with its stable code at the end, for scripts to match and for looking it up in the docs."""
    return f"{sentence} [{code}]"
