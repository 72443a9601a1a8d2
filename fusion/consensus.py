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
from dsisd.methods.admm.projection import Projection
from dsisd.methods.admm.root import Root, tune
from dsisd.methods.admm.schedule import Schedule
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.protocol import tree
from dsisd.protocol.messages import Consensus, Iterate
from dsisd.protocol.program import Batch, Steps
from dsisd.protocol.solution import Solution


def average_f(iterates: Collection[Iterate], shrinkage: Array) -> Array:
    """argmin μ‖f‖² + ρ_f Σ ‖f − m_n‖², as (frames, rank of the basis). `shrinkage` is (frames, 1)."""
    return shrinkage * _mean([iterate.image for iterate in iterates])


def average_x(iterates: Collection[Iterate]) -> Array:
    """The soft symbols that are then projected, as (frames, subcarriers, streams, data symbols)."""
    return _mean([iterate.symbols for iterate in iterates])


def program(node: Node, batch: Batch) -> Steps[Solution]:
    """Run joint rounds on f and X, decide the symbols, and then run rounds on f alone."""
    place, basis = node.place, node.plan.basis
    reduction, schedule = TreeReduction.of(node, batch), Schedule(node, batch)
    root, project = Root(reduction), Projection(node.settings.projection, batch.layout)
    shrinkage = yield from _tune(reduction, root)
    f = np.zeros((len(batch.numbers), 0 if basis is None else basis.rank), np.complex64)
    soft = None
    for number in schedule.joint_rounds:
        iterates = (yield from tree.from_children(place, Iterate)).values()
        f = average_f(iterates, shrinkage) if f.size else f
        x = average_x(iterates)
        soft = schedule.latest(soft, x)
        yield from tree.broadcast(place, Consensus, Consensus(f if f.size else None, project(x)))
        yield from schedule.report(number, [])
        if not len(schedule.running):
            break
    if soft is not None:
        yield from reduction.adopt(root.decide(soft))
        shrinkage = yield from _tune(reduction, root)
    f = f.copy()  # the last consensus has been sent, and must not change under its readers
    for number in schedule.image_rounds:
        iterates, running = (yield from tree.from_children(place, Iterate)).values(), schedule.running
        f[running] = average_f(iterates, shrinkage[running])
        yield from tree.broadcast(place, Consensus, Consensus(f[running]))
        yield from schedule.report(number, [])
        if not len(schedule.running):
            break
    return root.conclude(f)


def _tune(reduction: TreeReduction, root: Root) -> Steps[Array]:
    """Set the stations' penalties, and return the shrinkage Nρ_f / (Nρ_f + μ) as (frames, 1)."""
    tuning = next(iter((yield from tune(reduction, root)).values()))
    return 1 / (1 + tuning.ridge / tuning.rho_f / reduction.node.plan.stations)[:, None]


def _mean(parts: list[Array | None]) -> Array:
    return sum((np.asarray(part) for part in parts[1:]), np.asarray(parts[0])) / len(parts)
