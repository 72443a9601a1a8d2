"""A station's rounds in the `dsisd` method. On the star it talks to fusion, and otherwise to its neighbours."""

import numpy as np

from dsisd.arrays import Array
from dsisd.methods.admm.duals import ConsensusVariable, PeerConsensus, ProjectedConsensus, StarConsensus
from dsisd.methods.admm.projection import Projection
from dsisd.methods.admm.root import Root, tune
from dsisd.methods.admm.schedule import Pair, Schedule
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.station import StationFrames
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.messages import Consensus, Decisions, Iterate, SoftSymbols, StationTuning
from dsisd.protocol.program import Batch, Exchange, Steps
from dsisd.protocol.solution import Solution

from .updates import LocalProblem  # relative, for `orchestrator.network.services`


def program(node: Node, batch: Batch) -> Steps[Solution | None]:
    """Run joint rounds on f and X, adopt the decided symbols, and then run rounds on f alone."""
    reduction, schedule = TreeReduction.of(node, batch), Schedule(node, batch)
    station, root = reduction.stations[0], Root(reduction) if reduction.is_root else None
    tuning = (yield from tune(reduction, root))[station.name]
    local = LocalProblem(node, station, tuning)
    on_f, on_x = _consensus_variables(node, station, tuning)
    x, soft, channel = on_x.consensus, None, None
    for number in schedule.joint_rounds:
        f = local.update_f(x, on_f)  # (A1)
        x = local.update_x(on_x)  # (A2)
        pairs = yield from _exchange(node, on_f, f, on_x, x)  # (A3) and (A4)
        channel = schedule.latest(channel, local.channel)
        soft = schedule.latest(soft, on_x.soft) if isinstance(on_x, ProjectedConsensus) else None
        yield from schedule.report(number, pairs)
        if not len(schedule.running):
            break
    if channel is not None:
        yield from reduction.adopt((yield from _decide(node, root, soft)), channel)
        tuning = (yield from tune(reduction, root))[station.name]
        local = LocalProblem(node, station, tuning)
        on_f.retune(tuning.rho_f, tuning.ridge)
    image = on_f.consensus.copy()
    if schedule.image_rounds:
        update_f = local.f_update_for(reduction.codec.symbols, batch.numbers, on_f.penalty)
        for number in schedule.image_rounds:
            pairs = yield from _exchange(node, on_f, update_f(on_f.centre, schedule.running), on_x, None)
            image[schedule.running] = on_f.consensus
            if (mask := (yield from schedule.report(number, pairs))) is not None:
                on_f.keep(mask)
                if not mask.any():
                    break
    return None if root is None else root.conclude(image)


def _consensus_variables(
    node: Node, station: StationFrames, tuning: StationTuning
) -> tuple[ConsensusVariable, ConsensusVariable]:
    """The variables for f and for X. Where there is no grid, f has no coefficients."""
    layout, project = station.layout, Projection(node.settings.projection, station.layout)
    frames, tones = station.samples.shape[:2]
    f = np.zeros((frames, 0 if node.plan.basis is None else node.plan.basis.rank), complex)
    x = np.zeros((frames, tones, layout.streams, layout.data_symbols), np.float32 if project.is_real else np.complex64)
    if node.place.parent == FUSION:
        return StarConsensus(f, tuning.rho_f), StarConsensus(x, tuning.rho_x)
    degree = len(node.place.neighbours)
    return (
        PeerConsensus(f, tuning.rho_f, degree, node.plan.stations, tuning.ridge),
        ProjectedConsensus(x, tuning.rho_x, degree, project),
    )


def _exchange(
    node: Node, on_f: ConsensusVariable, f: Array | None, on_x: ConsensusVariable, x: Array | None
) -> Steps[list[Pair | None]]:
    """Send the local estimates, of which either may be None, update the duals, and return the residuals."""
    neighbours, answer = node.place.neighbours, Consensus if node.place.parent == FUSION else Iterate
    sent = Iterate(None if f is None else on_f.message(f), None if x is None else on_x.message(x))
    received = (yield Exchange(dict.fromkeys(neighbours, sent), neighbours, answer)).values()
    pairs: list[Pair | None] = [None, None, None]
    if f is not None and sent.image is not None:
        before, gap = on_f.consensus, on_f.update(f, sent.image, [each.image for each in received])
        pairs[:2] = (gap, on_f.consensus), (on_f.consensus - before, on_f.consensus)
    if x is not None and sent.symbols is not None:
        pairs[2] = on_x.update(x, sent.symbols, [each.symbols for each in received]), on_x.consensus
    return pairs


def _decide(node: Node, root: Root | None, soft: Array | None) -> Steps[Decisions | None]:
    """Peers add up their soft symbols for the root. Fusion has them already, and `soft` is then None."""
    if soft is None:
        return None
    below = yield from tree.from_children(node.place, SoftSymbols)
    total = SoftSymbols(sum((message.total for message in below.values()), soft))
    yield from tree.to_parent(node.place, total)
    return None if root is None else root.decide(total.total / node.plan.stations)
