"""What a run does with decoded packets: it drops repeats, counts the rest, and picks those that become frames."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dsisd.model import Model
from dsisd.streams.matching import Burst
from dsisd.waveforms.packets import Timed
from dsisd.waveforms.wifi.mpdu import sender_of
from dsisd.waveforms.wifi.packets import Packets, Psdu
from dsisd.waveforms.wifi.standard import RATE

REMEMBERED = 64
REPEAT = "heard apart"


@dataclass
class PacketLog:
    """Holds only what JSON can."""

    others: dict[str, int] = field(default_factory=dict)  # the bursts that gave no packet, by kind
    senders: dict[str, int] = field(default_factory=dict)  # the first few, and their packets
    sensed_at: float = -1e9
    recent: list[list[float]] = field(default_factory=list)  # each packet's checksum, time and stations

    def add(
        self,
        model: Model,
        decoded: Packets,
        served: Sequence[str],
        bursts: Sequence[Burst],
        frame: int,
        groups: Mapping[str, int],
    ) -> list[Timed]:
        """`served` are the stations that `decoded` has columns for, and `frame` is the next frame's number."""
        assert model.wifi is not None
        kept, others, columns = [], Counter(self.others) + Counter(decoded.others), list(map(model.names.index, served))
        shape, related = (len(decoded.bursts), len(model.names)), [groups[name] for name in model.names]
        heard, levels = np.zeros(shape, bool), np.zeros((*shape, 2), np.float32)
        heard[:, columns], levels[:, columns] = decoded.heard, decoded.levels
        for packet in replace(decoded, heard=heard, levels=levels):
            (frames, whole), time_s = packet.frames, bursts[packet.burst].time / RATE
            sender = sender_of(frames[0][1])
            if len(related) > 1 and self._repeats(packet, sender, time_s, related):
                others[REPEAT] += 1
                continue
            if sender and (sender in self.senders or len(self.senders) < REMEMBERED):
                self.senders[sender] = self.senders.get(sender, 0) + len(frames)
            due = time_s > self.sensed_at and time_s >= self.sensed_at + model.wifi.sense_interval
            sensed = bool(whole and due and sender and sender == model.wifi.user_address)
            kept.append(Timed(packet, time_s, frame if sensed else -1))
            frame, self.sensed_at = frame + sensed, time_s if sensed else self.sensed_at
        self.others = dict(others)
        return kept

    def _repeats(self, packet: Psdu, sender: str, time_s: float, groups: Sequence[int]) -> bool:
        """Other stations gave the same bytes, scrambled alike, and nothing shows that they were sent twice.

        Clocks can be wrong for a while after a gap. So they decide only for bytes that recur, as acknowledgements do.
        """
        checksum, stations = zlib.crc32(packet.body[:-4], packet.state), np.flatnonzero(packet.heard).tolist()
        alike = [(then, others) for known, then, *others in self.recent if known == checksum]
        hearings = [*stations, *(station for _, others in alike for station in others)]
        recurs = not sender or len(set(hearings)) < len(hearings)
        for then, others in alike:
            if not set(stations) & set(others):
                related = {groups[int(other)] for other in others} & {groups[station] for station in stations}
                if not (related and recurs) or abs(time_s - then) < packet.form.duration / RATE:
                    return True
        self.recent = [*self.recent[1 - REMEMBERED :], [checksum, time_s, *stations]]
        return False
