"""`weighted`: consensus in the data's own metric.

Each round, channel estimates go up the tree, smoothed channels come down, Z = Σ H_n^H Y_n / σ_n² goes up, and
decisions come down. Those sums are all that the likelihood needs, so the root decides as if it held every sample.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array, diagonal, each, energy
from dsisd.detection.detectors import Detector, likeliest
from dsisd.detection.distortion import thermal_share
from dsisd.methods.decisions import announce, sent_symbols
from dsisd.methods.imaging import conclude, describe_image, image_fit
from dsisd.methods.ledger import Ledger
from dsisd.methods.pool import Pool
from dsisd.methods.receiver import Reception, receive, works_on_real_parts
from dsisd.methods.station import StationFrames
from dsisd.protocol import tree
from dsisd.protocol.messages import (
    ChannelEstimate,
    Channels,
    ChannelStatistics,
    Decisions,
    MatchedFilter,
    StationChannel,
)
from dsisd.protocol.program import Batch, Place, Plan, Report, Steps
from dsisd.protocol.solution import Solution

BASELINES = ("central", "local")
RESIDUALS = ("channel_change",)


class _Node:
    """The steps that every node takes, for the stations that it holds: none at fusion, and one at a station."""

    def __init__(self, plan: Plan, place: Place, held: Sequence[StationFrames]) -> None:
        self.plan, self.place, self.held = plan, place, held
        self.has_data = plan.model.modulation is not None
        # The paper's zero-forcing is complex, even for BPSK.
        self.ledger = Ledger(plan.settings.bits, works_on_real_parts(plan.model) and plan.settings.method != "central")
        self.routes: tree.Routes = {}

    def send_estimates(self) -> Steps[list[ChannelEstimate]]:
        own = [station.estimate(self.ledger.symbols) for station in self.held]
        if self.place.parent is not None:
            own = [self.ledger.write_estimate(estimate) for estimate in own]
        entries, self.routes = yield from tree.gather(self.place, ChannelStatistics, own)
        return [self.ledger.read_estimate(entry) for entry in entries]

    def match(self, channels: list[StationChannel] | None) -> Steps[Array]:
        """Hand the channels down, and the subtree's Z up."""
        for name, entry in (yield from tree.scatter(self.place, Channels, channels, self.routes)).items():
            self.ledger.read_channel(name, entry.channel)
        parts = [self.ledger.matched_filter(station.name, station.data) for station in self.held]
        for child, message in (yield from tree.from_children(self.place, MatchedFilter)).items():
            parts.append(self.ledger.read_matched(self.routes[child], message.matched))
        matched = sum(parts[1:], parts[0])
        if self.place.parent is not None:
            yield from tree.to_parent(self.place, MatchedFilter(self.ledger.write_matched(self.ledger.noise, matched)))
        return matched

    def adopt(self, decisions: Decisions | None, shape: tuple[int, ...]) -> Steps[None]:
        decisions = yield from tree.broadcast(self.place, Decisions, decisions)
        self.ledger.symbols = sent_symbols(self.plan.model, decisions, shape)
        if self.plan.model.ofdm is not None:
            for station in self.held:
                station.follow_drift(self.ledger.channels[station.name], self.ledger.symbols)

    def rounds(self) -> range:
        return range(1, (self.plan.settings.rounds or 0) + 1 if self.has_data else 1)


def follow(plan: Plan, station: StationFrames) -> Steps[None]:
    """A station that is not the root."""
    node = _Node(plan, plan.place, [station])
    yield from node.send_estimates()
    for number in node.rounds():
        matched = yield from node.match(None)
        yield from node.adopt(None, matched.shape)
        yield from node.send_estimates()
        running = yield Report(number, checkpoint=plan.settings.tolerance is not None)
        if running is not None and not running.any():
            break


def lead(
    plan: Plan, batch: Batch, held: Sequence[StationFrames], detector: Detector = likeliest, place: Place | None = None
) -> Steps[Solution]:
    """The root. One that has been sent every station's samples gives a `place` with no children."""
    node, model = _Node(plan, place or plan.place, held), plan.model
    own = {station.name for station in held}
    to_tolerance = plan.settings.tolerance is not None
    pool = Pool.of(plan, batch.frames, (yield from node.send_estimates()))
    known = model.pilot_energy
    decoding, running = None, np.arange(len(batch.frames))
    for number in node.rounds():
        last = number == plan.settings.rounds
        channel, leverage = pool.smooth(plan.sparse_prior if last else None)
        parts = pool.by_station(channel).items()
        matched = yield from node.match(
            [StationChannel(name, node.ledger.write_channel(name, part, exact=name in own)) for name, part in parts]
        )
        reception = _detect(node, detector, pool, matched, leverage / known, soft=last or to_tolerance)
        yield from node.adopt(announce(model, reception.labels, reception.phases), matched.shape)
        before, pool = pool, Pool.of(plan, batch.frames, (yield from node.send_estimates()), pool)
        known = model.pilot_energy + matched.shape[-1]

        errors, sizes = energy(pool.estimate - before.estimate), energy(pool.estimate)
        decoding = _update(decoding, reception.decoding, running)
        if len(running) < len(batch.frames):
            # Frames that have met the tolerance stay as they were, however long the others run.
            pool = _update(before, pool, running)
        mask = yield Report(number, errors[running, None], sizes[running, None], checkpoint=to_tolerance)
        if mask is not None and len(running := running[mask]) == 0:
            break

    imaging = None
    if plan.spectra is not None:
        fit = image_fit(pool, known)
        metric = None
        if plan.settings.method in BASELINES and plan.settings.average == 1 and node.has_data:
            # The baselines solve the paper's equation exactly, so that the other methods can be held against them.
            metric = held[0].correlate(node.ledger.symbols)[1][:, : model.subcarriers] / known
        imaging = describe_image(pool, fit, known, fit.coefficients(metric))
    return conclude(pool, batch, decoding, imaging)


def _detect(node: _Node, detector: Detector, pool: Pool, matched: Array, pull: Array, soft: bool) -> Reception:
    """`pull` is how much one symbol's own noise has moved the channel that it is matched with."""
    gram, previous = node.ledger.gram(node.plan.model.names), node.ledger.symbols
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
    return receive(node.plan.model, detector, gram * trust, matched * trust, soft)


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
