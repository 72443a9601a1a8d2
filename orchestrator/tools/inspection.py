"""Asks a scenario's nodes how they are, without starting a run."""

import time
from pathlib import Path

from dsisd.protocol.control import WatchRequest
from dsisd.wire import options
from orchestrator.network.remote import GrpcNetwork
from orchestrator.network.watch import NodeStatus
from orchestrator.running.deployment import client_tls
from orchestrator.scenario import Scenario


def node_statuses(scenario: Scenario, tls: Path | None) -> dict[str, NodeStatus]:
    """The first answer, or silence, of each node that has an address."""
    requests = [WatchRequest(name) for name in scenario.addresses]
    with GrpcNetwork(requests, scenario.addresses, tls=client_tls(tls)) as network:
        deadline = time.monotonic() + 2 * options.LOST_AFTER
        while time.monotonic() < deadline:
            if all(watch.status.up or watch.status.reason for watch in network.watches.values()):
                break
            time.sleep(0.02)
        return {name: watch.status for name, watch in network.watches.items()}
