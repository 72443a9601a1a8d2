"""The root's work on a batch: from the stations' Z and G to packets, or to the reason why a burst gave none."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.equaliser import equalise_one
from dsisd.protocol.messages import StationStatistics
from dsisd.waveforms.wifi import coding, headers
from dsisd.waveforms.wifi.combining import MrcOutput, combine
from dsisd.waveforms.wifi.mpdu import sender_of
from dsisd.waveforms.wifi.packets import BAD_FCS, CUT_AGGREGATE, NO_HEADER, OTHER_SENDER, TOO_WEAK, Psdu
from dsisd.waveforms.wifi.standard import LEGACY, PpduFormat
from dsisd.waveforms.wifi.statistics import read_outputs

FAINTEST = 0.1  # the SNR under which a station that looked for a packet has found only noise


class Announced(NamedTuple):
    """A packet whose headers were read, and the stations that heard them."""

    burst: int
    form: PpduFormat
    stations: tuple[int, ...]


class BurstOutcomes:
    def __init__(self, bursts: int, stations: int, kept_senders: Sequence[str]) -> None:
        self.levels, self._senders = np.zeros((bursts, stations, 2), np.float32), kept_senders
        self._packets: dict[tuple[int, bytes], tuple[Psdu, Array]] = {}  # each with the stations whose Z was used
        self._failures = dict.fromkeys(range(bursts), NO_HEADER)

    def read_headers(self, entries: Sequence[StationStatistics]) -> list[Announced]:
        """Returns the packets whose data are worth asking for."""
        outputs = _by_burst(entries, dict.fromkeys(self._failures, headers.SYMBOLS), len(LEGACY.data))
        for station, entry in enumerate(entries):
            if entry.rows.size:
                self.levels[entry.rows, station] = entry.levels
        groups = [(burst, group) for burst in sorted(outputs) for group in combine(outputs[burst])]
        forms = _formats([group for _, group in groups])
        # One station may have the header clean where another has it under a collision.
        again = [
            (index, part)
            for index, (burst, group) in enumerate(groups)
            for part in outputs[burst]
            if forms[index] == NO_HEADER and len(group.stations) > 1 and part.stations[0] in group.stations
        ]
        for (index, _), form in zip(again, _formats([part for _, part in again]), strict=True):
            forms[index] = form if forms[index] == NO_HEADER else forms[index]
        together: dict[tuple[int, PpduFormat], MrcOutput] = {}
        for (burst, group), form in zip(groups, forms, strict=True):
            if isinstance(form, PpduFormat):
                together[burst, form] = together[burst, form] + group if (burst, form) in together else group
            if self._failures[burst] == NO_HEADER:
                self._failures[burst] = form if isinstance(form, str) else TOO_WEAK
        return [Announced(*key, group.stations) for key, group in together.items() if group.can_carry(key[1])]

    def read_data(self, entries: Sequence[StationStatistics], announced: Sequence[Announced]) -> None:
        symbols = {burst: form.symbols for burst, form, _ in announced}
        outputs = _by_burst(entries, symbols, len(announced[0].form.rate.tones.data))
        for burst, form, stations in announced:
            self._decode(burst, form, [part for part in outputs[burst] if part.stations[0] in stations])

    def finish(self) -> tuple[list[tuple[Psdu, Array]], list[str]]:
        """The packets in order, each with the stations whose Z was used, and what each of the other bursts was."""
        found = sorted(self._packets.values(), key=lambda pair: pair[0].burst)
        failures = self._failures | {packet.burst: "" for packet, _ in found}
        failures |= {packet.burst: CUT_AGGREGATE for packet, _ in found if not packet.mpdus[1]}
        return found, [kind for kind in failures.values() if kind]

    def _decode(self, burst: int, form: PpduFormat, parts: list[MrcOutput]) -> None:
        """Decode the combined output. If that fails, try each station alone, since another may hold a collision."""
        self._failures[burst] = OTHER_SENDER if self._failures[burst] == OTHER_SENDER else BAD_FCS
        for group in combine(parts):
            alone = [part for part in parts if len(group.stations) > 1 and part.stations[0] in group.stations]
            tries = []
            for output in (group, *(part for part in alone if part.can_carry(form))):
                tries.append((packet := Psdu(burst, form, *decode_psdu(form, output)), output))
                if packet.mpdus[1]:
                    break
            packet, output = max(tries, key=lambda pair: len(pair[0].mpdus[0]))
            if packet.mpdus[0]:
                self._keep(packet, output.stations)

    def _keep(self, packet: Psdu, stations: Sequence[int]) -> None:
        if self._senders and not any(sender_of(mpdu) in self._senders for _, mpdu in packet.mpdus[0]):
            self._failures[packet.burst] = OTHER_SENDER
            return
        snrs = self.levels[packet.burst, :, 1].tolist()
        _, used = self._packets.setdefault((packet.burst, packet.body), (packet, np.zeros(len(snrs), bool)))
        for station in stations:
            used[station] |= snrs[station] >= min(FAINTEST, max(snrs[each] for each in stations))


def decode_psdu(form: PpduFormat, output: MrcOutput) -> tuple[int, bytes]:
    """The scrambler's state and the likeliest bytes, whose frame check sequence (FCS) is still to be checked."""
    llrs = coding.demap(form.rate, *equalise_one(output.gains, output.matched))
    return coding.descrambled(form, coding.viterbi(llrs, np.zeros(1, int), np.array([form.bits])))


def _by_burst(
    entries: Sequence[StationStatistics], symbols: Mapping[int, int], tones: int
) -> dict[int, list[MrcOutput]]:
    outputs = defaultdict[int, list[MrcOutput]](list)
    for station, entry in enumerate(entries):
        for burst, part in read_outputs(entry, station, symbols, tones).items():
            outputs[burst].append(part)
    return outputs


def _formats(outputs: Sequence[MrcOutput]) -> list[PpduFormat | str]:
    return headers.read_headers(np.array([each.matched for each in outputs]))
