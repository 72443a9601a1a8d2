"""The baselines `central` and `local`, which solve the paper's image equation exactly."""

from dataclasses import fields

from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.station import StationFrames
from dsisd.methods.weighted.rounds import at_root
from dsisd.protocol import tree
from dsisd.protocol.messages import RawSamples
from dsisd.protocol.program import Batch, Place, Steps
from dsisd.protocol.solution import Solution
from dsisd.recording import Recording


def alone(node: Node, batch: Batch) -> Steps[Solution]:
    return at_root(TreeReduction.of(node, batch), exact=True)


def give_samples(node: Node, batch: Batch) -> Steps[None]:
    held = {field.name: getattr(batch.recording, field.name) for field in fields(RawSamples)}
    return tree.to_parent(node.place, RawSamples(**held))


def take_samples(node: Node, batch: Batch) -> Steps[Solution]:
    given = yield from tree.from_children(node.place, RawSamples)
    stations = [
        StationFrames(name, node.model, batch, Recording(**vars(raw)), node.settings.noise_power)
        for name, raw in given.items()
    ]
    return (yield from at_root(TreeReduction(node, batch, Place(node.place.name), stations), exact=True))
