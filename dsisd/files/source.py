"""Where a live stream comes from: GNU Radio's ZeroMQ sink, or a pipe."""

from dataclasses import dataclass
from pathlib import Path

from dsisd import limits
from dsisd.address import Address
from dsisd.errors import InputError, require
from dsisd.files.raw import FORMATS

STDIN = "-"
SOCKETS = ("sub", "pull")


@dataclass(frozen=True)
class Source:
    """A live stream's address and format. Each sample is I and Q for each antenna in turn."""

    target: str  # tcp://HOST:PORT, ipc://PATH, a pipe's path, or "-"
    format: str = "cf32"
    antennas: int = 1
    socket: str = "sub"

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> "Source":
        """`TARGET?format=sc16&antennas=2&socket=pull`, with any of those."""
        target, _, query = text.partition("?")
        options = dict(option.partition("=")[::2] for option in query.split("&") if query)
        scheme, mark, rest = target.partition("://")
        keys = ("format", "antennas", *["socket"] * bool(mark))
        if odd := [key for key in options if key not in keys]:
            raise InputError(f"expected {'=, '.join(keys)}= after the ?, found {odd[0]!r}")
        for key, allowed in (("format", FORMATS), ("socket", SOCKETS)):
            if key in options:
                require(options[key] in allowed, key, f"one of {', '.join(allowed)}", repr(options[key]))
        antennas = options.get("antennas", "1")
        is_valid = antennas.isascii() and antennas.isdigit() and 1 <= int(antennas[:9]) <= limits.STATION_ANTENNAS
        require(is_valid, "antennas", f"1 to {limits.STATION_ANTENNAS:,}", repr(antennas))
        if mark and scheme == "tcp":
            target = f"tcp://{Address.parse(rest, target)}"
        elif mark and scheme == "ipc" and rest:
            target = f"ipc://{(folder / rest).absolute()}"
        elif mark or not target:
            raise InputError(f"expected tcp://HOST:PORT, ipc://PATH or a pipe's path, found {target!r}")
        elif target != STDIN:
            target = str((folder / target).absolute())
        return cls(target, options.get("format", cls.format), int(antennas), options.get("socket", cls.socket))

    def __str__(self) -> str:
        socket = f"&socket={self.socket}" if self.is_zeromq else ""
        return f"{self.target}?format={self.format}&antennas={self.antennas}{socket}"

    @property
    def is_zeromq(self) -> bool:
        return "://" in self.target
