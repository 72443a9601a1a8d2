"""One station's work on a batch of Wi-Fi bursts. It reads its stream a few packets at a time."""

from collections.abc import Iterator, Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.codec import Signal
from dsisd.protocol.messages import StationStatistics, Statistic, StatisticsRequest
from dsisd.protocol.program import ProtocolError
from dsisd.streams.samples import WORKING_VALUES, Excerpt, portions
from dsisd.streams.search import EXPECTED, UNHEARD
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.wifi import headers
from dsisd.waveforms.wifi.cache import Estimates, Preambles
from dsisd.waveforms.wifi.data_aided import estimate_channel
from dsisd.waveforms.wifi.demodulation import Rows, demodulate
from dsisd.waveforms.wifi.packets import from_arrays
from dsisd.waveforms.wifi.preamble import MARGIN, Channel, Preamble, ht_channel
from dsisd.waveforms.wifi.standard import FFT, HEADER_START, HT, LEGACY, LONGEST, SHORT_PREFIX, SYMBOL
from dsisd.waveforms.wifi.statistics import MOST_SYMBOLS, normalise
from dsisd.waveforms.wifi.sync import confirm_starts

HEADERS_END = HEADER_START + SYMBOL * headers.SYMBOLS
HT_END = HEADER_START + 5 * SYMBOL


class PacketReceiver:
    def __init__(self, name: str, batch: CodedBatch, preambles: Preambles, bits: int | None) -> None:
        assert batch.stream is not None and batch.starts is not None and batch.known is not None
        self._name, self._stream, self._preambles, self._bits = name, batch.stream, preambles, bits
        self._starts, self._heard, self._ht_channels = batch.starts.copy(), batch.known != UNHEARD, Estimates()
        expected = np.flatnonzero(batch.known == EXPECTED)
        for chosen, excerpt in self._excerpts(expected, np.full(len(expected), HEADERS_END)):
            guesses = excerpt.from_stream(batch.starts[expected[chosen]])
            found, self._heard[expected[chosen]] = confirm_starts(excerpt.samples, guesses)
            self._starts[expected[chosen]] += found - guesses
        if self._heard.any():
            preambles.forget_before(self._starts[self._heard].min())

    def headers(self) -> StationStatistics:
        """Z and G of the three symbols after each L-LTF, with each packet's power and SNR at a mean antenna."""
        bursts = np.flatnonzero(self._heard)
        spans = np.tile([HEADER_START, SYMBOL, headers.SYMBOLS], (len(bursts), 1))
        return self._statistics(bursts, spans, ht=False, are_headers=True)

    def data(self, request: StatisticsRequest) -> StationStatistics:
        """Z and G of the data symbols that the root has asked for."""
        spans, heard = _checked_spans(request, len(self._heard)), self._heard[request.rows]
        return self._statistics(request.rows[heard], spans[heard], "ht" in request.arrays, are_headers=False)

    def estimate_channels(self, rows: Array, payloads: Mapping[str, Array]) -> Array:
        """Channels (packets, tones, antennas, 1). A packet that this station's Z did not go into gives zeros."""
        packets, used = from_arrays(payloads), payloads.get(used_key(self._name), np.zeros(0))
        if [packet.burst for packet in packets] != rows.tolist() or (used.shape, used.dtype) != (rows.shape, bool):
            raise ProtocolError("Payloads: expected a packet for each row")
        channels = np.zeros((len(packets), len(LEGACY.bins), self._stream.antennas, 1), np.complex64)
        durations, formats = np.array([(packet.form.duration, packet.form.ht) for packet in packets]).T
        for ht in (False, True):
            alike = np.flatnonzero(self._heard[rows] & used & (formats == ht))
            for chosen, preamble, trained in self._trained(rows[alike], durations[alike], ht):
                some = [packets[index] for index in alike[chosen]]
                channels[alike[chosen], ..., 0] = estimate_channel(preamble, trained, some)
        return np.nan_to_num(channels, posinf=0, neginf=0)

    def _statistics(self, bursts: Array, spans: Array, ht: bool, are_headers: bool) -> StationStatistics:
        parts = []
        for chosen, preamble, channel in self._trained(bursts, spans[:, 0] + spans[:, 1] * spans[:, 2], ht):
            rows = Rows.of(*spans[chosen].T)
            matched = demodulate(preamble, channel, rows, first_pilot=not (ht or are_headers)).matched
            levels = np.column_stack([preamble.power.mean(axis=1), (preamble.power / preamble.noise).mean(axis=1)])
            parts.append((*normalise(matched, channel, rows), levels))
        if not parts:
            return StationStatistics(self._name, bursts, ())
        gains, values, levels = map(np.concatenate, zip(*parts, strict=True))
        statistic = Statistic(Signal(gains), Signal.encode(values, self._bits, 1))
        return StationStatistics(self._name, bursts, (statistic,), levels if are_headers else None)

    def _trained(self, bursts: Array, lengths: Array, ht: bool) -> Iterator[tuple[slice, Preamble, Channel]]:
        """A few of these bursts at a time, with their preambles and the channel of their legacy or HT symbols."""
        for chosen, excerpt in self._excerpts(bursts, np.maximum(lengths, HT_END)):
            starts = self._starts[bursts[chosen]]
            preamble = self._preambles.at(excerpt, excerpt.from_stream(starts))
            yield chosen, preamble, self._ht_channel(preamble, starts) if ht else preamble.channel

    def _ht_channel(self, preamble: Preamble, starts: Array) -> Channel:
        def estimate(missing: Array) -> tuple[Array, Array]:
            channel = ht_channel(preamble.ht_ltf[missing], preamble.legacy_ltf[missing], preamble.noise[missing])
            return channel.values, channel.noise

        return Channel(HT, *self._ht_channels.fetch(starts, estimate))

    def _excerpts(self, bursts: Array, lengths: Array) -> Iterator[tuple[slice, Excerpt]]:
        for chosen in portions(lengths + 2 * MARGIN, WORKING_VALUES // (4 * self._stream.antennas)):
            starts = self._starts[bursts[chosen]]
            yield chosen, Excerpt.of(self._stream, starts - MARGIN, starts + lengths[chosen] + MARGIN)


def used_key(station: str) -> str:
    """The array of `Payloads` that says which packets this station's Z went into. A station knows only its own name."""
    return f"used at {station}"


def _checked_spans(request: StatisticsRequest, bursts: int) -> Array:
    """For each burst: the sample at which its data start, the samples in a symbol, and the number of symbols."""
    rows, spans = request.rows, request.arrays.get("spans", np.zeros(0))
    if rows.dtype == spans.dtype == np.int64 and rows.ndim == 1 and spans.shape == (len(rows), 3):
        least, most = [0, HEADER_START, FFT + SHORT_PREFIX, 1], [bursts - 1, LONGEST, SYMBOL, LONGEST // FFT]
        table = np.column_stack([rows, spans])
        is_small = len(rows) <= MOST_SYMBOLS and spans[:, 2].sum() <= 2 * MOST_SYMBOLS
        if is_small and ((table >= least) & (table <= most)).all():
            return spans
    raise ProtocolError("StatisticsRequest: expected the data of packets among the batch's bursts")
