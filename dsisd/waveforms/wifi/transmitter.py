"""`--output wifi`: the user sends a packet for each frame, and each station records only the air round it."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.errors import InputError, LimitError
from dsisd.model import Model
from dsisd.recording import Recording
from dsisd.simulation.draws import Stream, complex_normal, generator
from dsisd.simulation.frames import MOST_BYTES, Link, Simulation
from dsisd.simulation.room import frame_times
from dsisd.simulation.setup import Setup
from dsisd.streams.samples import RecordedStream
from dsisd.waveforms.wifi.ppdu import make_ppdu
from dsisd.waveforms.wifi.radio import Radio, data_frame
from dsisd.waveforms.wifi.standard import FFT, HT, HT_RATES, LEGACY, LEGACY_RATES, RATE, PpduFormat

RATES = (LEGACY_RATES[2], LEGACY_RATES[4], HT_RATES[1], HT_RATES[3])
PAYLOAD_BYTES = (60, 200)
ROUND_PACKET = 200  # samples that a trigger keeps on either side
EARLY_S = (1e-3, 0.05)  # by which stations start before the first packet
PEAK = 0.9  # of full scale
_BINS = np.append(LEGACY.bins, np.setdiff1d(HT.bins, LEGACY.bins))  # a frame's tones come first


class WifiLink(Link):
    def __init__(self, setup: Setup, model: Model) -> None:
        assert model.wifi is not None and model.wifi.carrier_hz is not None
        carrier = model.wifi.carrier_hz
        super().__init__(setup, model, carrier + _BINS * RATE / FFT)
        self._sender = model.wifi.user_address
        drawn = generator(setup.seed, Stream.RADIOS).random((setup.stations, 2))
        self.radios = [
            Radio(carrier, setup.clock_ppm * (2 * ppm - 1), np.interp(early, (0, 1), EARLY_S)) for ppm, early in drawn
        ]

    def stretches(self, number: int) -> tuple[list[tuple[int, Array]], dict[str, Array]]:
        """Each station's first place and its (time, antennas) round this packet, and the frame's truth."""
        setup, numbers = self.setup, range(number, number + 1)
        random, times = generator(setup.seed, Stream.SYMBOLS, number), frame_times(setup, numbers)
        body = data_frame(self._sender, number, random.bytes(int(random.integers(*PAYLOAD_BYTES))))
        wave = make_ppdu(PpduFormat(RATES[random.integers(len(RATES))], len(body)), int(random.integers(1, 128)), body)
        channels, truth = self.channels(numbers)
        power = squared(channels).mean() * 10 ** (-setup.snr_db / 10)
        extra_db = np.pad(setup.extra_noise_db, (0, setup.stations - len(setup.extra_noise_db)))
        noise = complex_normal(
            setup.seed, Stream.NOISE, numbers, (wave.edges[-1] + 3 * ROUND_PACKET, channels.shape[2])
        )[0]
        stretches = []
        for radio, rows, extra in zip(self.radios, self.rows, extra_db, strict=True):
            place, clean = radio.receive(wave, times[0], channels[0, np.argsort(_BINS), rows, 0].T)
            samples = noise[: len(clean) + 2 * ROUND_PACKET, rows] * np.float32(np.sqrt(power * 10 ** (extra / 10)))
            samples[ROUND_PACKET:-ROUND_PACKET] += clean
            stretches.append((place - ROUND_PACKET, samples))
        sent = {"times_s": times, "packets": np.array([body.hex()]), "channels": channels[:, self.data_tones]}
        return stretches, truth | sent

    def simulate(self, first_frame: int = 0) -> Simulation:
        setup = self.setup
        if (size := 64_000 * setup.frames * sum(setup.antenna_counts)) > MOST_BYTES:
            raise LimitError(
                f"--frames: the limit is {MOST_BYTES / 2**30:g} GiB at a time, found {size / 2**30:,.1f} GiB"
            )
        frames, truths = zip(*map(self.stretches, range(first_frame, first_frame + setup.frames)), strict=True)
        scale = PEAK / max(abs(samples.view(np.float32)).max() for frame in frames for _, samples in frame)
        recordings: dict[str, Recording] = {}
        for station, (name, stretches) in enumerate(zip(self.model.names, zip(*frames, strict=True), strict=True)):
            stream = RecordedStream.of([samples * scale for _, samples in stretches], [place for place, _ in stretches])
            stream.rate, stream.carrier_hz = RATE, self.radios[0].carrier_hz
            held = self.recording(station, np.zeros(0))
            background = None if held.background is None else held.background * scale * (FFT / len(LEGACY.bins)) ** 0.5
            recordings[name] = replace(held, samples=None, background=background, stream=stream)
        truth = {key: np.concatenate([each[key] for each in truths]) for key in truths[0]}
        return Simulation(self.model, recordings, truth | {"clock_ppm": np.array([radio.ppm for radio in self.radios])})


def walking_packets(model: Model, snr_db: float, seed: int, interval_s: float) -> WifiLink:
    """Live packets in the geometry of any [wifi] scenario with an image."""
    if model.grid is None:
        raise InputError("expected a scenario with an [image] to simulate in, found none; pipe a recording instead")
    scene = "roaming" if model.user_moves else "walkers" if model.learns_background else "passing"
    counts = tuple(len(np.asarray(station.antennas)) for station in model.stations)
    sizes = {"stations": len(counts), "antennas": counts, "interval_s": interval_s}
    return WifiLink(Setup.of(output="wifi", scene=scene, snr_db=snr_db, seed=seed, **sizes), model)
