"""HOST:PORT, parsed strictly, so that what is checked here is what gRPC later binds or dials."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from dsisd.errors import InputError, require

_FORM = re.compile(r"(?:(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<host>[a-z0-9_.-]{0,253})):)?(?P<port>[0-9]{1,5})")
_LABEL = re.compile(r"(?!-)[a-z0-9_-]{1,63}(?<!-)")
_NUMBER = re.compile(r"[0-9]+|0x[0-9a-f]*")
# gRPC would read "unix:5000" as a socket file named 5000, not as a host named unix.
_SCHEMES = {"dns", "external", "fake", "fd", "google-c2p", "ipv4", "ipv6", "unix", "unix-abstract", "vsock", "xds"}


@dataclass(frozen=True)
class Address:
    host: str  # an IPv6 address has no brackets here
    port: int

    @classmethod
    def parse(cls, text: str, what: str = "--listen", *, any_port: bool = False) -> "Address":
        """A missing host means 127.0.0.1. `any_port` allows port 0, which asks the system for a free one."""
        form = _FORM.fullmatch(text.lower()) if text.isascii() else None
        host = _host(form) if form else None
        if form is None or host is None:
            raise InputError(f"{what}: expected HOST:PORT, such as 127.0.0.1:7001 or [::1]:7001, found {text!r}")
        port, lowest = int(form["port"]), 0 if any_port else 1
        require(lowest <= port <= 65535, what, f"a port from {lowest} to 65535", repr(text))
        return cls(host, port)

    @property
    def is_loopback(self) -> bool:
        """Judged by the spelling alone, since what a name resolves to can change after the check."""
        try:
            number = ip_address(self.host)
        except ValueError:
            return self.host == "localhost"
        return (getattr(number, "ipv4_mapped", None) or number).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _host(form: re.Match[str]) -> str | None:
    host = form["host"] or "127.0.0.1"
    labels = host.removesuffix(".").split(".")
    try:
        if form["ipv6"]:
            return str(IPv6Address(form["ipv6"]))
        if _NUMBER.fullmatch(labels[-1]):  # resolvers take "0" and "127.1" for addresses too
            return str(IPv4Address(host))
    except ValueError:
        return None
    return host if host not in _SCHEMES and all(map(_LABEL.fullmatch, labels)) else None


def http_address(text: str | None, flag: str, may_be_open: bool) -> Address | None:
    """Where to serve the live page or metrics, which are plain HTTP for anyone who can reach them."""
    if text is None:
        return None
    address = Address.parse(text, flag, any_port=True)
    if not address.is_loopback and not may_be_open:
        raise InputError(f"{flag}: {address} is open to the network, and has no login, so it needs --expose-http")
    return address
