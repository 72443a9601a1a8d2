"""`--output nr`: users share a slot, through fresh fading in each, or with the sensed one standing in a scene."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from dsisd.arrays import Array, squared
from dsisd.errors import InputError, LimitError
from dsisd.geometry import LIGHT_SPEED
from dsisd.model import Model, Nr, NrUser, Station
from dsisd.recording import Recording
from dsisd.simulation.draws import Stream, complex_normal, generator
from dsisd.simulation.fading import Fading
from dsisd.simulation.frames import MOST_BYTES, Link, Simulation
from dsisd.simulation.layout import build_model
from dsisd.simulation.setup import Setup
from dsisd.waveforms.nr.ofdm import modulate, slot_lengths
from dsisd.waveforms.nr.tables import SYMBOLS, TONES
from dsisd.waveforms.nr.uplink import Uplink

CARRIER_HZ, ANTENNAS = 3.5e9, 4  # where the scenario gives none
TWO_USERS = Nr(30, 6, 1, (NrUser(1, (0, 1), 13), NrUser(2, (2, 3), 13)))
# 80 MHz for the sake of range, and two symbols for that of the files' size.
IN_A_SCENE = Nr(60, 107, 1, (NrUser(1, (0, 1), 5),), slot_step=96, mapping_type="B", symbols=2, carrier_hz=2.6e9)


@dataclass(frozen=True, eq=False)
class SlotStage:
    """Of the setup, the noise, frames, seed and antennas count, and with an image its scene and faults too."""

    setup: Setup
    model: Model
    fading: Fading = field(default_factory=Fading)

    @classmethod
    def of(cls, setup: Setup, nr: Nr, fading: Fading, in_scene: bool) -> "SlotStage":
        model = Model(tuple(Station(f"bs{index + 1}") for index in range(setup.stations)), nr=nr)
        if in_scene:
            if nr.carrier_hz is None or len(nr.sensed) > 1:
                raise InputError("--scene: expected nr.carrier_hz, and one user or an nr.sensed_rnti, found none")
            signal = {"user_antennas": model.user_antennas, "frequency_hz": nr.carrier_hz, "interval_s": nr.interval}
            model = build_model(setup := replace(setup, output="channels", **signal))  # type: ignore[arg-type]
        return cls(setup, replace(model, nr=nr, frequencies=nr.frequencies, frame_interval=nr.interval), fading)

    @cached_property
    def uplink(self) -> Uplink:
        assert self.model.nr is not None
        return Uplink(self.model.nr)

    def __getstate__(self) -> dict[str, object]:
        return {key: vars(self)[key] for key in ("setup", "model", "fading")}

    @cached_property
    def _scene(self) -> Link | None:
        return None if self.model.grid is None else Link(self.setup, self.model, np.asarray(self.model.frequencies))

    def channels(self, number: int) -> tuple[list[Array], Array, dict[str, Array]]:
        """Each station's (symbols, subcarriers, layers, antennas) and its noise power, and the scene's truth."""
        setup, nr, uplink = self.setup, self.uplink.nr, self.uplink
        cycles = (
            np.arange(nr.symbols) * 0.01 / (nr.slots_in_frame * SYMBOLS) * (nr.carrier_hz or CARRIER_HZ) / LIGHT_SPEED
        )
        tones = (nr.first_bin + np.arange(uplink.subcarriers)) * 1e3 * nr.subcarrier_spacing_khz
        channels, level, truth = [], 1.0, dict[str, Array]()
        for station, count in enumerate(setup.antenna_counts):
            random = np.random.default_rng([setup.seed, Stream.FADING, number, station])
            users = enumerate(uplink.sizes)
            parts = [
                self.fading.channel(random, (station, n), (each.layers, count), cycles, tones) for n, each in users
            ]
            channels.append(np.concatenate(parts, axis=2))
        if self._scene is not None:
            coarse, truth = self._scene.channels(range(number, number + 1))
            fine = np.repeat(coarse[0], TONES, axis=0)
            if nr.resource_blocks > 1:
                fine = CubicSpline(tones.reshape(-1, TONES).mean(axis=1), coarse[0])(tones)
            level = float(squared(coarse).mean()) * self.model.user_antennas or 1.0
            for channel, rows in zip(channels, self._scene.rows, strict=True):
                channel *= level**0.5
                channel[:, :, uplink.layers[nr.sensed[0]]] = fine[:, rows].swapaxes(1, 2)
        extra_db = np.pad(setup.extra_noise_db, (0, setup.stations - len(setup.extra_noise_db)))
        return channels, level * 10 ** ((extra_db - setup.snr_db) / 10), truth

    def slot(self, number: int) -> tuple[list[Array], dict[str, Array]]:
        """Each station's frame, and the slot's truth."""
        setup, nr, uplink = self.setup, self.uplink.nr, self.uplink
        longest, random = max(uplink.block_bytes), generator(setup.seed, Stream.SYMBOLS, number)
        blocks = np.array([[*random.bytes(size).ljust(longest, b"\0")] for size in uplink.block_bytes], np.uint8)
        sent, (channels, noises, truth) = uplink.transmit(nr.slot_of(number), blocks), self.channels(number)
        frames = [self._as_held(number, (sent[:, :, None] @ channel)[:, :, 0]) for channel in channels]
        noise = complex_normal(
            setup.seed, Stream.NOISE, range(number, number + 1), (sum(each.size for each in frames),)
        )
        ends = np.cumsum([each.size for each in frames])
        for frame, own, power in zip(frames, np.split(noise[0], ends[:-1]), noises, strict=True):
            frame += own.reshape(frame.shape) * np.float32(power**0.5)
        return frames, truth | {"transport_blocks": blocks[None], "noise_power": noises[None]}

    def _as_held(self, number: int, grid: Array) -> Array:
        nr = self.uplink.nr
        if nr.fft is not None:
            samples = modulate(nr, nr.slot_of(number), grid)
            return np.pad(samples, [(0, 0), (0, max(slot_lengths(nr)) - samples.shape[1])])
        below = TONES * nr.held_blocks // 2 + nr.first_bin
        rows = below, TONES * nr.held_blocks - below - grid.shape[1]
        return np.pad(grid.transpose(1, 2, 0), [rows, (0, 0), (0, 0)])

    @property
    def slot_bytes(self) -> int:
        nr = self.uplink.nr
        values = TONES * nr.held_blocks * nr.symbols if nr.fft is None else max(slot_lengths(nr))
        return 8 * values * sum(self.setup.antenna_counts)

    def simulate(self, numbers: range | None = None) -> Simulation:
        numbers = range(self.setup.frames) if numbers is None else numbers
        if (size := 2 * len(numbers) * self.slot_bytes) > MOST_BYTES:
            raise LimitError(
                f"--frames: the limit is {MOST_BYTES / 2**30:g} GiB at a time, found {size / 2**30:,.1f} GiB"
            )
        slots, truths = zip(*map(self.slot, numbers), strict=True)
        recordings = {}
        for station, (name, frames) in enumerate(zip(self.model.names, zip(*slots, strict=True), strict=True)):
            held = Recording() if self._scene is None else self._scene.recording(station, np.zeros(0))
            recordings[name] = replace(held, samples=np.array(frames), channels=None)
        truth = {key: np.concatenate([each[key] for each in truths]) for key in truths[0]}
        first = replace(self.uplink.nr, first_slot=self.uplink.nr.slot_of(numbers.start))
        return Simulation(replace(self.model, nr=first), recordings, truth)


def fading_stage(model: Model, setup: Setup, fading: Fading) -> SlotStage:
    """For a scenario's own stations and [nr], whatever else it has."""
    stations = tuple(map(Station, model.names))
    return SlotStage(setup, Model(stations, frequencies=model.frequencies, nr=model.nr), fading)
