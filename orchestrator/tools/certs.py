"""A private CA, and a folder of credentials for each node."""

import os
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dsisd import limits
from dsisd.errors import InputError, require
from dsisd.files.atomic import make_folder
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from dsisd.model import FUSION
from dsisd.wire import tls
from dsisd.wire.tls import CA_FILE, CERT_FILE, KEY_FILE, Identity, Tls

AUTHORITY_FOLDER = "authority"
AUTHORITY_KEY_FILE = "ca-key.pem"
AUTHORITY_NAME = "dsisd CA"
AUTHORITY_DAYS = 7300
NODE_FILES = (KEY_FILE, CERT_FILE, CA_FILE)
DEFAULT_DAYS = 365
MOST_DAYS = 3650
CLOCK_SKEW = timedelta(hours=1)  # a host whose clock is a little behind still accepts a new certificate


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> "Authority":
        key = ec.generate_private_key(ec.SECP256R1())
        name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"{AUTHORITY_NAME} {secrets.token_hex(4)}")])
        start = datetime.now(UTC)
        builder = _builder(name, key, start, start + timedelta(days=AUTHORITY_DAYS), is_ca=True)
        return cls(builder.issuer_name(name).sign(key, hashes.SHA256()), key)

    @classmethod
    def load(cls, out: Path) -> "Authority":
        """The CA of a folder that `make_certificates` wrote."""
        path, key_path = out / AUTHORITY_FOLDER / CA_FILE, out / AUTHORITY_FOLDER / AUTHORITY_KEY_FILE
        _, certificate = tls.read_pem(path, x509.load_pem_x509_certificate, "the CA's certificate")
        _, key = tls.read_key(key_path)
        if key.public_key() != certificate.public_key():
            raise InputError(f"{key_path}: expected the key of {CA_FILE}, found one that does not match")
        tls.require_current(path, certificate, "make a new set in an empty folder")
        return cls(certificate, key)

    @property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    def save(self, out: Path, guard: Guard = DEFAULT_GUARD) -> None:
        folder = out / AUTHORITY_FOLDER
        make_folder(folder)
        folder.chmod(0o700)
        with guard.staging(folder, "credentials", [AUTHORITY_KEY_FILE, CA_FILE]) as staging:
            _write(staging / AUTHORITY_KEY_FILE, _key_pem(self.key), 0o600)
            _write(staging / CA_FILE, self.pem, 0o644)

    def issue(self, identity: Identity, days: float = DEFAULT_DAYS, start: datetime | None = None) -> Tls:
        """A new key, and a certificate that lasts `days` from `start`, or from now."""
        key = ec.generate_private_key(ec.SECP256R1())
        start = start or datetime.now(UTC)
        end = min(start + timedelta(days=days), self.certificate.not_valid_after_utc)
        role = x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, identity.role)
        subject = x509.Name([role, x509.NameAttribute(NameOID.COMMON_NAME, identity.name)])
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if identity.role not in tls.CLIENT_ROLES:
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
        certificate = (
            _builder(subject, key, start, end, is_ca=False)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(tls.server_name(identity))]), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), critical=False)
            .sign(self.key, hashes.SHA256())
        )
        return Tls(identity, self.pem, certificate.public_bytes(Encoding.PEM), _key_pem(key))


@dataclass(frozen=True)
class Issued:
    identity: Identity
    folder: Path
    action: str  # "new", "kept" or "renewed"
    expires: datetime


def write_node(folder: Path, credentials: Tls, guard: Guard = DEFAULT_GUARD) -> Path:
    make_folder(folder)
    with guard.staging(folder, "credentials", NODE_FILES) as staging:
        _write(staging / KEY_FILE, credentials.key, 0o600)
        _write(staging / CERT_FILE, credentials.certificate, 0o644)
        _write(staging / CA_FILE, credentials.ca, 0o644)
    return folder


def make_certificates(
    out: Path, stations: Iterable[str], days: int = DEFAULT_DAYS, guard: Guard = DEFAULT_GUARD
) -> list[Issued]:
    """Give every node, named now or on an earlier call, a certificate with over a third of its life left."""
    require(1 <= days <= MOST_DAYS, "--days", f"1 to {MOST_DAYS}", days)
    issued = (_certificate(path) for path in sorted(out.glob(f"station-*/{CERT_FILE}")))
    earlier = [tls.identity_of(found) for found in issued if found]
    names = dict.fromkeys([*map(_checked, stations), *(node.name for node in earlier if node.role == "station")])
    require(names, "", "a scenario or --station NAME", "neither")
    nodes = [Identity(role, role) for role in tls.ROLES if role != "station"]
    nodes += [Identity("station", name) for name in names]
    folders = {node: out / tls.folder_name(node) for node in nodes}
    guard.check(folder / name for folder in folders.values() for name in NODE_FILES)
    authority = _authority(out, folders.values(), guard)
    return [_provide(folder, node, authority, days, guard) for node, folder in folders.items()]


def _checked(name: str) -> str:
    is_allowed = name and name.isprintable() and name != FUSION
    require(is_allowed, "station name", f"printable text other than {FUSION!r}", repr(name))
    limits.require_within(f"station {name!r}: bytes of a name in a certificate", len(name.encode()), 64)  # X.509's
    return name


def _authority(out: Path, nodes: Iterable[Path], guard: Guard) -> Authority:
    """The folder's CA, listed in a manifest or not. A new one is made only if no node has a certificate."""
    make_folder(out)
    if _certificate(out / AUTHORITY_FOLDER / CA_FILE):
        return Authority.load(out)
    if any(_certificate(node / CERT_FILE) for node in nodes):  # A new CA would cut off every host that holds one.
        raise InputError(
            f"{out / AUTHORITY_FOLDER}: expected the CA that signed the certificates in {out}, found none;"
            " put it back, or start again in an empty folder"
        )
    guard.check(out / AUTHORITY_FOLDER / name for name in (AUTHORITY_KEY_FILE, CA_FILE))
    authority = Authority.create()
    authority.save(out, guard)
    return authority


def _provide(folder: Path, node: Identity, authority: Authority, days: int, guard: Guard) -> Issued:
    old = _certificate(folder / CERT_FILE)
    if old and (holder := tls.identity_of(old)) != node and tls.folder_name(holder).lower() == folder.name.lower():
        # Some file systems ignore case, and would give two stations one folder.
        raise InputError(f"{folder}: expected a certificate for {node}, found one for {holder}")
    if old and _is_good(folder, node, old, authority):
        return Issued(node, folder, "kept", old.not_valid_after_utc)
    credentials = authority.issue(node, days)
    write_node(folder, credentials, guard)
    expires = x509.load_pem_x509_certificate(credentials.certificate).not_valid_after_utc
    return Issued(node, folder, "renewed" if old else "new", expires)


def _is_good(folder: Path, node: Identity, certificate: x509.Certificate, authority: Authority) -> bool:
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    try:
        held = Tls.load(folder, node)
        fit = held.can_serve or node.role in tls.CLIENT_ROLES
        return fit and held.ca == authority.pem and end - datetime.now(UTC) > (end - start) / 3
    except InputError:
        return False


def _certificate(path: Path) -> x509.Certificate | None:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except (OSError, ValueError):
        return None


def _builder(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, start: datetime, end: datetime, *, is_ca: bool
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=not is_ca,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start - CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(ca=is_ca, path_length=0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def _write(path: Path, content: bytes, mode: int) -> None:
    # The mode is set as the file is made, so that a key is never readable by others, even briefly.
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
