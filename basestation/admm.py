"""A station's rounds in the `dsisd` method. On the star it talks to fusion, and otherwise to its neighbours."""

import numpy as np

from dsisd.arrays import Array
from dsisd.methods.admm.duals import ConsensusVariable
from dsisd.methods.admm.edges import Edge, PerFrame, as_received, halfway
from dsisd.methods.admm.links import StationLinks
from dsisd.methods.admm.projection import Projection
from dsisd.methods.admm.root import Root, adopt_decisions, finish, tune
from dsisd.methods.admm.schedule import SETTLED, Pair, Schedule
from dsisd.methods.admm.trace import Trace
from dsisd.methods.common.decisions import nearest_labels
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.messages import Iterate, SoftSymbols, StationTuning
from dsisd.protocol.program import Batch, Steps
from dsisd.protocol.solution import Solution

# These are relative, for `orchestrator.network.services`.
from .optimality import multiplier, station_trace
from .updates import LocalProblem


def program(node: Node, batch: Batch) -> Steps[Solution | None]:
    """Run joint rounds on f and X, adopt the decided symbols, and then run rounds on f alone."""
    reduction = TreeReduction.of(node, batch, precise=True)
    root, station = Root(reduction) if reduction.is_root else None, reduction.stations[0]
    rounds = _Rounds(node, batch, reduction, (yield from tune(reduction, root))[station.name])
    if batch.layout.data_symbols:
        soft, channel = yield from rounds.joint()
        total = None if node.place.parent == FUSION else (yield from _add_up(node, soft))
        tunings = yield from adopt_decisions(reduction, root, total, channel)
        rounds.retune(tunings[station.name])
    image = yield from rounds.image_alone()
    return finish(root, image, rounds.schedule, rounds.links, rounds.trace)


class _Rounds:
    def __init__(self, node: Node, batch: Batch, reduction: TreeReduction, tuning: StationTuning) -> None:
        self._node, self._batch, self._reduction, self._tuning = node, batch, reduction, tuning
        self._on_star, project = node.place.parent == FUSION, Projection(node.settings.projection, batch.layout)
        self.links = StationLinks(node.place.neighbours, node.settings.stale)
        self.schedule, self.trace = Schedule(node, batch, self.links), Trace.of(node, batch)
        f, x = project.zeros(node, *reduction.stations[0].samples.shape[:2])
        self._on_f = ConsensusVariable(self._edges(f), f, tuning.rho_f, self._ridge_share(tuning))
        self._on_x = ConsensusVariable(self._edges(x), x, tuning.edge_rho_x)
        if not self._on_star:
            self._on_x.add_projection(project, tuning.rho_x)
        self._x, self._image = PerFrame(x), PerFrame(f)

    def _edges(self, zero: Array) -> dict[str, Edge]:
        agree = as_received if self._on_star else halfway
        return {name: Edge(zero, self._node.settings.bits, agree) for name in self._node.place.neighbours}

    def _ridge_share(self, tuning: StationTuning) -> Array | None:
        """Fusion applies the whole ridge. Peers bear equal shares of it."""
        return None if self._on_star else tuning.ridge / self._node.plan.stations

    def joint(self) -> Steps[tuple[Array, Array]]:
        """Returns each frame's last soft symbols, and the channel that gave them."""
        whole, links, on_f, on_x = self._local(), self.links, self._on_f, self._on_x
        channel = PerFrame(whole.zero_channel())
        for running in self.schedule.joint_stretches():
            local, labels = whole.select(running), None
            for part in (on_f, on_x, self._x, self._image, channel):
                part.select(running)
            while links.round < links.last:
                if labels is None and links.round >= links.last - self.schedule.spacing:
                    labels = self._labels()
                links.next_round()
                f = local.update_f(self._x.value, on_f)  # (A1)
                self._x.value = local.update_x(on_x)  # (A2)
                pairs = yield from self._exchange(local, f, self._x.value)  # (A3) and (A4)
                is_check = self.schedule.awaits_settling and links.round == links.last
                yield from self.schedule.report(pairs, self._unsettled(labels) if is_check else None)
            channel.value = local.channel
        for part in (on_f, on_x):
            part.select(np.ones_like(self.schedule.running))
        return on_x.symbols[0], channel.whole

    def retune(self, tuning: StationTuning) -> None:
        self._tuning = tuning
        self._on_f.retune(tuning.rho_f, self._ridge_share(tuning))

    def image_alone(self) -> Steps[Array]:
        """Returns each frame's last consensus on f."""
        local, links, on_f = None, self.links, self._on_f
        for running in self.schedule.image_stretches():
            local = local or self._local().with_symbols(self._reduction.codec.symbols, on_f.whole_penalty)
            for part in (on_f, self._image):
                part.select(running)
            selected = local.select(running)
            while links.round < links.last:
                links.next_round()
                pairs = yield from self._exchange(selected, selected.update_f(None, on_f), None)
                yield from self.schedule.report(pairs)
        return self._image.whole

    def _local(self) -> LocalProblem:
        return LocalProblem(self._node, self._batch.numbers, self._reduction.stations[0], self._tuning)

    def _exchange(self, local: LocalProblem, f: Array | None, x: Array | None) -> Steps[list[Pair | None]]:
        """Send the local estimates, of which either may be None, update the duals, and return the residuals."""
        on_f, on_x = self._on_f, self._on_x
        variables = [(on, value) for on, value in ((on_f, f), (on_x, x)) if value is not None]
        duals = [multiplier(on) for on, _ in variables] if self.trace else []
        sent = {
            name: Iterate(
                self.links.round,
                None if f is None else on_f.message(f, name),
                None if x is None else on_x.message(x, name),
            )
            for name in self.links.recipients
        }
        pairs: list[Pair | None] = [None, None, None]
        for name, message in (yield from self.links.exchange(sent)):
            if f is not None:
                on_f.edges[name].receive(message.image, name)
            if x is not None:
                on_x.edges[name].receive(message.symbols, name)
        if f is not None:
            before, self._image.value = self._image.value, on_f.consensus(f)
            pairs[:2] = (f - self._image.value, self._image.value), (self._image.value - before, self._image.value)
        if x is not None:
            on_x.project(x)
            pairs[2] = x - on_x.consensus(x), on_x.symbols[1]
        if self.trace:
            self.trace.add(self.schedule.own_rounds, station_trace(local, self._tuning, on_f, f, on_x, x, duals))
        return pairs

    def _labels(self) -> Array:
        return nearest_labels(self._batch.layout, self._on_x.symbols[1])

    def _unsettled(self, before: Array | None) -> Array:
        changed = self._labels() != before
        return changed.reshape(len(changed), -1).mean(axis=1) > SETTLED


def _add_up(node: Node, soft: Array) -> Steps[Array]:
    """The mean of the peers' soft symbols, at the root."""
    below = yield from tree.from_children(node.place, SoftSymbols)
    total = SoftSymbols(sum((message.total for message in below.values()), soft))
    yield from tree.to_parent(node.place, total)
    return total.total / node.plan.stations
