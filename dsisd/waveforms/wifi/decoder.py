"""Decoding Wi-Fi together. Headers go up the tree, and the root asks for the data that they announce."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.methods.common.node import Node
from dsisd.protocol import tree
from dsisd.protocol.messages import Ask, Outputs, PacketOutputs
from dsisd.protocol.program import Place, ProtocolError, Steps
from dsisd.streams.samples import portions
from dsisd.waveforms.wifi import headers
from dsisd.waveforms.wifi.combining import MrcOutput, decode, pooled
from dsisd.waveforms.wifi.mpdu import sender_of, split
from dsisd.waveforms.wifi.packets import CUT_AGGREGATE, NO_HEADER, OTHER_SENDER, TOO_WEAK, WRONG_CHECK, Packets, Psdu
from dsisd.waveforms.wifi.receiver import StationReceiver
from dsisd.waveforms.wifi.standard import HT, LEGACY, PpduFormat
from dsisd.waveforms.wifi.statistics import MOST_SYMBOLS, read_outputs

FAINTEST = 0.1  # the SNR under which a station that looked for a packet has found only noise


class Wanted(NamedTuple):
    burst: int
    form: PpduFormat
    stations: tuple[int, ...]


def relay_packets(place: Place, hearing: StationReceiver) -> Steps[None]:
    yield from tree.gather(place, Outputs, [hearing.headers()])
    while (ask := (yield from tree.broadcast(place, Ask, None))).spans.size:
        yield from tree.gather(place, Outputs, [hearing.data(ask)])


class Root:
    """`hearing` is None at fusion."""

    def __init__(self, node: Node, hearing: StationReceiver | None, bursts: int) -> None:
        assert node.model.wifi is not None
        self._place, self._names, self._senders = node.place, node.model.names, node.model.wifi.kept_senders
        self._hearing, self._bursts = hearing, bursts
        self._levels = np.zeros((bursts, len(self._names), 2), np.float32)
        self._packets: dict[tuple[int, bytes], Psdu] = {}
        self._others: dict[int, str] = {}  # by burst

    def program(self) -> Steps[Packets]:
        entries, _ = yield from tree.gather(self._place, Outputs, [self._hearing.headers()] if self._hearing else [])
        heard = self._read(entries, dict.fromkeys(range(self._bursts), headers.SYMBOLS), len(LEGACY.data))
        for entry in entries:
            if entry.bursts.size:
                self._levels[entry.bursts, self._names.index(entry.station)] = entry.levels
        rounds = _rounds(self._read_headers(heard))
        asks = [*map(_ask, rounds), Ask(np.zeros((0, 4), np.int64))]
        yield from tree.broadcast(self._place, Ask, asks[0])
        for wanted, ask, following in zip(rounds, asks, asks[1:], strict=False):
            own = [self._hearing.data(ask)] if self._hearing else []
            entries, _ = yield from tree.gather(self._place, Outputs, own)
            yield from tree.broadcast(self._place, Ask, following)  # so that the stations work while this decodes
            symbols = {burst: form.symbols for burst, form, _ in wanted}
            heard = self._read(entries, symbols, len((HT if ask.ht else LEGACY).data))
            for burst, form, stations in wanted:
                self._decode(burst, form, [part for part in heard[burst] if part.stations[0] in stations])
        packets = sorted(self._packets.values(), key=lambda packet: packet.burst)
        others = self._others | dict.fromkeys((packet.burst for packet in packets), "")
        others |= {packet.burst: CUT_AGGREGATE for packet in packets if packet.form.aggregated and not packet.frames[1]}
        return Packets.of(packets, len(self._names), [kind for kind in others.values() if kind])

    def _read(
        self, entries: Sequence[PacketOutputs], symbols: Mapping[int, int], tones: int
    ) -> dict[int, list[MrcOutput]]:
        """In the stations' order, so that sums are the same on any graph."""
        named, heard = {entry.station: entry for entry in entries}, defaultdict[int, list[MrcOutput]](list)
        if named.keys() != set(self._names):
            raise ProtocolError(f"expected outputs from {', '.join(self._names)}, found them from {', '.join(named)}")
        for station, name in enumerate(self._names):
            for burst, part in read_outputs(named[name], station, symbols, tones).items():
                heard[burst].append(part)
        return heard

    def _read_headers(self, heard: Mapping[int, list[MrcOutput]]) -> list[Wanted]:
        groups = [(burst, group) for burst in sorted(heard) for group in pooled(heard[burst])]
        forms = _forms([group for _, group in groups])
        # One station may have the header clean where another has it under a collision.
        again = [
            (index, part)
            for index, (burst, group) in enumerate(groups)
            for part in heard[burst]
            if forms[index] == NO_HEADER and len(group.stations) > 1 and part.stations[0] in group.stations
        ]
        for (index, _), form in zip(again, _forms([part for _, part in again]), strict=True):
            forms[index] = form if forms[index] == NO_HEADER else forms[index]
        self._others = dict.fromkeys(range(self._bursts), NO_HEADER)
        together: dict[tuple[int, PpduFormat], MrcOutput] = {}
        for (burst, group), form in zip(groups, forms, strict=True):
            if isinstance(form, PpduFormat):
                together[burst, form] = together[burst, form] + group if (burst, form) in together else group
            if self._others[burst] == NO_HEADER:
                self._others[burst] = form if isinstance(form, str) else TOO_WEAK
        return [
            Wanted(burst, form, group.stations) for (burst, form), group in together.items() if group.can_carry(form)
        ]

    def _decode(self, burst: int, form: PpduFormat, parts: list[MrcOutput]) -> None:
        self._others[burst] = OTHER_SENDER if self._others[burst] == OTHER_SENDER else WRONG_CHECK
        for group in pooled(parts):
            alone = [part for part in parts if len(group.stations) > 1 and part.stations[0] in group.stations]
            best: tuple[int, int, bytes, MrcOutput] | None = None
            for tried in (group, *(part for part in alone if part.can_carry(form))):
                state, body = decode(form, tried)
                frames, whole = split(body, form.aggregated)
                if len(frames) > (best[0] if best else 0):
                    best = len(frames), state, body, tried
                if whole:
                    break
            if best is not None:
                self._keep(burst, form, *best[1:])

    def _keep(self, burst: int, form: PpduFormat, state: int, body: bytes, used: MrcOutput) -> None:
        if self._senders and not any(sender_of(frame) in self._senders for _, frame in split(body, form.aggregated)[0]):
            self._others[burst] = OTHER_SENDER
            return
        packet = Psdu(burst, form, state, body, np.zeros(len(self._names), bool), self._levels[burst])
        heard, snrs = self._packets.setdefault((burst, body), packet).heard, packet.levels[:, 1].tolist()
        for station in used.stations:
            heard[station] |= snrs[station] >= min(FAINTEST, max(snrs[each] for each in used.stations))


def _ask(wanted: Sequence[Wanted]) -> Ask:
    spans = [(burst, form.data_start, form.period, form.symbols) for burst, form, _ in wanted]
    return Ask(np.array(spans), wanted[0].form.ht)


def _forms(parts: Sequence[MrcOutput]) -> list[PpduFormat | str]:
    return headers.read_headers(np.array([part.matched for part in parts]))


def _rounds(wanted: Sequence[Wanted]) -> list[list[Wanted]]:
    """Each is of one format, has a burst once at most, and is small enough for one message."""
    kinds, seen = defaultdict[tuple[bool, int], list[Wanted]](list), defaultdict[int, int](int)
    for each in wanted:
        kinds[each.form.ht, seen[each.burst]].append(each)
        seen[each.burst] += 1
    return [
        alike[chosen]
        for alike in kinds.values()
        for chosen in portions(np.array([each.form.symbols for each in alike]), MOST_SYMBOLS)
    ]
