"""Fusion's part in `dsisd`: average what the stations send, shrink the image by the ridge, and project the symbols."""

import numpy as np

from dsisd.arrays import Array
from dsisd.methods.admm.projection import Projection
from dsisd.methods.admm.root import Root, tune
from dsisd.methods.admm.schedule import Schedule
from dsisd.methods.common.node import Node
from dsisd.methods.common.relay import Relay
from dsisd.protocol import tree
from dsisd.protocol.messages import Consensus, Iterate
from dsisd.protocol.program import Batch, Steps
from dsisd.protocol.solution import Solution


def program(node: Node, batch: Batch) -> Steps[Solution]:
    place, basis, relay, schedule = node.place, node.plan.basis, Relay.of(node, batch), Schedule(node, batch)
    root, project = Root(relay), Projection(node.settings.projection, batch.layout)
    shrink = yield from _tune(relay, root)
    image = np.zeros((len(batch.numbers), 0 if basis is None else basis.rank), np.complex64)
    soft = None
    for number in schedule.joint_rounds:
        iterates = (yield from tree.from_children(place, Iterate)).values()
        image = shrink * _mean([iterate.image for iterate in iterates]) if image.size else image
        mean = _mean([iterate.symbols for iterate in iterates])
        soft = schedule.latest(soft, mean)
        yield from tree.broadcast(place, Consensus, Consensus(image if image.size else None, project(mean)))
        yield from schedule.report(number, [])
        if not len(schedule.running):
            break
    if soft is not None:
        yield from relay.adopt(root.decide(soft))
        shrink = yield from _tune(relay, root)
    image = image.copy()  # the last consensus has been sent, and must not change under its readers
    for number in schedule.image_rounds:
        iterates, running = (yield from tree.from_children(place, Iterate)).values(), schedule.running
        image[running] = shrink[running] * _mean([iterate.image for iterate in iterates])
        yield from tree.broadcast(place, Consensus, Consensus(image[running]))
        yield from schedule.report(number, [])
        if not len(schedule.running):
            break
    return root.conclude(image)


def _tune(relay: Relay, root: Root) -> Steps[Array]:
    """Set the stations' penalties, and return Nρ/(Nρ + μ) as (frames, 1)."""
    tuning = next(iter((yield from tune(relay, root)).values()))
    return 1 / (1 + tuning.ridge / tuning.rho_f / relay.node.plan.stations)[:, None]


def _mean(parts: list[Array | None]) -> Array:
    return sum((np.asarray(part) for part in parts[1:]), np.asarray(parts[0])) / len(parts)
