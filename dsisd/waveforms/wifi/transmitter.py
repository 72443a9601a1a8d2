"""`--output wifi`: the user sends a packet for each frame, and each station records only the samples round it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.errors import require
from dsisd.model import Model
from dsisd.recording import Recording
from dsisd.simulation.draws import Stream, complex_normal, generator
from dsisd.simulation.layout import geometry
from dsisd.simulation.link import CodedLink
from dsisd.simulation.room import frame_times
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage
from dsisd.streams.samples import RecordedStream
from dsisd.waveforms.packets import listed_packets
from dsisd.waveforms.wifi.config import Wifi
from dsisd.waveforms.wifi.ppdu import make_ppdu
from dsisd.waveforms.wifi.radio import Radio, data_frame
from dsisd.waveforms.wifi.standard import FFT, HT, HT_RATES, LEGACY, LEGACY_RATES, RATE, PpduFormat

USER_ADDRESS = "02:00:00:00:00:01"  # locally administered, so no maker has it
CARRIER_HZ = 2.437e9  # where the scenario gives none
RATES = (LEGACY_RATES[2], LEGACY_RATES[4], HT_RATES[1], HT_RATES[3])
PAYLOAD_BYTES = (60, 200)
ROUND_PACKET = 200  # samples that a trigger keeps on either side
EARLY_S = (1e-3, 0.05)  # by which stations start before the first packet
PEAK = 0.9  # the largest sample, as a share of full scale
_BINS = np.append(LEGACY.bins, np.setdiff1d(HT.bins, LEGACY.bins))  # A frame's tones come first.
# The fields of a setup that this link does not take.
_SET_BY_PACKET = ("modulation", "symbols", "pilots", "subcarriers", "ofdm", "random_phase", "bandwidth_hz")
_SET_BY_RADIO = ("delay_s", "distortion_db", "drift_deg", "carrier_offset", "geometry")

Stretch = tuple[int, Array]  # its first sample index in a station's stream, and its (time, antennas)


class PacketLink(CodedLink):
    unit, jitter, snr_db = "packet", 0.7, 30.0
    fixed = _SET_BY_PACKET + _SET_BY_RADIO

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        wifi = stage.model.waveform
        assert isinstance(wifi, Wifi)
        require((stage.mcs or 0) < len(HT_RATES), "mcs", f"0 to {len(HT_RATES) - 1}", stage.mcs)
        self._wifi, self._rates = wifi, RATES if stage.mcs is None else (HT_RATES[stage.mcs],)
        self._carrier = wifi.carrier_hz or CARRIER_HZ
        self._sender = wifi.user_address or (*wifi.kept_senders, USER_ADDRESS)[0]
        self.radios = [
            Radio(self._carrier, self.setup.clock_ppm * (2 * ppm - 1), np.interp(early, (0, 1), EARLY_S))
            for ppm, early in generator(self.setup.seed, Stream.RADIOS).random((self.setup.stations, 2))
        ]

    @classmethod
    def presets(cls, of_scene: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in of_scene.items() if key not in cls.fixed}
        return kept | {"user_antennas": 1, "frequency_hz": CARRIER_HZ, "clock_ppm": 20.0}

    @classmethod
    def check(cls, setup: Setup) -> None:
        super().check(setup)
        require(setup.user_antennas == 1, "--user-antennas", "1 with --output wifi", setup.user_antennas)
        require(1e8 <= setup.frequency_hz <= 1e11, "--frequency", "a number from 1e+08 to 1e+11", setup.frequency_hz)
        interval = setup.interval_s
        require(interval >= 1e-3, "--interval", "0.001 or more, for packets that do not overlap", interval)

    @classmethod
    def default_stage(cls, setup: Setup, waveform: object, fading: object) -> Stage:
        model = replace(geometry(setup), frame_interval=None)
        return Stage(setup, model.with_waveform(Wifi(setup.frequency_hz, user_address=USER_ADDRESS)))

    @property
    def frame_bytes(self) -> int:
        return 64_000 * sum(self.setup.antenna_counts)

    def tone_frequencies(self) -> Array:
        return self._carrier + _BINS * RATE / FFT

    def frames(self, numbers: range) -> tuple[list[list[Stretch]], dict[str, Array]]:
        packets, truths = zip(*map(self._packet, numbers), strict=True)
        truth = {key: np.concatenate([each[key] for each in truths]) for key in truths[0]}
        return [list(stretches) for stretches in zip(*packets, strict=True)], truth

    def record(self, blocks: Iterable[list[list[Stretch]]]) -> list[Recording]:
        stations = [[stretch for block in own for stretch in block] for own in zip(*blocks, strict=True)]
        scale = PEAK / max(abs(samples.view(np.float32)).max() for own in stations for _, samples in own)
        recordings = []
        for stretches, extras in zip(stations, self.extras(), strict=True):
            stream = RecordedStream.of([samples * scale for _, samples in stretches], [start for start, _ in stretches])
            stream.rate, stream.carrier_hz = RATE, self._carrier
            gain = scale * (FFT / len(LEGACY.bins)) ** 0.5
            background = None if extras.background is None else extras.background * gain
            recordings.append(replace(extras, background=background, stream=stream))
        return recordings

    def revealed_model(self, first_frame: int) -> Model:
        return replace(super().revealed_model(first_frame), waveform=replace(self._wifi, sample_rate_hz=None))

    def fixed_truth(self) -> dict[str, Array]:
        return {"clock_ppm": np.array([radio.ppm for radio in self.radios])}

    def delivered(self, truth: Mapping[str, Array], result: Mapping[str, Array]) -> Array:
        found = [packet.data.hex() for packet in listed_packets(result, self.model.names)]
        return np.isin(truth["packets"], found)[:, None]

    def _packet(self, number: int) -> tuple[list[Stretch], dict[str, Array]]:
        """Each station's samples round this packet, and its truth."""
        setup, numbers = self.setup, range(number, number + 1)
        random, times = generator(setup.seed, Stream.SYMBOLS, number), frame_times(setup, numbers)
        body = data_frame(self._sender, number, random.bytes(int(random.integers(*PAYLOAD_BYTES))))
        form = PpduFormat(self._rates[random.integers(len(self._rates))], len(body))
        ppdu = make_ppdu(form, int(random.integers(1, 128)), body)
        channels, truth = (self._faded(number), {}) if self.stage.is_fading else self.propagation.channels(numbers)
        power = (1.0 if self.stage.is_fading else squared(channels).mean()) * 10 ** (-setup.snr_db / 10)
        shape = ppdu.edges[-1] + 3 * ROUND_PACKET, channels.shape[2]
        noise = complex_normal(setup.seed, Stream.NOISE, numbers, shape)[0]
        stretches = []
        for radio, rows, extra in zip(self.radios, self.rows, self.extra_noise_db, strict=True):
            start, clean = radio.receive(ppdu, times[0], channels[0, np.argsort(_BINS), rows, 0].T)
            samples = noise[: len(clean) + 2 * ROUND_PACKET, rows] * np.float32(np.sqrt(power * 10 ** (extra / 10)))
            samples[ROUND_PACKET:-ROUND_PACKET] += clean
            stretches.append((start - ROUND_PACKET, samples))
        sent = {"times_s": times, "packets": np.array([body.hex()]), "channels": channels[:, : len(LEGACY.bins)]}
        return stretches, truth | sent

    def _faded(self, number: int) -> Array:
        """(1, tones, all antennas, 1), at unit mean power. A packet is too short for the fading to move."""
        fading, parts = self.stage.fading, []
        assert fading is not None
        for station, count in enumerate(self.setup.antenna_counts):
            random = np.random.default_rng([self.setup.seed, Stream.FADING, number, station])
            parts.append(fading.channel(random, (station, 0), (1, count), np.zeros(1), _BINS * RATE / FFT))
        return np.concatenate(parts, axis=3).swapaxes(2, 3)
