"""A station's agreement with the others on one variable, f or X. It is the paper's (A3) or (A4)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, each

RELAXATION = 1.6  # α


def relax(local: Array, agreed: Array) -> Array:
    return RELAXATION * local + (1 - RELAXATION) * agreed


class Agreement(ABC):
    """It pulls the station's next fit v towards `anchor`, at a cost of `penalty`·‖v − anchor‖². Frames come first."""

    def __init__(self, zero: Array, rho: Array) -> None:
        self.agreed, self._dual, self._rho = zero, np.zeros_like(zero), rho.astype(float)

    @property
    @abstractmethod
    def penalty(self) -> Array: ...

    @property
    @abstractmethod
    def anchor(self) -> Array: ...

    @abstractmethod
    def offer(self, local: Array) -> Array:
        """What to send of a local fit."""

    @abstractmethod
    def update(self, local: Array, sent: Array, heard: list[Array]) -> Array:
        """Move the dual, given the offer as it was rounded and each neighbour's answer. Returns what is still apart."""

    def retune(self, rho: Array, ridge: Array) -> None:
        """The dual is scaled by the penalty, so it changes with it."""
        self._dual, self._rho = self._dual * each(self._rho / rho, self._dual), rho.astype(float)

    def keep(self, frames: Array) -> None:
        vars(self).update({name: part[frames] for name, part in vars(self).items() if isinstance(part, np.ndarray)})


class StarAgreement(Agreement):
    """Boyd's consensus ADMM, over-relaxed. Fusion holds what is agreed, and applies the ridge or the projection."""

    @property
    def penalty(self) -> Array:
        return self._rho

    @property
    def anchor(self) -> Array:
        return self.agreed - self._dual

    def offer(self, local: Array) -> Array:
        return relax(local, self.agreed) + self._dual

    def update(self, local: Array, sent: Array, heard: list[Array]) -> Array:
        self.agreed, self._dual = (part.astype(local.dtype, copy=False) for part in (heard[0], sent - heard[0]))
        return local - self.agreed


class PeerAgreement(Agreement):
    """ADMM with a variable on each edge, of which a node needs only the mean s and the summed dual D.

    Each of the `stations` bears its share of the ridge.
    """

    def __init__(self, zero: Array, rho: Array, degree: int, stations: int, ridge: Array) -> None:
        super().__init__(zero, rho)
        self._degree, self._stations, self._ridge = degree, stations, ridge.astype(float)

    @property
    def penalty(self) -> Array:
        return self._rho * self._degree + self._ridge / self._stations

    @property
    def pull(self) -> Array:
        return self._degree * self.agreed - self._dual

    @property
    def anchor(self) -> Array:
        return self.pull * each(self._rho / self.penalty, self.agreed)

    def offer(self, local: Array) -> Array:
        return local

    def update(self, local: Array, sent: Array, heard: list[Array]) -> Array:
        own = sent.astype(local.dtype, copy=False)
        if not heard:
            self.agreed = own
            return np.zeros_like(own)
        gap = (own - sum(heard[1:], heard[0]) / self._degree) / 2
        self.agreed, self._dual = relax(own - gap, self.agreed), self._dual + (RELAXATION * self._degree) * gap
        return gap

    def retune(self, rho: Array, ridge: Array) -> None:
        super().retune(rho, ridge)
        self._ridge = ridge.astype(float)


class ProjectedAgreement(Agreement):
    """Among peers, each projects its own symbols. The projection counts as one more neighbour beside the edges."""

    def __init__(self, zero: Array, rho: Array, degree: int, project: Callable[[Array], Array]) -> None:
        super().__init__(zero, rho)
        self._edges = PeerAgreement(zero, rho, degree, 1, np.zeros_like(rho))
        self._neighbours, self._project = degree + 1, project
        self.soft = zero  # before the projection

    @property
    def penalty(self) -> Array:
        return self._rho * self._neighbours

    @property
    def anchor(self) -> Array:
        return (self._edges.pull + self.agreed - self._dual) / self._neighbours

    def offer(self, local: Array) -> Array:
        return local

    def update(self, local: Array, sent: Array, heard: list[Array]) -> Array:
        self.soft = relax(sent, self.agreed) + self._dual
        self.agreed = self._project(self.soft)
        self._dual = self.soft - self.agreed
        return self._edges.update(local, sent, heard)
