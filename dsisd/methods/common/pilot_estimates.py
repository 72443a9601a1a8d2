"""The root's channel estimates from the pilots, without the stations that received another transmission."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsisd.arrays import Array, each
from dsisd.diagnostics.consistency import outvoted_stations
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.methods.common.node import Node
from dsisd.methods.common.stacked import StackedChannels
from dsisd.phy.codec import Signal
from dsisd.protocol.messages import ChannelEstimate
from dsisd.protocol.program import Batch


@dataclass(frozen=True, eq=False)
class PilotEstimates:
    stacked: StackedChannels  # from the pilots, with the stations that disagree made silent
    left_out: Array  # (frames, stations)
    contested: Array  # (frames,): whether the stations that remain are no majority
    findings: list[Finding]

    @classmethod
    def of(cls, node: Node, batch: Batch, entries: Sequence[ChannelEstimate]) -> "PilotEstimates":
        stacked, names = StackedChannels.of(node, batch, entries), node.model.names
        entries = sorted(entries, key=lambda entry: names.index(entry.station))
        findings = [finding for entry in entries for finding in entry.findings]
        sketches = [entry.sketch for entry in entries if entry.sketch is not None]
        left_out, contested = np.zeros_like(stacked.heard), np.zeros(len(batch.numbers), bool)
        if len(sketches) == len(entries) > 1:
            channels = [stacked.whitened[:, :, rows] for rows in stacked.antennas.values()]
            left_out, contested = outvoted_stations(batch.layout, np.stack(sketches, axis=1), channels, stacked.heard)
        if left_out.any():
            stacked = StackedChannels.of(node, batch, list(map(_silenced, entries, left_out.T)))
            for name, frames in zip(names, left_out.T, strict=True):
                findings += _disagrees(name, batch.numbers[frames & ~contested], batch.numbers[frames & contested])
        return cls(stacked, left_out, contested, findings)

    def left_out_of(self, station: str) -> Array | None:
        frames = self.left_out[:, self.stacked.node.model.names.index(station)]
        return frames if frames.any() else None


def _silenced(entry: ChannelEstimate, frames: Array) -> ChannelEstimate:
    channel, levels = np.asarray(entry.channel.values), np.where(frames[:, None], [0, 1, 1], entry.levels)
    return replace(entry, channel=Signal(channel * each(~frames, channel)), levels=levels)


def _disagrees(station: str, outvoted: Array, contested: Array) -> list[Finding]:
    said = f"Station {station} heard another transmission than the others in {FRAMES}, and was left out there"
    advice = "Check for a dropped packet, and that all stations number their frames alike."
    return [
        *found_in(outvoted, "dropped_packet", f"{said}. {advice}", station),
        *found_in(
            contested, "dropped_packet", f"{said}, though no majority says who is right. {advice}", station, "tie"
        ),
    ]
