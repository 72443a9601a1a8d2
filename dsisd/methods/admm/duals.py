"""The dual updates, the paper's (A3) for f and (A4) for X, and the consensus values that a station is pulled towards.

Each of a station's edges has a consensus value z, and a dual variable u, which is the Lagrange multiplier divided by
the penalty ρ. The station's message on that edge is m = z + u. Given its new local estimate v, it sends

    m ← m + α (v − z)

The answer gives the next z, and so the next u = m − z. This is over-relaxed ADMM. A message carries the whole state
of its edge, so a late one can be used as it is. All arrays have frames on their first axis.
"""

from collections.abc import Callable, Mapping

import numpy as np

from dsisd.arrays import Array, each
from dsisd.methods.admm.edges import Edge, as_received
from dsisd.phy.codec import Signal

RELAXATION = 1.6  # α


class ConsensusVariable:
    """One station's edges for f or for X. Its next local estimate v pays `penalty`·‖v − `centre`‖².

    Where there is no fusion, a station also bears its share of the `ridge` on f, and applies `project` to X itself.
    The projection is then one more edge, with its own penalty.
    """

    def __init__(self, edges: Mapping[str, Edge], zero: Array, rho: Array, ridge: Array | None = None) -> None:
        self.edges, self._zero = edges, zero
        self._rho, self._ridge = rho.astype(float), np.zeros(len(zero)) if ridge is None else ridge.astype(float)
        self._running = np.ones(len(zero), bool)
        self._projection: tuple[Edge, Array, Callable[[Array], Array]] | None = None

    def add_projection(self, project: Callable[[Array], Array], rho: Array) -> None:
        self._projection = Edge(self._zero, None, as_received), rho.astype(float), project

    @property
    def terms(self) -> list[tuple[Array, Edge]]:
        """Each edge, after its penalty in the running frames."""
        rho = self._rho[self._running]
        own = [] if self._projection is None else [(self._projection[1][self._running], self._projection[0])]
        return [*own, *((rho, edge) for edge in self.edges.values())]

    @property
    def ridge(self) -> Array:
        return self._ridge[self._running]

    @property
    def whole_penalty(self) -> Array:
        """For every frame of the batch."""
        return self._rho * len(self.edges) + self._ridge + (0 if self._projection is None else self._projection[1])

    @property
    def penalty(self) -> Array:
        return self.whole_penalty[self._running]

    @property
    def centre(self) -> Array:
        """The proximal centre: the mean of z − u over the edges, weighted by their penalties."""
        penalty, centre = self.penalty, self._zero[: self._running.sum()]
        for rho, edge in self.terms:
            centre = centre + (2 * edge.consensus - edge.sent) * each(rho / penalty, centre)
        return centre

    def message(self, local: Array, neighbour: str) -> Signal:
        return _relaxed(self.edges[neighbour], local)

    def project(self, local: Array) -> None:
        """Update the projection's edge, if there is one."""
        if self._projection is not None:
            edge, _, project = self._projection
            edge.receive(Signal(project(_relaxed(edge, local).decode())), "the projection")

    def consensus(self, local: Array) -> Array:
        """The mean z over the edges. A station with no neighbours agrees with itself."""
        parts = [edge.consensus for edge in self.edges.values()] or [local]
        return parts[0] if len(parts) == 1 else sum(parts[1:], parts[0]) / len(parts)

    @property
    def symbols(self) -> tuple[Array, Array]:
        """X as it goes into the projection from this station, and as it comes out."""
        edge = self.terms[0][1]
        return edge.sent, edge.consensus

    def select(self, running: Array) -> None:
        self._running = running
        for _, edge in self.terms:
            edge.select(running)

    def retune(self, rho: Array, ridge: Array | None) -> None:
        """Change the penalty, with all frames running."""
        for edge in self.edges.values():
            edge.rescale_duals(self._rho / rho)
        self._rho, self._ridge = rho.astype(float), self._ridge if ridge is None else ridge.astype(float)


def _relaxed(edge: Edge, local: Array) -> Signal:
    return edge.send(edge.sent + RELAXATION * (local - edge.consensus))
