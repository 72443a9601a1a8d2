"""Every gRPC option and network timing, in one place. gRPC ignores a misspelt option in silence."""

import grpc

from dsisd import limits
from dsisd.model import FUSION
from dsisd.wire.tls import Identity, Tls

HEARTBEAT_SECONDS = 0.2
SILENCE_SECONDS = 2.2  # with no heartbeat for this long, a node is lost
DIAL_SECONDS = 2.0

SESSION_KEY = "dsisd-session"
SENDER_KEY = "dsisd-sender-bin"

_BOTH_ENDS: list[tuple[str, int | str]] = [
    ("grpc.max_send_message_length", limits.MESSAGE_BYTES),
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    # No compression, so a small message is never a large one in disguise.
    ("grpc.compression_enabled_algorithms_bitset", 1),
    # Without all four, a frozen or cut-off peer hangs a stream for a minute.
    ("grpc.keepalive_time_ms", 500),
    ("grpc.keepalive_timeout_ms", 2000),
    ("grpc.http2.ping_timeout_ms", 2000),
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


def node_identity(name: str) -> Identity:
    return Identity(FUSION if name == FUSION else "station", name)


def dial(address: str, node: str, tls: Tls | None) -> grpc.aio.Channel:
    """With TLS, only the named node can answer."""
    if tls is None:
        return grpc.aio.insecure_channel(address, CLIENT)
    options = [*CLIENT, *tls.channel_options(node_identity(node))]
    return grpc.aio.secure_channel(address, tls.channel_credentials(), options)
