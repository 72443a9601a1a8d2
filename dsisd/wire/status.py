"""Converts between exceptions and gRPC statuses."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import grpc
from grpc import StatusCode

from dsisd.errors import DsisdError, InputError, LimitError, RunError
from dsisd.protocol.mailbox import RepeatedMessage, StaleMessage, TooEarly
from dsisd.protocol.program import ProtocolError
from dsisd.telemetry import Metrics, log
from dsisd.wire.tls import Identity, caller


class Silent(Exception):
    """Nothing has come from the other end of a stream for too long."""


# Writing to a stream that has ended raises any of these, depending on how far gRPC has got with closing it.
STREAM_ERRORS = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError, Silent)

_CODES = (
    (StaleMessage, StatusCode.FAILED_PRECONDITION),
    (RepeatedMessage, StatusCode.ALREADY_EXISTS),
    (TooEarly, StatusCode.OUT_OF_RANGE),
    (ProtocolError, StatusCode.INVALID_ARGUMENT),
    (LimitError, StatusCode.RESOURCE_EXHAUSTED),
    (InputError, StatusCode.INVALID_ARGUMENT),
    (MemoryError, StatusCode.RESOURCE_EXHAUSTED),
)
_BAD_INPUT = (StatusCode.INVALID_ARGUMENT, StatusCode.FAILED_PRECONDITION, StatusCode.PERMISSION_DENIED)
_FAILURES = (StatusCode.RESOURCE_EXHAUSTED, StatusCode.UNIMPLEMENTED)
# gRPC says INTERNAL too, when a write meets a stream that has just died. This prefix marks a node's own errors.
_UNEXPECTED = "unexpected "


class Refusal(Exception):
    def __init__(self, code: StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


@asynccontextmanager
async def refusing(context: Any, metrics: Metrics) -> AsyncIterator[None]:
    """End the call with the status that fits whatever goes wrong in it. The service lives on."""
    try:
        yield
    except STREAM_ERRORS:
        return
    except Exception as error:
        fitting = (code for kind, code in _CODES if isinstance(error, kind))
        code = error.code if isinstance(error, Refusal) else next(fitting, StatusCode.INTERNAL)
        unexpected = code is StatusCode.INTERNAL
        reason = f"{_UNEXPECTED}{type(error).__name__}: {error}" if unexpected else str(error) or "out of memory"
        metrics.refusals.labels(code.name).inc()
        log("refused", logging.WARNING, code=code.name, reason=reason, exc_info=error if unexpected else None)
        await context.abort(code, reason[:1500])


def require_caller(context: Any, role: str, name: str | None = None) -> None:
    """Without TLS nobody has an identity, and every caller is let in."""
    found = caller(context)
    if found is not None and (found.role != role or name not in (None, found.name)):
        expected = role if name is None else Identity(role, name)
        raise Refusal(StatusCode.PERMISSION_DENIED, f"expected a certificate for {expected}, found one for {found}")


def as_error(node: str, error: BaseException) -> DsisdError | None:
    """The user's error for a node's refusal, or None if the node was only lost."""
    if not isinstance(error, grpc.aio.AioRpcError):
        return None
    details = error.details() or error.code().name
    crashed = error.code() is StatusCode.INTERNAL and details.startswith(_UNEXPECTED)
    if not crashed and error.code() not in (*_BAD_INPUT, *_FAILURES):
        return None
    message = details if details.startswith(node) else f"{node}: {details}"
    return InputError(message) if error.code() in _BAD_INPUT else RunError(message)


def reason_for(error: BaseException) -> str:
    """Why a stream ended, in a few words."""
    if not isinstance(error, grpc.aio.AioRpcError):
        return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else "the stream ended")
    details = error.details() or error.code().name
    lowered = details.lower()
    if any(word in lowered for word in ("handshake", "ssl", "tls", "peer name", "verification")):
        return f"the TLS handshake failed ({details.rpartition('last error: ')[2][:200]})"
    for words, reason in _REASONS:
        if any(word in lowered for word in words):
            return reason
    return details[:200]


_REASONS = (
    (("connection refused",), "connection refused"),
    (("resolving", "dns"), "its host name does not resolve"),
    (("ping timeout", "keepalive"), "it stopped answering"),
    (("failed to connect",), "no connection could be made; is one end using --tls and the other not?"),
    (("socket closed", "reset by peer", "end of tcp", "broken pipe", "from core"), "the connection closed"),
)
