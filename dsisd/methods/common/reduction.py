"""The steps over the spanning tree from which the root learns as much as if it held every sample.

Channel estimates go up, smoothed channels come down, Z = Σ H_n^H Y_n / σ_n² goes up, and decisions come down.
`weighted` repeats them. Other methods take them once, to review their own decisions.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, diagonal, each
from dsisd.detection.distortion import thermal_share
from dsisd.methods.common.decisions import sent_symbols
from dsisd.methods.common.differential import DifferentialCodec
from dsisd.methods.common.node import Node
from dsisd.methods.common.pilot_estimates import PilotEstimates
from dsisd.methods.common.stacked import StackedChannels
from dsisd.methods.common.station import StationFrames
from dsisd.phy.codec import Signal
from dsisd.protocol import tree
from dsisd.protocol.messages import Channels, ChannelStatistics, Decisions, MatchedFilter, StationChannel
from dsisd.protocol.program import Batch, Place, Steps


class TreeReduction:
    """One node's part, for the stations whose samples it has. Only a root has `stacked` and `pilot_estimates`."""

    stacked: StackedChannels
    pilot_estimates: PilotEstimates

    def __init__(
        self, node: Node, batch: Batch, place: Place, stations: Sequence[StationFrames], precise: bool = False
    ) -> None:
        self.node, self.batch, self.place, self.stations = node, batch, place, stations
        self.is_root = place.parent is None
        self.codec = DifferentialCodec(
            node.settings.bits, batch.layout.is_real and node.detector.takes_real_parts, precise
        )
        self.routes: tree.Routes = {}
        self.own_channels: dict[str, Array] = {}  # for maps: unquantised, and in the samples' unit

    @classmethod
    def of(cls, node: Node, batch: Batch, precise: bool = False) -> "TreeReduction":
        """Make a station's reduction, or fusion's. `precise` suits a method whose traffic is mostly other messages.

        Under `--bits`, it sends the channel estimates exactly, and Z with at least 8 bits.
        """
        if batch.recording is None:
            return cls(node, batch, node.place, [], precise)
        own = StationFrames(node.place.name, node.model, batch, batch.recording, node.settings.noise_power)
        return cls(node, batch, node.place, [own], precise)

    def estimate(self, running: Array | slice = slice(None)) -> Steps[None]:
        """Gather the channel estimates at the root. They come from the pilots, and from any decisions so far.

        Only the `running` frames change in `own_channels`.
        """
        decided = self.codec.symbols
        own = [station.first_estimate() if decided is None else station.estimate(decided) for station in self.stations]
        for estimate in own if self.node.model.learns_background else ():
            channel = np.asarray(estimate.channel.values)[:, self.batch.layout.data_tones]
            channel = channel * each(estimate.levels[:, 0], channel)
            self.own_channels.setdefault(estimate.station, channel)[running] = channel[running]
        if not self.is_root:
            own = [self.codec.write_estimate(estimate) for estimate in own]
        entries, self.routes = yield from tree.gather(self.place, ChannelStatistics, own)
        entries = [self.codec.read_estimate(entry) for entry in entries]
        if self.is_root and decided is None:
            self.pilot_estimates = PilotEstimates.of(self.node, self.batch, entries)
            self.stacked = self.pilot_estimates.stacked
        elif self.is_root:
            self.stacked = StackedChannels.of(self.node, self.batch, entries, self.stacked)

    def leave_out(self) -> Steps[None]:
        """Tell the stations which frames they are left out of, for a method with no other message that could."""
        yield from self._scatter(dict.fromkeys(self.node.model.names, Signal()))

    def _scatter(self, channels: Mapping[str, Signal]) -> Steps[dict[str, StationChannel]]:
        """Send each station the root's channel for it, with the frames that it is left out of."""
        entries = None
        if self.is_root:
            left_out_of = self.pilot_estimates.left_out_of
            entries = [StationChannel(name, channel, left_out_of(name)) for name, channel in channels.items()]
        named = yield from tree.scatter(self.place, Channels, entries, self.routes)
        for station in self.stations:
            station.leave_out(named[station.name].left_out)
        return named

    def match(self, with_prior: bool = False) -> Steps[tuple[Array, Array] | None]:
        """Send the channels down and the subtree's Z up. At the root, return the G and Z to detect from."""
        codec, signals, own = self.codec, {}, {station.name for station in self.stations}
        if self.is_root:
            channel, leverage = self.stacked.smooth(with_prior)
            for name, part in self.stacked.by_station(channel).items():
                signals[name] = codec.write_channel(name, part, exact=name in own)
        for name, entry in (yield from self._scatter(signals)).items():
            codec.read_channel(name, entry.channel)
        parts = [codec.matched_filter(station) for station in self.stations]
        for child, message in (yield from tree.from_children(self.place, MatchedFilter)).items():
            parts.append(codec.read_matched(self.routes[child], message.matched))
        matched = sum(parts[1:], parts[0])
        if not self.is_root:
            yield from tree.to_parent(self.place, MatchedFilter(codec.write_matched(codec.noise, matched)))
            return None
        known = self.batch.layout.pilot_energy if codec.symbols is None else self.batch.layout.energy
        return self._debiased(matched, leverage / known)

    def adopt(self, decisions: Decisions | None, channel: Array | None = None) -> Steps[None]:
        """Broadcast the root's decisions. A station removes its drift with `channel`, or the last one it was sent."""
        decisions = yield from tree.broadcast(self.place, Decisions, decisions)
        tones = next(iter(self.codec.channels.values())).shape[1]
        self.codec.symbols = sent_symbols(self.batch.layout, decisions, tones)
        for station in self.stations:
            station.remove_drift(self.codec.channels[station.name] if channel is None else channel, self.codec.symbols)

    def _debiased(self, matched: Array, leverage: Array) -> tuple[Array, Array]:
        """Correct G and Z for the channel's error. `leverage` is how far one symbol's noise has moved the channel."""
        stacked, gram, previous = self.stacked, self.codec.gram(self.node.model.names), self.codec.symbols
        antennas, weight = sum(stacked.counts), np.ones((len(gram), 1))
        if previous is not None:
            if np.iscomplexobj(matched) and max(stacked.counts) <= gram.shape[-1] < antennas:
                weight /= thermal_share(gram, matched - linear.product(gram, previous), antennas)[:, None]
            # The leverage favours the last decision, right or wrong. Removing it gives a leave-one-out estimate.
            matched = matched - linear.product(leverage if np.iscomplexobj(matched) else leverage.real, previous)
        # The channel's own error adds to the noise.
        weight = each(weight / (1 + diagonal(leverage).sum(axis=-1) / antennas), matched)
        return gram * weight, matched * weight
