"""Brings up a scenario's network: local processes for the nodes with no address, and a watch on every node."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc

from dsisd.address import Address
from dsisd.errors import InputError, naming
from dsisd.model import FUSION
from dsisd.protocol.control import WatchRequest
from dsisd.recording import Layout
from dsisd.telemetry import Metrics
from dsisd.threads import take_short_turns
from dsisd.wire.options import LOST_AFTER, SERVER, check_lost_after, node_identity
from dsisd.wire.server import bind
from dsisd.wire.tls import Identity, Tls
from orchestrator.job.job import Job
from orchestrator.network.processes import local_nodes
from orchestrator.network.remote import GrpcNetwork
from orchestrator.scenario import Scenario


def client_tls(folder: Path | None, role: str = "orchestrator") -> Tls | None:
    return None if folder is None else Tls.load(folder, Identity(role, role))


def client_server(
    listen: str, what: str, tls_folder: Path | None, calls: int, add_service: Callable[[Any], None]
) -> tuple[Any, Address]:
    """Start a server for users' clients, which takes so many calls at once. `what` is its flag or key."""
    address, tls = Address.parse(listen, what, any_port=True), client_tls(tls_folder)
    if tls is None and not address.is_loopback:
        raise InputError(f"{what}: {address} is open to the network, so it needs --tls")
    if tls is not None and not tls.can_serve:
        raise InputError(f"{what}: the orchestrator's certificate is only a client's; `dsisd certs` renews it")
    pool = ThreadPoolExecutor(calls, thread_name_prefix="client")
    add_service(server := grpc.server(pool, options=SERVER, maximum_concurrent_rpcs=calls))
    address = bind(server, address, tls, what)
    server.start()
    return server, address


@contextmanager
def deployed(
    scenario: Scenario,
    job: Job,
    live_run: str | None,
    first_frame: int,
    tls_folder: Path | None,
    metrics: Metrics,
    log_level: str | None,
    lost_after: float | None,
) -> Iterator[GrpcNetwork]:
    lost_after = LOST_AFTER if lost_after is None else check_lost_after(lost_after, "--lost-after")
    tls = client_tls(tls_folder)
    take_short_turns()
    local = {name: scenario.captures.get(name) for name in job.graph if name not in scenario.addresses}
    if tls_folder is not None:
        for name in local:
            with naming(f"--tls: {name} has no address and would run here, so it needs its own"):
                Tls.load(tls_folder, node_identity(name))
    layouts = {name: None if name == FUSION else Layout.of(scenario.model, name) for name in job.graph}
    requests = [WatchRequest(name, layout, live_run, first_frame) for name, layout in layouts.items()]
    with (
        local_nodes(local, job.method.moves_samples, tls_folder, log_level or "ERROR") as addresses,
        GrpcNetwork(requests, scenario.addresses | addresses, set(local), tls, metrics, lost_after) as network,
    ):
        yield network
