"""Continuous air with Wi-Fi packets in it, made as it is read, and the score of what a run decodes from it."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.settings import Settings
from dsisd.streams.samples import Extent, RecordedStream
from dsisd.waveforms.wifi.config import Wifi
from dsisd.waveforms.wifi.mpdu import SIGNATURE, crc8, split
from dsisd.waveforms.wifi.ppdu import make_ppdu
from dsisd.waveforms.wifi.radio import Radio, data_frame
from dsisd.waveforms.wifi.standard import FFT, HT, LEGACY_RATES, RATE, PpduFormat
from orchestrator.running.solve import solve_in_process

CARRIER, SENDER = 2.437e9, "02:00:00:00:00:01"
LEVEL = 0.05  # a packet's rms, of full scale


@dataclass(frozen=True)
class Sent:
    time_s: float
    form: PpduFormat
    state: int
    body: bytes
    words: tuple | None = None  # headers in place of its own
    path: int = 0  # packets with the same one have the same channel

    @property
    def frames(self):
        return [frame for _, frame in split(self.body, self.form.aggregated)[0]]


def aggregate(frames):
    body = b""
    for frame in frames:
        body += bytes(-len(body) % 4) + (len(frame) << 4).to_bytes(2, "little")
        body += bytes([crc8(len(frame) << 4, 16), SIGNATURE]) + frame
    return body


def packet(random, rate=LEGACY_RATES[2], length=100, frames=None, sender=SENDER, **form):
    """With `frames`, it is an aggregate of so many."""
    made = [data_frame(sender, 0, random.bytes(length - 36)) for _ in range(frames or 1)]
    body = aggregate(made) if frames else made[0]
    return Sent(0.0, PpduFormat(rate, len(body), aggregated=bool(frames), **form), int(random.integers(1, 128)), body)


def in_turn(random, packets, gap_s=(30e-6, 300e-6), start_s=1e-3):
    timed = []
    for each in packets:
        timed.append(replace(each, time_s=start_s))
        start_s += each.form.duration / RATE + random.uniform(*gap_s)
    return timed


def traffic(seed, count, **kind):
    random = np.random.default_rng(seed)
    return in_turn(random, [packet(random, **kind) for _ in range(count)])


def multipath(seed, antennas, spread=1.0):
    """(antennas, HT's tones) at unit power on each, from echoes that decay over `spread` samples."""
    random, delays = np.random.default_rng(seed), np.arange(8) * spread / 2
    taps = (random.normal(size=(antennas, 8, 2)) @ [1, 1j]) * np.exp(-np.arange(8) / 4)
    channel = taps @ np.exp(-2j * np.pi / FFT * np.outer(delays, HT.bins))
    return channel / np.sqrt((abs(channel) ** 2).mean(axis=1, keepdims=True))


@cache
def _noise():
    return np.random.default_rng(0).standard_normal(2 * 2_000_003, np.float32).view(np.complex64) / np.float32(2**0.5)


def hear(sent, snr_db=30.0, antennas=1, seed=0, ppm=0.0, early_s=0.0, drop=(0, 0), spread=1.0, seconds=None):
    """One station's stream. `drop` is the place at which its radio loses samples, and how many."""
    radio, (gap_at, gap) = Radio(CARRIER, ppm, early_s), drop
    edges = np.array([(each.time_s, each.time_s + each.form.duration / RATE) for each in sent]).reshape(-1, 2)
    length = round(((seconds or edges.max() + 1e-3) + early_s) * RATE) - gap
    edges = (edges + early_s) * RATE * (1 + 1e-6 * ppm) + [-2, 2]
    noise_starts = np.random.default_rng([seed, 1]).integers(len(_noise()), size=antennas)

    @lru_cache(128)
    def received(index):
        each = sent[index]
        wave = make_ppdu(each.form, each.state, each.body, each.words)
        return radio.receive(wave, each.time_s, multipath([seed, each.path], antennas, spread))

    def unbroken(start, stop):
        samples = _noise().take(np.arange(start, stop)[:, None] + noise_starts, mode="wrap") * 10 ** (-snr_db / 20)
        for index in np.flatnonzero((edges[:, 1] > start) & (edges[:, 0] < stop)).tolist():
            first, clean = received(index)
            part = clean[max(start - first, 0) : max(stop - first, 0)]
            samples[max(first - start, 0) :][: len(part)] += part
        return LEVEL * samples

    def read(start, stop):
        split_at = min(max(gap_at, start), stop)
        return np.concatenate([unbroken(start, split_at), unbroken(split_at + gap, stop + gap)])

    air = RecordedStream(read, np.zeros(1, int), np.zeros(1, int), Extent(0, 0, sample_bytes=4 * antennas, held=length))
    air.antennas, air.rate, air.carrier_hz = antennas, RATE, CARRIER
    return air


def samples_of(air):
    return air.read(0, air.extent().end)


def model_of(stations, **wifi):
    named = tuple(Station(f"bs{number + 1}") for number in range(stations))
    return Model(named, None, waveform=Wifi(CARRIER, **wifi))


def recordings_of(airs):
    streams = (RecordedStream.of([air], [0]) if isinstance(air, np.ndarray) else air for air in airs)
    return {f"bs{number + 1}": Recording(stream=air) for number, air in enumerate(streams)}


def receive(*airs, topology="star", batch=None, wifi=None, **settings):
    model = model_of(len(airs), **wifi or {})
    return solve_in_process(model, recordings_of(airs), Settings(**settings), topology, batch)


def frames_in(pcap):
    """Those that a pcap's bytes hold whole, less their radiotap headers."""
    frames, at = [], 24
    while at + 16 <= len(pcap) and (end := at + 16 + int.from_bytes(pcap[at + 8 : at + 12], "little")) <= len(pcap):
        frames.append(pcap[at + 16 + pcap[at + 18] : end])
        at = end
    return frames


def lost(result, sent):
    """How many frames were not decoded. None may be false or repeated."""
    found, frames = Counter(each.data for each in result.packets), Counter(f for each in sent for f in each.frames)
    assert not found - frames, "a packet is false or repeated"
    return (frames - found).total()
