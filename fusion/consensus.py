"""Fusion's part in the `dsisd` method: averaging and projection.

In each round, each of the N stations sends its over-relaxed local estimate plus its dual variable. Call these m_n
and M_n. Fusion answers with the consensus values

    f = Nρ_f / (Nρ_f + μ) · mean(m_n)      `average_f`
    X = Π(mean(M_n))                       `average_x`, and then `Projection`

μ is the ridge's weight, and Π projects onto the constellation or its convex hull. The stations' side is in
`basestation.updates`.
"""

from collections.abc import Collection

import numpy as np

from dsisd.arrays import Array
from dsisd.methods.admm.edges import Edge, PerFrame, as_sent
from dsisd.methods.admm.links import FusionLinks
from dsisd.methods.admm.projection import Projection
from dsisd.methods.admm.root import Root, adopt_decisions, finish, tune
from dsisd.methods.admm.schedule import Schedule
from dsisd.methods.admm.trace import Trace
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.protocol.messages import Iterate, StationTuning
from dsisd.protocol.program import Batch, Steps
from dsisd.protocol.solution import Solution


def average_f(edges: Collection[Edge], shrinkage: Array) -> Array:
    """argmin μ‖f‖² + ρ_f Σ ‖f − m_n‖², as (frames, rank of the basis). `shrinkage` is (frames, 1)."""
    return shrinkage * _mean(edges)


def average_x(edges: Collection[Edge]) -> Array:
    """The soft symbols that are then projected, as (frames, subcarriers, streams, data symbols)."""
    return _mean(edges)


def program(node: Node, batch: Batch) -> Steps[Solution | None]:
    """Run joint rounds on f and X, decide the symbols, and then run rounds on f alone."""
    reduction = TreeReduction.of(node, batch, precise=True)
    root, first = Root(reduction), node.model.names[0]
    tuning = (yield from tune(reduction, root))[first]
    rounds = _Rounds(node, batch, reduction.stacked.estimate.shape[1], tuning)
    for running in rounds.schedule.joint_stretches():
        yield from rounds.stretch(running, with_symbols=True)
    if batch.layout.data_symbols:
        rounds.retune((yield from adopt_decisions(reduction, root, rounds.soft.whole))[first])
    for running in rounds.schedule.image_stretches():
        yield from rounds.stretch(running, with_symbols=False)
    return finish(root, rounds.image.whole, rounds.schedule, rounds.links, rounds.trace)


class _Rounds:
    def __init__(self, node: Node, batch: Batch, tones: int, tuning: StationTuning) -> None:
        stations, self._tuning = node.place.children, tuning
        self._project = Projection(node.settings.projection, batch.layout)
        self.links = FusionLinks(stations, node.settings.stale)
        self.schedule, self.trace = Schedule(node, batch, self.links), Trace.of(node, batch)
        f, x = self._project.zeros(node, len(batch.numbers), tones)
        self._on_f = {name: Edge(f, node.settings.bits, as_sent) for name in stations if f.size}
        self._on_x = {name: Edge(x, node.settings.bits, as_sent) for name in stations}
        self.image, self.soft, self._stations = PerFrame(f), PerFrame(x), len(stations)

    def stretch(self, running: Array, with_symbols: bool) -> Steps[None]:
        links, on_f, on_x = self.links, self._on_f, self._on_x if with_symbols else {}
        for edge in (*on_f.values(), *on_x.values()):
            edge.select(running)
        for agreed_on in (self.image, self.soft) if with_symbols else (self.image,):
            agreed_on.select(running)
        shrinkage = 1 / (1 + self._tuning.ridge / self._tuning.rho_f / self._stations)[running, None]
        while links.round < links.last:
            for name, message in (yield from links.receive()):
                for edges, signal in ((on_f, message.image), (on_x, message.symbols)):
                    if edges:
                        edges[name].receive(signal, name)
            agreed = {}
            if on_f:
                agreed["f"] = self.image.value = average_f(on_f.values(), shrinkage)
            if on_x:
                self.soft.value = average_x(on_x.values())
                agreed["x"] = self._project(self.soft.value)
            yield from links.answer({name: self._answer(name, agreed) for name in links.recipients})
            if self.trace:
                self.trace.add(self.schedule.own_rounds, agreed)
            yield from self.schedule.report([])

    def _answer(self, station: str, agreed: dict[str, Array]) -> Iterate:
        image = self._on_f[station].send(agreed["f"]) if "f" in agreed else None
        return Iterate(self.links.round, image, self._on_x[station].send(agreed["x"]) if "x" in agreed else None)

    def retune(self, tuning: StationTuning) -> None:
        for edge in self._on_f.values():
            edge.select(np.ones_like(self.schedule.running))
            edge.rescale_duals(self._tuning.rho_f.astype(float) / tuning.rho_f)
        self._tuning = tuning


def _mean(edges: Collection[Edge]) -> Array:
    first, *others = (edge.received for edge in edges)
    return sum(others, first) / len(edges)
