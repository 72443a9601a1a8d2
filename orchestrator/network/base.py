"""What the driver needs of a network."""

from collections.abc import Mapping
from typing import Protocol

from dsisd.protocol.control import Finished, Start
from dsisd.protocol.program import Plan
from orchestrator.network.pacing import Pacer


class Interrupted(Exception):
    """A node or a link failed, and the batch in flight is lost. The network has taken note of which."""


class Network(Protocol):
    def connect(self, plans: Mapping[str, Plan]) -> None:
        """Give each node its plan and link the neighbours, unless that is how things stand already."""

    def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        """Run one batch to its end on the connected nodes."""
