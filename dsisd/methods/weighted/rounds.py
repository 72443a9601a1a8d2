"""`weighted`: consensus in the data's own metric.

Each round, channel estimates go up the tree, smoothed channels come down, Z = Σ H_n^H Y_n / σ_n² goes up, and
decisions come down. Those sums are all that the likelihood needs, so the root decides as if it held every sample.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array, diagonal, each, energy
from dsisd.detection.distortion import thermal_share
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import announce, sent_symbols
from dsisd.methods.common.node import Node
from dsisd.methods.common.pool import Pool
from dsisd.methods.common.station import StationFrames
from dsisd.methods.weighted.ledger import Ledger
from dsisd.methods.weighted.receiver import Reception, receive
from dsisd.protocol import tree
from dsisd.protocol.messages import (
    ChannelEstimate,
    Channels,
    ChannelStatistics,
    Decisions,
    MatchedFilter,
    StationChannel,
)
from dsisd.protocol.program import Batch, Place, Report, Steps
from dsisd.protocol.solution import Solution

RESIDUALS = ("channel_change",)


class Relay:
    """The steps that every node takes, for the stations whose samples it has: none at fusion, and one at a station."""

    def __init__(self, node: Node, batch: Batch, place: Place, stations: Sequence[StationFrames]) -> None:
        self.node, self.batch, self.place, self.stations = node, batch, place, stations
        self.ledger = Ledger(node.settings.bits, batch.layout.is_real and node.detector.takes_real_parts)
        self.routes: tree.Routes = {}
        self.rounds = range(1, (node.settings.rounds or 0) + 1 if batch.layout.data_symbols else 1)

    def send_estimates(self) -> Steps[list[ChannelEstimate]]:
        own = [station.estimate(self.ledger.symbols) for station in self.stations]
        if self.place.parent is not None:
            own = [self.ledger.write_estimate(estimate) for estimate in own]
        entries, self.routes = yield from tree.gather(self.place, ChannelStatistics, own)
        return [self.ledger.read_estimate(entry) for entry in entries]

    def match(self, channels: list[StationChannel] | None) -> Steps[Array]:
        """Hand the channels down, and the subtree's Z up."""
        for name, entry in (yield from tree.scatter(self.place, Channels, channels, self.routes)).items():
            self.ledger.read_channel(name, entry.channel)
        parts = [self.ledger.matched_filter(station.name, station.data) for station in self.stations]
        for child, message in (yield from tree.from_children(self.place, MatchedFilter)).items():
            parts.append(self.ledger.read_matched(self.routes[child], message.matched))
        matched = sum(parts[1:], parts[0])
        if self.place.parent is not None:
            yield from tree.to_parent(self.place, MatchedFilter(self.ledger.write_matched(self.ledger.noise, matched)))
        return matched

    def adopt(self, decisions: Decisions | None, tones: int) -> Steps[None]:
        decisions = yield from tree.broadcast(self.place, Decisions, decisions)
        self.ledger.symbols = sent_symbols(self.batch.layout, decisions, tones)
        for station in self.stations:
            station.follow_drift(self.ledger.channels[station.name], self.ledger.symbols)


def program(node: Node, batch: Batch) -> Steps[Solution | None]:
    relay = Relay(node, batch, node.place, [] if batch.recording is None else [StationFrames.own(node, batch)])
    if node.place.parent is None:
        return (yield from lead(relay))
    yield from relay.send_estimates()
    for number in relay.rounds:
        matched = yield from relay.match(None)
        yield from relay.adopt(None, matched.shape[1])
        yield from relay.send_estimates()
        mask = yield Report(number, checkpoint=node.settings.tolerance is not None)
        if mask is not None and not mask.any():
            break
    return None


def lead(relay: Relay, exact: bool = False) -> Steps[Solution]:
    """The root. With `exact`, it has every sample, and the image solves the paper's equation with X X^H itself."""
    node, batch, layout, ledger = relay.node, relay.batch, relay.batch.layout, relay.ledger
    own = {station.name for station in relay.stations}
    to_tolerance = node.settings.tolerance is not None
    pool = Pool.of(node, batch, (yield from relay.send_estimates()))
    decoding, running = None, np.arange(len(batch.numbers))
    for number in relay.rounds:
        last = to_tolerance or number == node.settings.rounds  # or it may be, for some frames
        channel, leverage = pool.smooth(with_prior=last)
        parts = pool.by_station(channel).items()
        matched = yield from relay.match(
            [StationChannel(name, ledger.write_channel(name, part, exact=name in own)) for name, part in parts]
        )
        known = layout.pilot_energy if number == 1 else layout.energy
        reception = _detect(ledger, pool, matched, leverage / known, soft=last)
        yield from relay.adopt(announce(layout, reception.labels, reception.phases), matched.shape[1])
        before, pool = pool, Pool.of(node, batch, (yield from relay.send_estimates()), pool)
        errors, sizes = energy(pool.estimate - before.estimate), energy(pool.estimate)
        decoding = _update(decoding, reception.decoding, running)
        if len(running) < len(batch.numbers):
            # Frames that have met the tolerance stay as they were, however long the others run.
            pool = _update(before, pool, running)
        mask = yield Report(number, errors[running, None], sizes[running, None], checkpoint=to_tolerance)
        if mask is not None and len(running := running[mask]) == 0:
            break
    imaging = None
    if node.spectra is not None:
        fit, metric = image_fit(pool), None
        if exact and node.settings.average == 1 and layout.data_symbols:
            metric = relay.stations[0].correlate(ledger.symbols)[1][:, layout.data_tones] / layout.energy
        imaging = describe_image(pool, fit, fit.coefficients(metric))
    return conclude(pool, batch, decoding, imaging)


def _detect(ledger: Ledger, pool: Pool, matched: Array, pull: Array, soft: bool) -> Reception:
    """`pull` is how much one symbol's own noise has moved the channel that it is matched with."""
    gram, previous = ledger.gram(pool.node.model.names), ledger.symbols
    antennas, trust = sum(pool.counts), np.ones((len(gram), 1))
    if previous is not None:
        if np.iscomplexobj(matched) and max(pool.counts) <= gram.shape[-1] < antennas:
            trust /= thermal_share(gram, matched - gram @ previous, antennas)[:, None]
        # That pull favours the last decision, right or wrong. Taking it out is a leave-one-out estimate.
        if not np.iscomplexobj(matched):
            pull, previous = pull.real, np.ascontiguousarray(previous.real)
        matched = matched - pull.astype(matched.dtype) @ previous
    # The channel's own error adds to the noise.
    trust = each(trust / (1 + diagonal(pull).sum(axis=-1) / antennas), matched)
    return receive(pool.layout, pool.node.detector, gram * trust, matched * trust, soft)


def _update(old: Any, new: Any, frames: Array) -> Any:
    """`old`, a dataclass, with these frames of its per-frame arrays taken from `new`."""
    if old is None:
        return new
    changes = {}
    for field in fields(old):
        value = getattr(old, field.name)
        if isinstance(value, np.ndarray) and value is not getattr(new, field.name):
            changes[field.name] = value.copy()
            changes[field.name][frames] = getattr(new, field.name)[frames]
    return replace(old, **changes)
