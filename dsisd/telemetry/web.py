"""A small read-only HTTP server, for metrics and the live page. No client can make it hold much, or for long."""

import logging
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from dsisd.address import Address
from dsisd.errors import InputError
from dsisd.telemetry.logs import log

Resource = tuple[str, bytes]  # content type and body

MOST_CONNECTIONS = 32
CONNECTION_SECONDS = 10.0
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self';"
    " img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class ReadOnlyServer(ThreadingTCPServer):
    """Answers GET and HEAD for a fixed set of paths, on threads of its own, from now until `close`."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: Address, what: str, routes: Mapping[str, Callable[[], Resource]]) -> None:
        self.routes = routes
        self.is_loopback = address.is_loopback
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self._deadlines: dict[Any, float] = {}  # of each open connection
        try:
            super().__init__((address.host, address.port), _Handler)
        except OSError as error:
            raise InputError(f"{address}: expected a free address of this host for {what}: {error.strerror}") from None
        self.port: int = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.1,), name=what, daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self._hang_up(float("inf"))

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if len(self._deadlines) >= MOST_CONNECTIONS:
            return False
        self._deadlines[request] = time.monotonic() + CONNECTION_SECONDS
        return True

    def shutdown_request(self, request: Any) -> None:
        self._deadlines.pop(request, None)
        super().shutdown_request(request)

    def service_actions(self) -> None:
        self._hang_up(time.monotonic())  # a socket's timeout alone would never end a client that trickles bytes

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # browsers hang up all the time
            log("http_request_failed", logging.ERROR, exc_info=True)

    def _hang_up(self, now: float) -> None:
        for connection, deadline in self._deadlines.copy().items():
            if deadline < now:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: ReadOnlyServer
    timeout = CONNECTION_SECONDS

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        if self.server.is_loopback and not _names_loopback(self.headers.get("Host", "localhost")):
            # Otherwise any web site could read this one, by pointing a name of its own at 127.0.0.1.
            self._refuse(HTTPStatus.FORBIDDEN, "ask for it as localhost or 127.0.0.1")
        elif route is None:
            self._refuse(HTTPStatus.NOT_FOUND, "no such path")
        else:
            self._send(HTTPStatus.OK, *route())

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only")

    do_PUT = do_PATCH = do_DELETE = do_OPTIONS = do_POST

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain", f"{status.phrase}: {reason}\n".encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        headers = {"Content-Type": kind, "Content-Length": str(len(body)), "Allow": "GET, HEAD"} | _HEADERS
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def version_string(self) -> str:
        return "dsisd"

    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests, since the page's polls would drown the node's own log."""


def _names_loopback(host: str) -> bool:
    """Whether a Host header names this machine. Its port is ignored, because a tunnel may change it."""
    return Address(re.sub(r":[0-9]+$", "", host.strip().lower()).strip("[]"), 0).is_loopback
