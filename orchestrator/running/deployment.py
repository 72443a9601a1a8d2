"""Brings up a scenario's network: local processes for the nodes with no address, and a watch on every node."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from dsisd.errors import InputError
from dsisd.model import FUSION
from dsisd.protocol.control import WatchRequest
from dsisd.recording import Layout
from dsisd.telemetry import Metrics
from dsisd.threads import take_short_turns
from dsisd.wire.options import LOST_AFTER, check_lost_after, node_identity
from dsisd.wire.tls import Identity, Tls
from orchestrator.job.job import Job
from orchestrator.network.processes import local_nodes
from orchestrator.network.remote import GrpcNetwork
from orchestrator.scenario import Scenario


def client_tls(folder: Path | None, role: str = "orchestrator") -> Tls | None:
    return None if folder is None else Tls.load(folder, Identity(role, role))


def watch_requests(
    scenario: Scenario, nodes: Sequence[str], live_run: str | None = None, solved_before: int = 0
) -> list[WatchRequest]:
    return [
        WatchRequest(name, None if name == FUSION else Layout.of(scenario.model, name), live_run, solved_before)
        for name in nodes
    ]


@contextmanager
def deployed(
    scenario: Scenario,
    job: Job,
    requests: Sequence[WatchRequest],
    tls_folder: Path | None,
    metrics: Metrics,
    log_level: str | None,
    lost_after: float | None = None,
) -> Iterator[GrpcNetwork]:
    lost_after = LOST_AFTER if lost_after is None else check_lost_after(lost_after, "--lost-after")
    tls = client_tls(tls_folder)
    take_short_turns()
    local = {name: scenario.captures.get(name) for name in job.graph if name not in scenario.addresses}
    _check_local_certificates(local, tls_folder)
    with (
        local_nodes(local, job.method.moves_samples, tls_folder, log_level or "ERROR") as addresses,
        GrpcNetwork(requests, scenario.addresses | addresses, set(local), tls, metrics, lost_after) as network,
    ):
        yield network


def _check_local_certificates(local: Mapping[str, object], folder: Path | None) -> None:
    for name in local if folder is not None else ():
        try:
            Tls.load(Path(str(folder)), node_identity(name))
        except InputError as error:
            raise InputError(f"--tls: {name} has no address and would run here, so it needs its own: {error}") from None
