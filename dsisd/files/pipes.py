"""Pipes to and from other programs."""

from contextlib import suppress

WIDE_BYTES = 2**20


def widen(pipe: int) -> None:
    """Give a pipe a larger buffer. Only Linux can, and only for a pipe."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, WIDE_BYTES)
