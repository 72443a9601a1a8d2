"""The Wi-Fi receive chain.

At each station, as `search` lists its bursts:

1. `sync.find_starts` detects and times each packet.
2. `cfo.estimate_cfo` estimates its carrier frequency offset (CFO), and `preamble` its channel and noise.

The orchestrator matches the stations' bursts. Then, first for the headers and again for the data that they announce:

3. At each station, `demodulation.demodulate` takes the FFT, tracks the phase, and forms Z and G, which go up the tree.
4. At the root, `combining.combine` does maximum-ratio combining (MRC) over the stations that heard the same packet.
5. `headers.read_headers` reads L-SIG and HT-SIG. `root.decode_psdu` equalises, demaps and decodes the data.
6. `mpdu.split` keeps the MAC frames (MPDUs) whose frame check sequence (FCS) is good.

The user's packets then come down the tree, and `data_aided` estimates the channels from the whole of each.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dsisd.protocol import tree
from dsisd.protocol.messages import Payloads, StatisticsRequest
from dsisd.protocol.program import Plan, Steps
from dsisd.protocol.solution import Decoded
from dsisd.streams.samples import portions
from dsisd.streams.search import Timeline
from dsisd.waveforms.decoding import CodedBatch, Decoder
from dsisd.waveforms.wifi.config import Wifi
from dsisd.waveforms.wifi.packets import REPEAT, from_arrays, to_arrays
from dsisd.waveforms.wifi.receiver import PacketReceiver, used_key
from dsisd.waveforms.wifi.root import Announced, BurstOutcomes
from dsisd.waveforms.wifi.search import PacketSearch
from dsisd.waveforms.wifi.selection import Selection
from dsisd.waveforms.wifi.statistics import MOST_SYMBOLS

NO_MORE = StatisticsRequest(np.zeros(0, np.int64), {})


class PacketDecoder(Decoder[PacketReceiver]):
    def __init__(self, wifi: Wifi, plan: Plan, search: PacketSearch | None) -> None:
        super().__init__(plan)
        self._wifi, self._search = wifi, search

    def receiver(self, batch: CodedBatch) -> PacketReceiver:
        assert self._search is not None
        return PacketReceiver(self.place.name, batch, self._search.preambles, self.settings.bits)

    def decode(self, receiver: PacketReceiver | None, batch: CodedBatch) -> Steps[Decoded | None]:
        entries = yield from self.gather(receiver.headers() if receiver else None)
        if not self.is_root:
            while len((request := (yield from tree.broadcast(self.place, StatisticsRequest, None))).rows):
                yield from self.gather(receiver.data(request) if receiver else None)
            return None
        outcomes = BurstOutcomes(len(batch.numbers), len(entries), self._wifi.kept_senders)
        rounds = _rounds(outcomes.read_headers(entries))
        requests = [*map(_request, rounds), NO_MORE]
        yield from tree.broadcast(self.place, StatisticsRequest, requests[0])
        for announced, request, following in zip(rounds, requests, requests[1:], strict=False):
            entries = yield from self.gather(receiver.data(request) if receiver else None)
            # The next request goes out first, so that the stations work while the root decodes.
            yield from tree.broadcast(self.place, StatisticsRequest, following)
            outcomes.read_data(entries, announced)
        assert batch.timeline is not None
        return self._selected(outcomes, batch.timeline)

    def payloads(self, decoded: Decoded) -> Payloads:
        sensed, used = decoded.arrays["sensed"], decoded.arrays["used"]
        packets = [packet for packet, is_sensed in zip(from_arrays(decoded.arrays), sensed, strict=True) if is_sensed]
        columns = zip(self.model.names, decoded.arrays["columns"], strict=True)
        return Payloads(decoded.rows, to_arrays(packets) | {used_key(name): used[sensed, at] for name, at in columns})

    def _selected(self, outcomes: BurstOutcomes, timeline: Timeline) -> Decoded:
        """The batch's packets, less the repeats, with these arrays besides those of `to_arrays`.

        columns  (stations of the plan): each one's index among the scenario's
        used     (packets, stations of the scenario): whose Z was added up
        levels   (packets, stations of the scenario, 2): the signal's power in a sample, and its SNR
        sensed   (packets): whether it becomes a frame
        """
        selection, columns = Selection(timeline), np.array([timeline.stations.index(name) for name in self.model.names])
        found, failures = outcomes.finish()
        kept = [(packet, used) for packet, used in found if not selection.is_repeat(packet, columns[used].tolist())]
        user, interval = self._wifi.user_address, self._wifi.sense_interval(self.model)
        sensed = np.array([selection.becomes_frame(packet, user, interval) for packet, _ in kept], bool)
        bursts, shape = np.array([packet.burst for packet, _ in kept], np.int64), (len(kept), len(timeline.stations))
        used, levels = np.zeros(shape, bool), np.zeros((*shape, 2), np.float32)
        used[:, columns] = np.reshape([own for _, own in kept], (len(kept), len(columns)))
        levels[:, columns] = outcomes.levels[bursts]
        arrays = to_arrays([packet for packet, _ in kept])
        arrays |= {"columns": columns, "used": used, "levels": levels, "sensed": sensed}
        failures += [REPEAT] * (len(found) - len(kept))
        return Decoded(bursts[sensed], arrays, failures=tuple(failures), state=selection.state)


def _request(announced: Sequence[Announced]) -> StatisticsRequest:
    spans = np.array([(form.data_start, form.period, form.symbols) for _, form, _ in announced])
    arrays = {"spans": spans} | ({"ht": np.array(True)} if announced[0].form.ht else {})
    return StatisticsRequest(np.array([each.burst for each in announced]), arrays)


def _rounds(announced: Sequence[Announced]) -> list[list[Announced]]:
    """Group the packets into requests. Each is all legacy or all HT, has a burst once at most, and fits a message."""
    kinds, seen = defaultdict[tuple[bool, int], list[Announced]](list), defaultdict[int, int](int)
    for each in announced:
        kinds[each.form.ht, seen[each.burst]].append(each)
        seen[each.burst] += 1
    return [
        alike[chosen]
        for alike in kinds.values()
        for chosen in portions(np.array([each.form.symbols for each in alike]), MOST_SYMBOLS)
    ]
