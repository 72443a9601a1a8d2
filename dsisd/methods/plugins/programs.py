"""Runs a plugin at each station. The root takes the mean of the stations' symbols, and of any images."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from dsisd.arrays import Array, each
from dsisd.diagnostics.finding import Finding
from dsisd.errors import InputError, require
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import decide
from dsisd.methods.common.mapping import with_maps
from dsisd.methods.common.method import Method, Programs
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.review import review
from dsisd.methods.plugins.imaging import ChannelModel, judge_image, tunings
from dsisd.methods.plugins.station import Station
from dsisd.methods.plugins.steps import Collective
from dsisd.protocol import tree
from dsisd.protocol.messages import Shared, StationTuning, Tunings
from dsisd.protocol.program import Batch, Steps
from dsisd.protocol.solution import Solution
from dsisd.registry import Plugin, returned
from dsisd.settings import Settings


def plugin_method(name: str, function: Plugin) -> Method:
    flags = {"rounds": rounds} if (rounds := getattr(function, "rounds", None)) is not None else {}
    names, uses_operator = getattr(function, "residual_names", ()), bool(getattr(function, "uses_operator", False))
    are_names = isinstance(names, tuple | list) and all(isinstance(item, str) and item for item in names)
    expected = "residual_names to be a tuple of different names"
    require(are_names and len(set(names)) == len(names), f"--method {name}", expected, repr(names))
    return Method(
        name,
        Programs(partial(_at_station, function), _at_fusion),
        flags,
        residuals=tuple(names),
        only_decodes=True,
        can_track=not uses_operator,
        images_at_stations=uses_operator,
    )


def _at_station(function: Plugin, node: Node, batch: Batch) -> Steps[Solution | None]:
    reduction, collective = TreeReduction.of(node, batch), Collective(node, len(batch.numbers))
    station = _station(reduction, (yield from _begin(reduction)))
    answer = function(station)
    if isinstance(answer, Generator):
        answer = yield from collective.run(station, answer)
    heard = reduction.stations[0].rms > 0
    total = yield from collective.end([values * each(heard, values) for values in _results(reduction, station, answer)])
    return (yield from _finish(reduction, collective, total))


def _at_fusion(node: Node, batch: Batch) -> Steps[Solution | None]:
    reduction, collective = TreeReduction.of(node, batch), Collective(node, len(batch.numbers))
    yield from _begin(reduction)
    return (yield from _finish(reduction, collective, (yield from collective.relay())))


def _begin(reduction: TreeReduction) -> Steps[StationTuning | None]:
    """Gather the pilots' channel estimates. Returns a station's tuning, if the method uses the operator."""
    node, batch, tuning = reduction.node, reduction.batch, None
    if node.method.images_at_stations and node.spectra is None:
        raise InputError(
            f"--method {node.method.name} uses the imaging operator, and the scenario has no [image] table"
        )
    yield from reduction.estimate()
    if node.method.images_at_stations:
        entries = tunings(reduction) if reduction.is_root else None
        named = yield from tree.scatter(node.place, Tunings, entries, reduction.routes)
        for station in reduction.stations:
            tuning = named[station.name]
            station.leave_out(tuning.left_out)
    else:
        yield from reduction.leave_out()
    if reduction.is_root and node.settings.noise_power is None and batch.layout.pilot_symbols <= batch.layout.streams:
        for name, count in zip(node.model.names, reduction.stacked.counts, strict=True):
            if count <= batch.layout.streams:
                sentence = (
                    f"Station {name} has too few antennas and pilots to measure its noise, so {node.method.name} was"
                    " given a guess of 10 dB SNR. Give --noise-power, or send more pilots than the user has antennas."
                )
                reduction.pilot_estimates.findings.append(Finding("noise_guessed", sentence, station=name))
    return tuning


def _station(reduction: TreeReduction, tuning: StationTuning | None) -> Station:
    node, layout, own = reduction.node, reduction.batch.layout, reduction.stations[0]
    channel = np.asarray(own.estimate().channel.values)
    whiten = each(own.noise**-0.5, channel)
    return Station(
        own.name,
        own.data * whiten,
        channel * whiten,
        own.pilots.copy(),
        layout.pilot_part(own.samples) * whiten,
        layout.constellation.points.copy(),
        node.plan.stations,
        node.settings.rounds,
        own.noise * own.rms.astype(float) ** 2,
        {neighbour.name: neighbour.degree for neighbour in node.plan.reachable},
        None if tuning is None else ChannelModel(node, own, tuning, channel * whiten),
    )


def _results(reduction: TreeReduction, station: Station, answer: Any) -> list[Array]:
    """Check what a plugin returned: its symbols, and then its image if it gave one."""
    node, layout = reduction.node, reduction.batch.layout
    source, shape = f"--method {node.method.name}", (*station.channel.shape[:2], layout.streams, layout.data_symbols)
    if not (isinstance(answer, tuple) and len(answer) == 2 and getattr(answer[0], "ndim", None) == len(shape)):
        return [returned(source, "symbols", answer, shape)]
    if not node.method.images_at_stations:
        raise InputError(f"{source}: to return an image, give the method the attribute uses_operator = True")
    for name in ("prior", "average"):
        if getattr(node.settings, name) != getattr(Settings, name):
            raise InputError(f"--{name} does not apply to {source}, which returns its own image")
    image = returned(source, "image coefficients", answer[1], (shape[0], station.rank))
    return [returned(source, "symbols", answer[0], shape), image]


def _finish(reduction: TreeReduction, collective: Collective, total: Shared) -> Steps[Solution | None]:
    """Decide, and review the decisions. Judge the plugin's image, or else form one from the decisions' channels."""
    decoding, imaging, distance, images = None, None, None, []
    if reduction.is_root:
        heard = np.maximum(reduction.stacked.heard.sum(axis=1), 1)
        soft, *images = (part.values / each(heard, part.values) for part in total.parts)
        decoding, decisions = decide(reduction.batch.layout, soft)
    else:
        decisions = yield from collective.decisions(total)
    yield from reduction.adopt(decisions)
    yield from reduction.estimate()
    statistics = yield from reduction.match()
    if decoding is None or statistics is None:
        return (yield from with_maps(reduction, None))
    if images:
        imaging, distance = judge_image(reduction.stacked, images[0])
    elif reduction.node.spectra is not None:
        fit = image_fit(reduction.stacked)
        imaging = describe_image(reduction.stacked, fit, fit.coefficients())
    solution = conclude(reduction, decoding, review(reduction, statistics, decoding.labels), imaging, distance)
    return (yield from with_maps(reduction, solution))
