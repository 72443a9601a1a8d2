"""Mutual TLS. A certificate names its node (CN) and role (OU), and both ends of a connection check them.

A client verifies `server_name` in place of the host, so certificates hold no addresses and no node can answer as
another. `cryptography` and gRPC are imported on use: a node without TLS never loads the first.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dsisd.errors import InputError, require

if TYPE_CHECKING:
    import grpc
    from cryptography import x509

ROLES = ("orchestrator", "fusion", "station", "feeder", "subscriber")
CLIENT_ROLES = ("feeder", "subscriber")  # nobody dials these
NAMED_ROLES = ("fusion", "station")  # the names of all others do not matter
CA_FILE, CERT_FILE, KEY_FILE = "ca.pem", "cert.pem", "key.pem"

_Parsed = TypeVar("_Parsed")


@dataclass(frozen=True)
class Identity:
    role: str
    name: str

    def __str__(self) -> str:
        return self.role if self.name == self.role != "station" else f"{self.role} {self.name!r}"


def _spelling(name: str, plain: str) -> str:
    """The name if it is plain, or else its letters and a hash. Only the second kind holds "--", so none collide."""
    if re.fullmatch(plain, name) and "--" not in name and len(name) < 64:
        return name
    letters = re.sub(r"[^a-z0-9]", "", name.lower())[:24] or "node"
    return f"{letters}--{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:16]}"


def server_name(identity: Identity) -> str:
    """The DNS name in a node's certificate, such as bs1.station.dsisd. DNS ignores case, so capitals are hashed."""
    return f"{_spelling(identity.name, r'[a-z0-9]+(-[a-z0-9]+)*')}.{identity.role}.dsisd"


def folder_name(identity: Identity) -> str:
    """The node's folder among those that `dsisd certs` makes."""
    return f"station-{_spelling(identity.name, r'[A-Za-z0-9_-]+')}" if identity.role == "station" else identity.role


def identity_of(certificate: x509.Certificate) -> Identity:
    """A role or name that is missing or given twice is empty, and so matches no node."""
    from cryptography.x509 import NameOID

    def only(part: x509.ObjectIdentifier) -> str:
        found = certificate.subject.get_attributes_for_oid(part)
        return str(found[0].value) if len(found) == 1 else ""

    return Identity(only(NameOID.ORGANIZATIONAL_UNIT_NAME), only(NameOID.COMMON_NAME))


def caller(context: Any) -> Identity | None:
    """Who made a call, as the handshake verified it. None on a connection without TLS."""
    certificates = context.auth_context().get("x509_pem_cert")
    return _identity_in(certificates[0]) if certificates else None


@lru_cache(maxsize=512)
def _identity_in(pem: bytes) -> Identity:
    from cryptography import x509

    return identity_of(x509.load_pem_x509_certificate(pem))


@dataclass(frozen=True)
class Tls:
    """One node's checked credentials, as PEM."""

    identity: Identity
    ca: bytes = field(repr=False)
    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)

    @classmethod
    def load(cls, folder: Path | str, identity: Identity) -> Tls:
        """Read the node's own folder, or find it in the one that `dsisd certs` made.

        A failed handshake says little at either end, so every cause that can be seen from here is named here.
        """
        from cryptography import x509
        from cryptography.exceptions import InvalidSignature

        folder = Path(folder)
        require(folder.is_dir(), str(folder), "a folder made by `dsisd certs`", "none")
        if (folder / folder_name(identity)).is_dir():
            folder /= folder_name(identity)
        elif not any((folder / name).exists() for name in (CA_FILE, CERT_FILE, KEY_FILE)):
            raise InputError(
                f"{folder}: expected {CERT_FILE} or the folder {folder_name(identity)} for {identity}, found neither;"
                " `dsisd certs` makes them"
            )
        path = folder / CERT_FILE
        pem, certificate = read_pem(path, x509.load_pem_x509_certificate, "a certificate")
        ca_pem, ca = read_pem(folder / CA_FILE, x509.load_pem_x509_certificate, "a certificate")
        key_pem, key = read_key(folder / KEY_FILE)

        found = identity_of(certificate)
        if found.role != identity.role or (found.name != identity.name and found.role in NAMED_ROLES):
            raise InputError(f"{path}: expected a certificate for {identity}, found one for {found}")
        if key.public_key() != certificate.public_key():
            raise InputError(f"{folder / KEY_FILE}: expected the key of {CERT_FILE}, found one that does not match")
        try:
            certificate.verify_directly_issued_by(ca)
        except (ValueError, TypeError, InvalidSignature):
            raise InputError(f"{path}: expected a certificate signed by {CA_FILE}, found one from another CA") from None
        require_current(folder / CA_FILE, ca, "make a new set with `dsisd certs`")
        require_current(path, certificate, "`dsisd certs` renews it")
        return cls(found, ca_pem, pem, key_pem)

    @property
    def can_serve(self) -> bool:
        """Whether a server may use the certificate. An orchestrator's from before release 0.3 is only a client's."""
        from cryptography import x509

        extensions = x509.load_pem_x509_certificate(self.certificate).extensions
        uses = (each.value for each in extensions if isinstance(each.value, x509.ExtendedKeyUsage))
        return all(x509.ExtendedKeyUsageOID.SERVER_AUTH in listed for listed in uses)

    def server_credentials(self) -> grpc.ServerCredentials:
        import grpc

        return grpc.ssl_server_credentials([(self.key, self.certificate)], self.ca, require_client_auth=True)

    def channel_credentials(self) -> grpc.ChannelCredentials:
        import grpc

        return grpc.ssl_channel_credentials(self.ca, self.key, self.certificate)

    def channel_options(self, peer: Identity) -> list[tuple[str, str]]:
        """Make a channel accept only `peer`, whatever address it dials."""
        return [("grpc.ssl_target_name_override", server_name(peer))]


def read_pem(path: Path, parse: Callable[[bytes], _Parsed], what: str) -> tuple[bytes, _Parsed]:
    from cryptography.exceptions import UnsupportedAlgorithm

    try:
        pem = path.read_bytes()
        return pem, parse(pem)
    except OSError as error:
        raise InputError(f"{path}: expected {what}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: expected {what} in PEM form, found something else") from None


def read_key(path: Path) -> tuple[bytes, Any]:
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    return read_pem(path, lambda pem: load_pem_private_key(pem, password=None), "an unencrypted private key")


def require_current(path: Path, certificate: x509.Certificate, cure: str) -> None:
    start, end, now = certificate.not_valid_before_utc, certificate.not_valid_after_utc, datetime.now(UTC)
    problem = f"{path}: expected a valid certificate, found one that"
    if now > end:
        raise InputError(f"{problem} expired on {end:%Y-%m-%d %H:%M} UTC; {cure}")
    if now < start:
        raise InputError(f"{problem} starts on {start:%Y-%m-%d %H:%M} UTC; check this host's clock")
