"""`weighted`: consensus in the data's own metric.

Each round is one tree reduction, in which the root detects. G and Z are sufficient statistics, so the root
decides as if it held every sample.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.detection.detectors import ML
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import pack_decisions
from dsisd.methods.common.mapping import map_channels, needs_only_maps, with_maps
from dsisd.methods.common.node import Node
from dsisd.methods.common.receiver import receive
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.review import review
from dsisd.protocol.program import Batch, Report, Steps, still_running
from dsisd.protocol.solution import Solution

RESIDUALS = ("channel_change",)


def program(node: Node, batch: Batch) -> Steps[Solution | None]:
    if needs_only_maps(node, batch):
        own = {} if batch.recording is None else {node.place.name: batch.recording}
        return (yield from map_channels(node, batch, node.place, own))
    reduction = TreeReduction.of(node, batch)
    if reduction.is_root:
        return (yield from at_root(reduction))
    yield from reduction.estimate()
    running = np.ones(len(batch.numbers), bool)
    for number in _rounds(reduction):
        yield from reduction.match()
        yield from reduction.adopt(None)
        yield from reduction.estimate(running)
        mask = yield Report(number, number * running, node.settings.tolerance is not None)
        if not (running := still_running(running, mask)).any():
            break
    return (yield from with_maps(reduction, None))


def at_root(reduction: TreeReduction, exact: bool = False) -> Steps[Solution | None]:
    """The root's rounds. With `exact`, it has every sample, and solves the paper's image equation with X X^H itself."""
    node, layout, frames = reduction.node, reduction.batch.layout, len(reduction.batch.numbers)
    to_tolerance = node.settings.tolerance is not None
    yield from reduction.estimate()
    decoding, reviewed, running = None, None, np.ones(frames, bool)
    for number in _rounds(reduction):
        last = to_tolerance or number == node.settings.rounds  # under a tolerance, any round may be a frame's last
        before, statistics = reduction.stacked, (yield from reduction.match(with_prior=last))
        assert statistics is not None
        reception = receive(layout, node.detector, *statistics, soft=last)
        yield from reduction.adopt(pack_decisions(layout, reception.labels, reception.phases))
        yield from reduction.estimate(running)
        errors, sizes = energy(reduction.stacked.estimate - before.estimate), energy(reduction.stacked.estimate)
        if last:
            best = reception.decoding if node.detector is ML else None
            decoding = _update(decoding, reception.decoding, running)
            reviewed = _update(reviewed, review(reduction, statistics, reception.labels, best), running)
        if not running.all():
            # Frames that have met the tolerance stay as they were, however long the others run.
            reduction.stacked = _update(before, reduction.stacked, running)
        mask = yield Report(number, number * running, to_tolerance, errors[running, None], sizes[running, None])
        if not (running := still_running(running, mask)).any():
            break
    imaging = None
    if node.spectra is not None:
        fit, metric = image_fit(reduction.stacked), None
        if exact and node.settings.average == 1 and layout.data_symbols:
            metric = reduction.stations[0].correlate(reduction.codec.symbols)[1][:, layout.data_tones] / layout.energy
        imaging = describe_image(reduction.stacked, fit, fit.coefficients(metric))
    return (yield from with_maps(reduction, conclude(reduction, decoding, reviewed, imaging)))


def _rounds(reduction: TreeReduction) -> range:
    return range(1, (reduction.node.settings.rounds or 0) + 1 if reduction.batch.layout.data_symbols else 1)


def _update(old: Any, new: Any, frames: Array) -> Any:
    """Return the dataclass `old`, with these frames of its per-frame arrays taken from `new`."""
    if old is None:
        return new
    changes = {}
    for field in fields(old):
        value = getattr(old, field.name)
        if isinstance(value, np.ndarray) and value is not getattr(new, field.name):
            changes[field.name] = value.copy()
            changes[field.name][frames] = getattr(new, field.name)[frames]
    return replace(old, **changes)
