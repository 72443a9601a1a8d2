"""The baselines `central` and `local`, which solve the paper's image equation exactly."""

from dataclasses import fields

from dsisd.methods.common.mapping import map_channels, needs_only_maps
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.station import StationFrames
from dsisd.methods.weighted.rounds import at_root
from dsisd.protocol import tree
from dsisd.protocol.messages import RawSamples
from dsisd.protocol.program import Batch, Place, Steps
from dsisd.protocol.solution import Solution
from dsisd.recording import Recording


def alone(node: Node, batch: Batch) -> Steps[Solution | None]:
    return at_root(TreeReduction.of(node, batch), exact=True)


def give_samples(node: Node, batch: Batch) -> Steps[None]:
    held = {field.name: getattr(batch.recording, field.name) for field in fields(RawSamples)}
    return tree.to_parent(node.place, RawSamples(**held))


def take_samples(node: Node, batch: Batch) -> Steps[Solution | None]:
    given = yield from tree.from_children(node.place, RawSamples)
    place, held = Place(node.place.name), {name: Recording(**vars(raw)) for name, raw in given.items()}
    if needs_only_maps(node, batch):
        return (yield from map_channels(node, batch, place, held))
    stations = [StationFrames(name, node.model, batch, held[name], node.settings.noise_power) for name in held]
    return (yield from at_root(TreeReduction(node, batch, place, stations), exact=True))
