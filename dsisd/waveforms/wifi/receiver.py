"""One station's side of a batch of Wi-Fi bursts. It reads its stream a few packets at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.model import WIFI_TONES
from dsisd.protocol.messages import Ask, PacketOutputs
from dsisd.protocol.program import ProtocolError
from dsisd.streams.samples import WORKING_VALUES, Excerpt, SampleStream, portions
from dsisd.streams.search import EXPECTED, UNHEARD
from dsisd.waveforms.wifi import headers
from dsisd.waveforms.wifi.data_aided import sound
from dsisd.waveforms.wifi.demodulation import Rows, demodulate
from dsisd.waveforms.wifi.packets import Psdu
from dsisd.waveforms.wifi.preamble import MARGIN, Preamble
from dsisd.waveforms.wifi.standard import FFT, HEADER_START, LONGEST, SHORT_PREFIX, SYMBOL
from dsisd.waveforms.wifi.statistics import MOST_SYMBOLS, as_signal, no_outputs, scaled
from dsisd.waveforms.wifi.sync import confirm_starts

HEADERS_END = HEADER_START + SYMBOL * headers.SYMBOLS
HT_END = HEADER_START + 5 * SYMBOL


class StationReceiver:
    def __init__(self, name: str, stream: SampleStream, places: Array, known: Array, bits: int | None) -> None:
        self._name, self._air, self._bits = name, stream, bits
        self._places, self._heard = places.copy(), known != UNHEARD
        self._learned: list[Array] = []  # from each burst's preamble, which serves its headers and then its data
        self._has_learned = np.zeros(len(places), bool)
        expected = np.flatnonzero(known == EXPECTED)
        for chosen, excerpt in self._excerpts(expected, np.full(len(expected), HEADERS_END)):
            guesses = excerpt.index_of(places[expected[chosen]])
            starts, self._heard[expected[chosen]] = confirm_starts(excerpt.samples, guesses)
            self._places[expected[chosen]] += starts - guesses

    def headers(self) -> PacketOutputs:
        bursts = np.flatnonzero(self._heard)
        return self._outputs(bursts, np.tile([HEADER_START, SYMBOL, headers.SYMBOLS], (len(bursts), 1)), False, 0)

    def data(self, ask: Ask) -> PacketOutputs:
        _check(ask.spans, len(self._heard))
        spans = ask.spans[self._heard[ask.spans[:, 0]]]
        return self._outputs(spans[:, 0], spans[:, 1:], ask.ht, not ask.ht)

    def channels(self, packets: Sequence[Psdu]) -> Array:
        """(packets, tones, antennas, 1), with zeros for those that it has no part in."""
        channels = np.zeros((len(packets), WIFI_TONES, self._air.antennas, 1), np.complex64)
        durations, formats = np.array([(packet.form.duration, packet.form.ht) for packet in packets]).T
        for ht in (False, True):
            bursts = np.flatnonzero(self._heard & (formats == ht))
            for chosen, preamble in self._preambles(bursts, durations[bursts]):
                channels[bursts[chosen], ..., 0] = sound(preamble, [packets[burst] for burst in bursts[chosen]])
        return np.nan_to_num(channels, posinf=0, neginf=0)

    def _outputs(self, bursts: Array, spans: Array, ht: bool, first_pilot: int) -> PacketOutputs:
        parts = []
        for chosen, preamble in self._preambles(bursts, spans[:, 0] + spans[:, 1] * spans[:, 2]):
            rows = Rows.of(*spans[chosen].T)
            levels = np.column_stack([preamble.power.mean(axis=1), (preamble.power / preamble.noise).mean(axis=1)])
            parts.append((*scaled(demodulate(preamble, rows, ht, first_pilot), rows), levels))
        if not parts:
            return no_outputs(self._name)
        gains, values, levels = map(np.concatenate, zip(*parts, strict=True))
        are_headers = not (ht or first_pilot)
        return PacketOutputs(self._name, bursts, gains, as_signal(values, self._bits), levels if are_headers else None)

    def _preambles(self, bursts: Array, lengths: Array) -> Iterator[tuple[slice, Preamble]]:
        for chosen, excerpt in self._excerpts(bursts, np.maximum(lengths, HT_END)):
            some = bursts[chosen]
            origins = excerpt.index_of(self._places[some])
            if self._has_learned[some].all():
                yield chosen, Preamble.again(excerpt.samples, origins, [each[some] for each in self._learned])
                continue
            preamble, count = Preamble.of(excerpt.samples, origins), len(self._places)
            self._learned = self._learned or [np.empty((count, *it.shape[1:]), it.dtype) for it in preamble.learned]
            for kept, new in zip(self._learned, preamble.learned, strict=True):
                kept[some] = new
            self._has_learned[some] = True
            yield chosen, preamble

    def _excerpts(self, bursts: Array, lengths: Array) -> Iterator[tuple[slice, Excerpt]]:
        for chosen in portions(lengths + 2 * MARGIN, WORKING_VALUES // (4 * self._air.antennas)):
            places = self._places[bursts[chosen]]
            yield chosen, Excerpt.of(self._air, places - MARGIN, places + lengths[chosen] + MARGIN)


def _check(spans: Array, bursts: int) -> None:
    if spans.dtype == np.int64 and spans.shape[1:] == (4,) and len(spans) <= MOST_SYMBOLS:
        least, most = [0, HEADER_START, FFT + SHORT_PREFIX, 1], [bursts - 1, LONGEST, SYMBOL, LONGEST // FFT]
        if ((spans >= least) & (spans <= most)).all() and spans[:, 3].sum() <= 2 * MOST_SYMBOLS:
            return
    raise ProtocolError("Ask.spans: expected the data of packets among the batch's bursts")
