"""A station's dual updates: the anchors that pull its local fits towards everyone else's."""

from abc import ABC, abstractmethod

import numpy as np

from dsisd.arrays import Array
from dsisd.methods.admm.projection import project
from dsisd.methods.admm.schedule import RELAXATION, Pair, relax, report
from dsisd.model import FUSION
from dsisd.protocol.messages import Consensus, Iterate, StationTuning
from dsisd.protocol.program import Exchange, Plan, Report, Steps


class _Agreement(ABC):
    """`image` and `symbols` are the station's view of what is agreed. With no grid, the image's parts are None."""

    soft_symbols: Array | None = None

    def __init__(self, plan: Plan, tuning: StationTuning, symbols: Array) -> None:
        self._plan = plan
        self._rho_f, self._rho_x, self._ridge = (
            part.astype(float) for part in (tuning.rho_f, tuning.rho_x, tuning.ridge)
        )
        self._rank = 0 if plan.basis is None else plan.basis.rank
        self._image, self._image_dual = np.zeros((2, len(symbols), self._rank), complex)
        self.symbols, self._symbol_dual = symbols, np.zeros_like(symbols)

    @property
    def image(self) -> Array | None:
        return self._image if self._rank else None

    def retune(self, tuning: StationTuning) -> None:
        """The duals are scaled by the penalty, so they change with it."""
        self._image_dual = self._image_dual * (self._rho_f / tuning.rho_f)[:, None]
        self._rho_f, self._ridge = tuning.rho_f.astype(float), tuning.ridge.astype(float)

    def keep(self, frames: Array) -> None:
        self._image, self._image_dual = self._image[frames], self._image_dual[frames]
        self._rho_f, self._ridge = self._rho_f[frames], self._ridge[frames]

    @abstractmethod
    def agree(self, number: int, image: Array | None, symbols: Array | None) -> Steps[Report]:
        """Exchange this round's local fits, and update the duals."""


class StarConsensus(_Agreement):
    """Boyd's consensus ADMM, over-relaxed. Fusion holds z and W, and the station its duals u and V."""

    @property
    def image_penalty(self) -> Array:
        return self._rho_f

    @property
    def symbol_penalty(self) -> Array:
        return self._rho_x

    def image_anchor(self) -> Array | None:
        return self._image - self._image_dual if self._rank else None

    def symbol_anchor(self) -> Array:
        return self.symbols - self._symbol_dual

    def agree(self, number: int, image: Array | None, symbols: Array | None) -> Steps[Report]:
        sent = Iterate(
            None if image is None else relax(image, self._image) + self._image_dual,
            None if symbols is None else relax(symbols, self.symbols) + self._symbol_dual,
        )
        reply = (yield Exchange({FUSION: sent}, (FUSION,), Consensus))[FUSION]
        before = self._image
        pairs: list[Pair | None] = [None, None, None]
        if image is not None:
            self._image, self._image_dual = reply.image.astype(complex), (sent.image - reply.image).astype(complex)
            pairs[:2] = (image - self._image, self._image), (self._image - before, self._image)
        if symbols is not None:
            self.symbols, self._symbol_dual = reply.symbols, sent.symbols - reply.symbols
            pairs[2] = symbols - self.symbols, self.symbols
        return report(self._plan, number, *pairs)


class PeerConsensus(_Agreement):
    """ADMM with a variable on each edge, of which a node needs only the mean s and the summed dual D.

    Each peer projects its own symbols, as one more neighbour with the consensus W and the dual V.
    """

    def __init__(self, plan: Plan, tuning: StationTuning, symbols: Array) -> None:
        super().__init__(plan, tuning, symbols)
        self._degree = len(plan.place.neighbours)
        self._edge_mean, self._edge_dual = np.zeros((2, *symbols.shape), symbols.dtype)

    @property
    def image_penalty(self) -> Array:
        return self._rho_f * self._degree + self._ridge / self._plan.stations

    @property
    def symbol_penalty(self) -> Array:
        return self._rho_x * (self._degree + 1)

    def image_anchor(self) -> Array | None:
        if not self._rank:
            return None
        return (self._degree * self._image - self._image_dual) * (self._rho_f / self.image_penalty)[:, None]

    def symbol_anchor(self) -> Array:
        pull = self._degree * self._edge_mean - self._edge_dual + self.symbols - self._symbol_dual
        return pull / (self._degree + 1)

    def agree(self, number: int, image: Array | None, symbols: Array | None) -> Steps[Report]:
        neighbours, sent = self._plan.place.neighbours, Iterate(image, symbols)
        heard = list((yield Exchange(dict.fromkeys(neighbours, sent), neighbours, Iterate)).values())
        before = self._image
        pairs: list[Pair | None] = [None, None, None]
        if sent.image is not None:
            self._image, self._image_dual, gap = self._update(
                sent.image.astype(complex), [peer.image for peer in heard], self._image, self._image_dual
            )
            pairs[:2] = (gap, self._image), (self._image - before, self._image)
        if sent.symbols is not None:
            self._edge_mean, self._edge_dual, gap = self._update(
                sent.symbols, [peer.symbols for peer in heard], self._edge_mean, self._edge_dual
            )
            self.soft_symbols = relax(sent.symbols, self.symbols) + self._symbol_dual
            self.symbols = project(self._plan, self.soft_symbols)
            self._symbol_dual = self.soft_symbols - self.symbols
            pairs[2] = gap, self.symbols
        return report(self._plan, number, *pairs)

    def _update(self, own: Array, theirs: list[Array], mean: Array, dual: Array) -> tuple[Array, Array, Array]:
        """The new s and D, and how far the node is from its edges' midpoints."""
        if not theirs:
            return own, dual, np.zeros_like(own)
        gap = (own - sum(theirs[1:], theirs[0]) / self._degree) / 2
        return relax(own - gap, mean), dual + (RELAXATION * self._degree) * gap, gap
