"""The root drops a packet that other stations have given already, and picks those that become frames."""

import json
import zlib

from dsisd.streams.search import Timeline
from dsisd.waveforms.wifi.mpdu import sender_of
from dsisd.waveforms.wifi.packets import Psdu
from dsisd.waveforms.wifi.standard import RATE

REMEMBERED = 64


class Selection:
    """The choice among a batch's packets. `state` is stored, so that a resumed run or another root can go on."""

    def __init__(self, timeline: Timeline) -> None:
        self._times, self._groups, state = timeline.times.tolist(), timeline.clock_groups, json.loads(timeline.state)
        self._sensed_at: float = state.get("sensed_at", -1e9)
        self._recent: list[list[float]] = state.get("recent", [])  # each packet's checksum, time and stations

    @property
    def state(self) -> str:
        return json.dumps({"sensed_at": self._sensed_at, "recent": self._recent})

    def is_repeat(self, packet: Psdu, stations: list[int]) -> bool:
        """Whether other stations gave the same bytes, scrambled alike, and nothing shows that they were sent twice.

        Clocks can be wrong for a while after a gap. So they decide only for bytes that recur, as acknowledgements do.
        """
        if len(groups := self._groups) == 1:
            return False
        checksum, time_s = zlib.crc32(packet.body[:-4], packet.state), self._times[packet.burst]
        alike = [(then, others) for known, then, *others in self._recent if known == checksum]
        everyone = [*stations, *(station for _, others in alike for station in others)]
        recurs = not sender_of(packet.mpdus[0][0][1]) or len(set(everyone)) < len(everyone)
        for then, others in alike:
            if not set(stations) & set(others):
                related = {groups[int(other)] for other in others} & {groups[station] for station in stations}
                if not (related and recurs) or abs(time_s - then) < packet.form.duration / RATE:
                    return True
        self._recent = [*self._recent[1 - REMEMBERED :], [checksum, time_s, *stations]]
        return False

    def becomes_frame(self, packet: Psdu, user_address: str, interval: float) -> bool:
        """True for the user's whole packets, `interval` apart. Only a whole one can be re-encoded as a pilot."""
        (mpdus, is_whole), time_s = packet.mpdus, self._times[packet.burst]
        is_due = time_s > self._sensed_at and time_s >= self._sensed_at + interval
        if not (user_address and is_whole and is_due and sender_of(mpdus[0][1]) == user_address):
            return False
        self._sensed_at = time_s
        return True
