"""What the driver needs of a network."""

from collections.abc import Mapping
from typing import Protocol

from dsisd.protocol.control import Finished, Start
from dsisd.protocol.program import Plan
from orchestrator.network.pacing import Pacer


class Interrupted(Exception):
    """A node or a link failed, and the batch in flight is lost. The network has recorded which one failed."""


class Network(Protocol):
    def connect(self, plans: Mapping[str, Plan]) -> None:
        """Give each node its plan and link the neighbours, unless they already have these plans."""

    def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        """Run one batch to its end on the connected nodes."""
