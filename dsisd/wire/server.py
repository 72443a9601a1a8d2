"""Runs a node's services, with health and reflection, until it is told to stop."""

import asyncio
import os
import socket
import sys
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from dsisd.address import Address, http_address
from dsisd.errors import InputError, require
from dsisd.stopping import on_stop_signal
from dsisd.telemetry import configure_logs, log
from dsisd.threads import take_short_turns
from dsisd.wire import options
from dsisd.wire.service import NodeService
from dsisd.wire.tls import Tls

MOST_CALLS = 4096
GRACE_SECONDS = 0.2


@dataclass(frozen=True)
class Hosting:
    """How a node is put on the network, as its flags say."""

    listen: str
    tls: Path | str | None = None
    insecure: bool = False
    metrics: str | None = None
    expose_http: bool = False
    log_level: str = "INFO"
    child: bool = False  # started by `dsisd run`, and to end with it


@asynccontextmanager
async def serving(service: NodeService, address: Address) -> AsyncIterator[Address]:
    """Serve for the length of the block, which is given the bound address."""
    server = grpc.aio.server(options=options.SERVER, maximum_concurrent_rpcs=MOST_CALLS)
    names, checks = service.register(server), health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection([*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
    bound = bind(server, address, service.tls, "--listen")
    for name in ("", *names):
        await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    await server.start()
    try:
        yield bound
    finally:
        await checks.enter_graceful_shutdown()
        await server.stop(GRACE_SECONDS)


def bind(server: Any, address: Address, tls: Tls | None, flag: str) -> Address:
    try:
        _try_port(address)
        if tls is None:
            return Address(address.host, server.add_insecure_port(str(address)))
        return Address(address.host, server.add_secure_port(str(address), tls.server_credentials()))
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or "it is in use"
        raise InputError(f"{flag}: expected a free address of this host, found {address}: {cause}") from None


def _try_port(address: Address) -> None:
    """gRPC does not say why it could not bind, and is content to get one of a name's addresses."""
    family, _, _, _, target = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[0]
    if address.host == "localhost":
        family, target = socket.AF_INET, ("127.0.0.1", address.port)
    with socket.socket(family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(target)


def host(name: str, hosting: Hosting, make: Callable[[Tls | None], NodeService]) -> None:
    """Run a node until it is stopped. Once it listens, it prints its address as its only line on stdout."""
    address = Address.parse(hosting.listen, any_port=True)
    require(hosting.tls is None or not hosting.insecure, "", "--tls or --insecure", "both")
    if not address.is_loopback and hosting.tls is None and not hosting.insecure:
        raise InputError(
            f"--listen: {address} is open to the network, so it needs mutual TLS (--tls, with certificates from"
            " `dsisd certs`) or else --insecure"
        )
    metrics = http_address(hosting.metrics, "--metrics", hosting.expose_http or hosting.insecure)
    configure_logs(name, hosting.log_level)
    take_short_turns()
    service = make(None if hosting.tls is None else Tls.load(Path(hosting.tls), options.node_identity(name)))

    async def main() -> None:
        stop = asyncio.Event()
        on_stop_signal(stop.set)
        if hosting.child:
            threading.Thread(target=_end_with_parent, daemon=True).start()
        with ExitStack() as stack:
            port = None if metrics is None else stack.enter_context(closing(service.metrics.serve(metrics))).port
            async with serving(service, address) as bound:
                log("listening", address=str(bound), tls=service.tls is not None, metrics_port=port)
                print(f"{name} is listening on {bound}", flush=True)
                await stop.wait()
        log("stopped")
        os._exit(0)  # a solve that is still under way would hold up an ordinary exit, and nobody waits for it

    asyncio.run(main())


def _end_with_parent() -> None:
    """The parent holds the other end of stdin, which closes even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
