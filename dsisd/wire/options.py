"""Every gRPC option and network timing, in one place. gRPC ignores a misspelt option in silence."""

from contextlib import suppress

import grpc

from dsisd import limits
from dsisd.errors import InputError
from dsisd.model import FUSION
from dsisd.wire.tls import Identity, Tls

HEARTBEAT_SECONDS = 0.2
LOST_AFTER = 2.2  # seconds of silence, unless --lost-after says otherwise
LEAST_LOST_AFTER, MOST_LOST_AFTER = 0.5, 60

SESSION_KEY = "dsisd-session"
SENDER_KEY = "dsisd-sender-bin"
LOST_AFTER_KEY = "dsisd-lost-after"

_BOTH_ENDS: list[tuple[str, int | str]] = [
    ("grpc.max_send_message_length", limits.MESSAGE_BYTES),
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    # No compression, so a small message is never a large one in disguise.
    ("grpc.compression_enabled_algorithms_bitset", 1),
    # Pings queue behind data, so they cannot tell slow from dead. They only detect a dead peer that takes no pieces.
    ("grpc.keepalive_time_ms", 5000),
    ("grpc.keepalive_timeout_ms", 1000 * MOST_LOST_AFTER),
    ("grpc.http2.ping_timeout_ms", 1000 * MOST_LOST_AFTER),
    ("grpc.http2.max_pings_without_data", 0),
]
SERVER = [
    *_BOTH_ENDS,
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 100),
    ("grpc.keepalive_permit_without_calls", 1),
]
CLIENT = [
    *_BOTH_ENDS,
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # A new channel must not inherit the dead connection, or the back-off, of an earlier one.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.service_config_disable_resolution", 1),
]


def check_lost_after(seconds: float | str, where: str) -> float:
    with suppress(ValueError):
        if LEAST_LOST_AFTER <= float(seconds) <= MOST_LOST_AFTER:
            return float(seconds)
    raise InputError(f"{where}: expected {LEAST_LOST_AFTER} to {MOST_LOST_AFTER} seconds, found {seconds}")


def offer(lost_after: float) -> tuple[tuple[str, str]]:
    """The metadata with which an end says that it takes pieces."""
    return ((LOST_AFTER_KEY, str(lost_after)),)


def node_identity(name: str) -> Identity:
    return Identity(FUSION if name == FUSION else "station", name)


def dial(address: str, node: str, tls: Tls | None) -> grpc.aio.Channel:
    """A channel to a node. With TLS, only the named node can answer."""
    if tls is None:
        return grpc.aio.insecure_channel(address, CLIENT)
    options = [*CLIENT, *tls.channel_options(node_identity(node))]
    return grpc.aio.secure_channel(address, tls.channel_credentials(), options)
