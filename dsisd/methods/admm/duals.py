"""The dual updates, which are the paper's (A3) for f and (A4) for X, and the consensus value of each.

A station keeps one `ConsensusVariable` for f and one for X. All arrays have frames on their first axis. The dual
variable u is in scaled form: it is the Lagrange multiplier divided by the penalty ρ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, each

RELAXATION = 1.6  # α


def relax(local: Array, consensus: Array) -> Array:
    """Over-relaxation: αv + (1 − α)z."""
    return RELAXATION * local + (1 - RELAXATION) * consensus


class ConsensusVariable(ABC):
    """One station's consensus value z and dual variable u. `rho` is (frames,).

    The station's next local estimate v pays `penalty`·‖v − `centre`‖², where `centre` is the proximal centre.
    """

    def __init__(self, zero: Array, rho: Array) -> None:
        self.consensus, self._dual, self._rho = zero, np.zeros_like(zero), rho.astype(float)

    @property
    @abstractmethod
    def penalty(self) -> Array: ...

    @property
    @abstractmethod
    def centre(self) -> Array: ...

    def message(self, local: Array) -> Array:
        """What the station sends to its neighbours. Peers send the local estimate itself."""
        return local

    @abstractmethod
    def update(self, local: Array, sent: Array, received: list[Array]) -> Array:
        """Update z and u from the message, as rounded for the wire, and the replies. Returns the primal residual."""

    def retune(self, rho: Array, ridge: Array) -> None:
        """Change the penalty. The scaled dual variable changes with it, so that the multiplier stays the same."""
        self._dual, self._rho = self._dual * each(self._rho / rho, self._dual), rho.astype(float)

    def keep(self, frames: Array) -> None:
        """Keep only these frames, since the others have converged."""
        vars(self).update({name: part[frames] for name, part in vars(self).items() if isinstance(part, np.ndarray)})


class StarConsensus(ConsensusVariable):
    """Boyd's consensus ADMM. The station sends m = αv + (1 − α)z + u, fusion answers with z, and then u = m − z."""

    @property
    def penalty(self) -> Array:
        return self._rho

    @property
    def centre(self) -> Array:
        return self.consensus - self._dual

    def message(self, local: Array) -> Array:
        return relax(local, self.consensus) + self._dual

    def update(self, local: Array, sent: Array, received: list[Array]) -> Array:
        (consensus,) = received
        self.consensus, self._dual = (part.astype(local.dtype, copy=False) for part in (consensus, sent - consensus))
        return local - self.consensus


class PeerConsensus(ConsensusVariable):
    """ADMM with a variable on each edge of the graph. A station needs only their mean z and the sum u of their duals.

    There is no fusion to apply the ridge, so each of the `stations` bears an equal share of it.
    """

    def __init__(self, zero: Array, rho: Array, degree: int, stations: int, ridge: Array) -> None:
        super().__init__(zero, rho)
        self._degree, self._stations, self._ridge = degree, stations, ridge.astype(float)

    @property
    def penalty(self) -> Array:
        return self._rho * self._degree + self._ridge / self._stations

    @property
    def summed_centres(self) -> Array:
        """The sum of the edges' proximal centres."""
        return self._degree * self.consensus - self._dual

    @property
    def centre(self) -> Array:
        return self.summed_centres * each(self._rho / self.penalty, self.consensus)

    def update(self, local: Array, sent: Array, received: list[Array]) -> Array:
        own = sent.astype(local.dtype, copy=False)
        if not received:
            self.consensus = own
            return np.zeros_like(own)
        residual = (own - sum(received[1:], received[0]) / self._degree) / 2
        self.consensus = relax(own - residual, self.consensus)
        self._dual = self._dual + (RELAXATION * self._degree) * residual
        return residual

    def retune(self, rho: Array, ridge: Array) -> None:
        super().retune(rho, ridge)
        self._ridge = ridge.astype(float)


class ProjectedConsensus(ConsensusVariable):
    """X among peers. Each station projects its own symbols, and the projection counts as one more neighbour."""

    def __init__(self, zero: Array, rho: Array, degree: int, project: Callable[[Array], Array]) -> None:
        super().__init__(zero, rho)
        self._edges = PeerConsensus(zero, rho, degree, 1, np.zeros_like(rho))
        self._neighbours, self._project = degree + 1, project
        self.soft = zero  # the symbols before the projection

    @property
    def penalty(self) -> Array:
        return self._rho * self._neighbours

    @property
    def centre(self) -> Array:
        return (self._edges.summed_centres + self.consensus - self._dual) / self._neighbours

    def update(self, local: Array, sent: Array, received: list[Array]) -> Array:
        self.soft = relax(sent, self.consensus) + self._dual
        self.consensus = self._project(self.soft)
        self._dual = self.soft - self.consensus
        return self._edges.update(local, sent, received)
