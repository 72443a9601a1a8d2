"""Runs a plugin at each station and carries its messages. The root decides on the mean of the stations' symbols."""

from collections.abc import Generator, Iterable
from functools import partial
from typing import Any

import numpy as np

from dsisd.arrays import each
from dsisd.diagnostics.finding import Finding
from dsisd.errors import InputError
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import decide
from dsisd.methods.common.method import Method, Programs
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.review import review
from dsisd.methods.plugins.station import END, SUM, SWAP, Request, Station
from dsisd.protocol import tree
from dsisd.protocol.messages import Part, Shared
from dsisd.protocol.program import Batch, Exchange, Steps
from dsisd.protocol.solution import Solution
from dsisd.registry import Plugin, returned


def plugin_method(name: str, function: Plugin) -> Method:
    flags = {"rounds": rounds} if (rounds := getattr(function, "rounds", None)) is not None else {}
    return Method(name, Programs(partial(_at_station, function), _at_fusion), flags, only_decodes=True)


def _begin(node: Node, batch: Batch) -> Steps[TreeReduction]:
    reduction = TreeReduction.of(node, batch)
    yield from reduction.estimate()
    yield from reduction.leave_out()
    if reduction.is_root and node.settings.noise_power is None and batch.layout.pilot_symbols <= batch.layout.streams:
        for name, count in zip(node.model.names, reduction.stacked.counts, strict=True):
            if count <= batch.layout.streams:
                sentence = (
                    f"Station {name} has too few antennas and pilots to measure its noise, so {node.method.name} was"
                    " given a guess of 10 dB SNR. Give --noise-power, or send more pilots than the user has antennas."
                )
                reduction.pilot_estimates.findings.append(Finding("noise_guessed", sentence, station=name))
    return reduction


def _at_station(function: Plugin, node: Node, batch: Batch) -> Steps[Solution | None]:
    reduction, layout = (yield from _begin(node, batch)), batch.layout
    station = reduction.stations[0]
    channel = np.asarray(station.estimate().channel.values)
    whiten = each(station.noise**-0.5, channel)
    seen = (station.data * whiten, channel * whiten, station.pilots.copy(), layout.pilot_part(station.samples) * whiten)
    points = layout.constellation.points.copy()
    answer = function(Station(station.name, *seen, points, node.plan.stations, node.settings.rounds))
    if isinstance(answer, Generator):
        answer = yield from _carry(node, batch, answer)
    shape = (*channel.shape[:2], layout.streams, layout.data_symbols)
    soft = returned(f"--method {node.method.name}", "symbols", answer, shape)
    total = yield from _add_up(node, Shared(END, (Part(station.name, soft * each(station.rms > 0, soft)),)))
    return (yield from _finish(reduction, total))


def _carry(node: Node, batch: Batch, steps: Generator[Any, Any, Any]) -> Steps[Any]:
    source, place = f"--method {node.method.name}", node.place
    reply: Any = None
    while True:
        try:
            request = steps.send(reply)
        except StopIteration as end:
            return end.value
        if not isinstance(request, Request):
            raise InputError(
                f"{source}: expected to be given station.sum or station.swap, found {type(request).__name__}"
            )
        shape = (len(batch.numbers), *np.shape(request.values)[1:])
        values = returned(source, "values, frames first,", request.values, shape)
        own = Shared(request.step, (Part(place.name, values),))
        if request.step == SUM:
            total = yield from _add_up(node, own)
            reply = (yield from tree.broadcast(place, Shared, None if place.parent else total)).parts[0].values.copy()
        else:
            received = (yield Exchange(dict.fromkeys(place.neighbours, own), place.neighbours, Shared)).values()
            _require_one_step(node, [own, *received])
            reply = {part.station: part.values.copy() for message in received for part in message.parts}


def _at_fusion(node: Node, batch: Batch) -> Steps[Solution | None]:
    reduction = yield from _begin(node, batch)
    while True:
        received = yield from tree.from_children(node.place, Shared)
        if (step := _require_one_step(node, received.values())) == SWAP:
            parts = [message.parts[0] for message in received.values()]
            yield Exchange({name: Shared(SWAP, tuple(p for p in parts if p.station != name)) for name in received})
        elif step == SUM:
            yield from tree.broadcast(node.place, Shared, _total(node, list(received.values())))
        else:
            return (yield from _finish(reduction, _total(node, list(received.values()))))


def _add_up(node: Node, own: Shared) -> Steps[Shared]:
    """Return the sum over this node's subtree, and send it to the parent."""
    total = _total(node, [own, *(yield from tree.from_children(node.place, Shared)).values()])
    yield from tree.to_parent(node.place, total)
    return total


def _total(node: Node, messages: list[Shared]) -> Shared:
    step, parts = _require_one_step(node, messages), [message.parts[0].values for message in messages]
    if len(shapes := {part.shape for part in parts}) > 1:
        raise InputError(f"--method {node.method.name}: expected arrays of one shape to sum, found {sorted(shapes)}")
    return Shared(step, (Part(node.place.name, sum(parts[1:], parts[0])),))


def _require_one_step(node: Node, messages: Iterable[Shared]) -> str:
    if len(steps := {message.step for message in messages}) > 1:
        found = " beside ".join(sorted(steps))
        raise InputError(f"--method {node.method.name}: expected all stations to take the same steps, found {found}")
    return steps.pop()


def _finish(reduction: TreeReduction, total: Shared) -> Steps[Solution | None]:
    """Decide, review the decisions, and image from the channels that they give."""
    layout, decoding, decisions, imaging = reduction.batch.layout, None, None, None
    if reduction.is_root:
        soft = total.parts[0].values
        decoding, decisions = decide(layout, soft / each(np.maximum(reduction.stacked.heard.sum(axis=1), 1), soft))
    yield from reduction.adopt(decisions)
    yield from reduction.estimate()
    statistics = yield from reduction.match()
    if decoding is None or statistics is None:
        return None
    if reduction.node.spectra is not None:
        fit = image_fit(reduction.stacked)
        imaging = describe_image(reduction.stacked, fit, fit.coefficients())
    return conclude(reduction, decoding, review(reduction, statistics, decoding.labels), imaging)
