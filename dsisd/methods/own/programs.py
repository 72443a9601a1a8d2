"""Runs a user's function at each station, and carries what it asks for. The root decides on the mean of its answers."""

from collections.abc import Generator, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsisd.arrays import Array, each
from dsisd.errors import InputError
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import decide, sent_symbols
from dsisd.methods.common.node import Method, Node
from dsisd.methods.common.pool import Pool
from dsisd.methods.common.station import StationFrames
from dsisd.methods.own.station import END, SUM, SWAP, Request, Station
from dsisd.protocol import tree
from dsisd.protocol.messages import ChannelEstimate, ChannelStatistics, Decisions, Part, Shared
from dsisd.protocol.program import Batch, Exchange, Steps
from dsisd.protocol.solution import Solution
from dsisd.shelf import Own, returned


def own_method(name: str, function: Own) -> Method:
    flags = {"rounds": rounds} if (rounds := getattr(function, "rounds", None)) is not None else {}
    return Method(name, partial(_at_station, function), _at_fusion, flags, only_decodes=True)


def _at_station(function: Own, node: Node, batch: Batch) -> Steps[Solution | None]:
    station, layout = StationFrames.own(node, batch), batch.layout
    channel = np.asarray(station.estimate().channel.values)
    whiten = each(station.noise**-0.5, channel)
    seen = (station.data * whiten, channel * whiten, station.pilots.copy(), layout.pilot_part(station.samples) * whiten)
    points = layout.constellation.points.copy()
    answer = function(Station(station.name, *seen, points, node.plan.stations, node.settings.rounds))
    if isinstance(answer, Generator):
        answer = yield from _carry(node, batch, answer)
    shape = (*channel.shape[:2], layout.streams, layout.data_symbols)
    soft, heard = returned(f"--method {node.method.name}", "symbols", answer, shape), station.rms > 0
    own = Shared(END, (Part(station.name, soft * each(heard, soft)), Part(station.name, heard.astype(np.float32))))
    total = yield from _add_up(node, own)
    return (yield from _finish(node, batch, total, [(station, channel)]))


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
        own = Shared(
            request.step, (Part(place.name, returned(source, "values, frames first,", request.values, shape)),)
        )
        if request.step == SUM:
            total = yield from _add_up(node, own)
            reply = (yield from tree.broadcast(place, Shared, None if place.parent else total)).parts[0].values.copy()
        else:
            heard = (yield Exchange(dict.fromkeys(place.neighbours, own), place.neighbours, Shared)).values()
            _require_one_step(node, [own, *heard])
            reply = {part.station: part.values.copy() for message in heard for part in message.parts}


def _at_fusion(node: Node, batch: Batch) -> Steps[Solution | None]:
    while True:
        heard = yield from tree.from_children(node.place, Shared)
        if (step := _require_one_step(node, heard.values())) == SWAP:
            parts = [message.parts[0] for message in heard.values()]
            yield Exchange({name: Shared(SWAP, tuple(p for p in parts if p.station != name)) for name in heard})
        elif step == SUM:
            yield from tree.broadcast(node.place, Shared, _total(node, list(heard.values())))
        else:
            return (yield from _finish(node, batch, _total(node, list(heard.values())), []))


def _add_up(node: Node, own: Shared) -> Steps[Shared]:
    """The sum over this node's subtree, which is also passed up."""
    total = _total(node, [own, *(yield from tree.from_children(node.place, Shared)).values()])
    yield from tree.to_parent(node.place, total)
    return total


def _total(node: Node, messages: list[Shared]) -> Shared:
    step, sums = _require_one_step(node, messages), []
    for parts in zip(*(message.parts for message in messages), strict=True):
        if len(shapes := {part.values.shape for part in parts}) > 1:
            raise InputError(
                f"--method {node.method.name}: expected arrays of one shape to sum, found {sorted(shapes)}"
            )
        sums.append(Part(node.place.name, sum((part.values for part in parts[1:]), parts[0].values)))
    return Shared(step, tuple(sums))


def _require_one_step(node: Node, messages: Iterable[Shared]) -> str:
    if len(steps := {message.step for message in messages}) > 1:
        found = " beside ".join(sorted(steps))
        raise InputError(f"--method {node.method.name}: expected all stations to take the same steps, found {found}")
    return steps.pop()


def _finish(node: Node, batch: Batch, total: Shared, own: list[tuple[StationFrames, Array]]) -> Steps[Solution | None]:
    """Decide, and image from the channels that the decisions give. `own` is this node's station and its channel."""
    decoding = decisions = None
    if node.place.parent is None:
        soft, heard = (part.values for part in total.parts)
        decoding, decisions = decide(batch.layout, soft / each(np.maximum(heard, 1), soft))
    decisions = yield from tree.broadcast(node.place, Decisions, decisions)
    estimates: list[ChannelEstimate] = []
    for station, channel in own:
        sent = sent_symbols(batch.layout, decisions, channel.shape[1])
        station.follow_drift(channel, sent)
        estimates.append(replace(station.estimate(sent), background=station.background))
    estimates, _ = yield from tree.gather(node.place, ChannelStatistics, estimates)
    if decoding is None:
        return None
    pool, imaging = Pool.of(node, batch, estimates, decided=True), None
    if node.spectra is not None:
        fit = image_fit(pool)
        imaging = describe_image(pool, fit, fit.coefficients())
    return conclude(pool, batch, decoding, imaging)
