"""`--output nr`: users share a slot, through fresh fading in each, or with the sensed one standing in a scene."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from dsisd.arrays import Array, squared
from dsisd.errors import require
from dsisd.geometry import LIGHT_SPEED
from dsisd.model import Model, Station
from dsisd.phy.matched_filter import matched_filter, packed_gram
from dsisd.simulation.draws import Stream, complex_normal, generator
from dsisd.simulation.fading import Fading
from dsisd.simulation.layout import geometry
from dsisd.simulation.link import CellLink, CodedLink
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage
from dsisd.waveforms.interface import Waveform
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.ofdm import modulate, slot_lengths, to_grid
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.nr.report import BLOCKS, PASSED
from dsisd.waveforms.nr.root.passes import Root
from dsisd.waveforms.nr.segments import clusters_of
from dsisd.waveforms.nr.simulator.cell import NrCellLink
from dsisd.waveforms.nr.statistics import Output
from dsisd.waveforms.nr.tables import SYMBOLS, TONES
from dsisd.waveforms.nr.uplink import transmit_slot

CARRIER_HZ = 3.5e9  # where the scenario gives none
TWO_USERS = Nr(30, 1, 6, (NrUser(1, (0, 1), 13), NrUser(2, (2, 3), 13)))
# 80 MHz for the sake of range, and two symbols for that of the files' size.
IN_A_SCENE = Nr(60, 1, 107, (NrUser(1, (0, 1), 5),), slot_step=96, mapping_type="B", symbols=2, carrier_hz=2.6e9)


class SlotLink(CodedLink):
    """In a scene, the users who are not sensed still cross the default fading."""

    unit, has_bound = "slot", True
    fixed = ("modulation", "symbols", "pilots", "ofdm", "distortion_db", "carrier_offset", "drift_deg", "clock_ppm")

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        nr = stage.model.waveform
        assert isinstance(nr, Nr)
        if stage.mcs is not None:
            nr = replace(nr, users=tuple(replace(user, mcs=stage.mcs) for user in nr.users)).checked()
        if not stage.is_fading:
            _require_scene(nr)
        self.nr, (self.cluster,) = nr, clusters_of(nr.dmrs, nr.standing_grants)
        self.block_bytes = [nr.sizes(grant).readings[0].bits // 8 for grant in nr.standing_grants]

    @classmethod
    def of_cell(cls) -> type[CellLink]:
        return NrCellLink

    @classmethod
    def default_stage(cls, setup: Setup, waveform: Waveform | None, fading: Fading) -> Stage:
        nr = waveform or (IN_A_SCENE if setup.geometry else TWO_USERS)
        assert isinstance(nr, Nr)
        model = Model(tuple(Station(f"bs{index + 1}") for index in range(setup.stations))).with_waveform(nr)
        if setup.geometry:
            _require_scene(nr)
            carrier = nr.carrier_hz or CARRIER_HZ
            setup = replace(setup, user_antennas=model.user_antennas, frequency_hz=carrier, interval_s=nr.interval)
            model = geometry(setup).with_waveform(nr)
        return Stage(setup, model, fading=fading)

    @property
    def frame_bytes(self) -> int:
        nr = self.nr
        values = TONES * nr.held_blocks * nr.symbols if nr.fft is None else max(slot_lengths(nr))
        return 8 * values * sum(self.setup.antenna_counts)

    def frames(self, numbers: range) -> tuple[list[Array], dict[str, Array]]:
        slots, truths = zip(*map(self.slot, numbers), strict=True)
        truth = {key: np.concatenate([each[key] for each in truths]) for key in truths[0]}
        return [np.stack(frames) for frames in zip(*slots, strict=True)], truth

    def revealed_model(self, first_frame: int) -> Model:
        return replace(
            super().revealed_model(first_frame), waveform=replace(self.nr, first_slot=self.nr.slot_of(first_frame))
        )

    def delivered(self, truth: Mapping[str, Array], result: Mapping[str, Array]) -> Array:
        return result[PASSED] & (result[BLOCKS] == truth[BLOCKS]).all(axis=2)

    def passed_with_true_channel(self, number: int, frames: tuple[Array, ...]) -> list[bool]:
        nr, (segment,), (channels, noises, _) = self.nr, self.cluster.segments, self.channels(number)
        grids = [to_grid(nr, nr.slot_of(number), frame) for frame in frames]
        scales = np.repeat(np.maximum(noises, 1e-7) ** -0.5, self.setup.antenna_counts)
        symbols, lowest = np.array(segment.symbols), TONES * (nr.first_resource_block - nr.lowest_block)
        samples = np.concatenate([grid.values[lowest:][: segment.subcarriers] for grid in grids], axis=1).T
        channel = np.moveaxis(np.concatenate(channels, axis=-1) * scales, 1, 3)[symbols[0] - nr.first_symbol :]
        matched = matched_filter(
            channel, samples[symbols - grids[0].first_symbol] * scales[:, None], symbols - symbols[0]
        )
        packed = packed_gram(channel[: symbols[-1] - symbols[0] + 1]).transpose(1, 2, 0, 3)
        output = Output(
            np.ascontiguousarray(packed)[None],
            np.ascontiguousarray(matched.swapaxes(0, 1)).reshape(1, *segment.shape),
            None,
        )
        found = Root(nr).decode(number, self.cluster, [{0: output}], [[None]] * len(nr.users))
        return [verdict.outcome == Outcome.PASSED for (verdict,) in found]

    def channels(self, number: int) -> tuple[list[Array], Array, dict[str, Array]]:
        """Each station's (symbols, subcarriers, layers, antennas) and its noise power, and the scene's truth."""
        setup, nr, (segment,) = self.setup, self.nr, self.cluster.segments
        cycles = (
            np.arange(nr.symbols) * 0.01 / (nr.slots_in_frame * SYMBOLS) * (nr.carrier_hz or CARRIER_HZ) / LIGHT_SPEED
        )
        tones = (nr.first_bin + np.arange(segment.subcarriers)) * 1e3 * nr.subcarrier_spacing_khz
        channels, level, truth, fading = [], 1.0, dict[str, Array](), self.stage.fading or Fading()
        for station, count in enumerate(setup.antenna_counts):
            random = np.random.default_rng([setup.seed, Stream.FADING, number, station])
            users = enumerate(len(user.dmrs_ports) for user in nr.users)
            parts = [fading.channel(random, (station, n), (each, count), cycles, tones) for n, each in users]
            channels.append(np.concatenate(parts, axis=2))
        if not self.stage.is_fading:
            coarse, truth = self.propagation.channels(range(number, number + 1))
            fine = np.repeat(coarse[0], TONES, axis=0)
            if nr.resource_blocks > 1:
                fine = CubicSpline(tones.reshape(-1, TONES).mean(axis=1), coarse[0])(tones)
            level = float(squared(coarse).mean()) * self.model.user_antennas or 1.0
            for channel, rows in zip(channels, self.rows, strict=True):
                channel *= level**0.5
                channel[:, :, segment.layers[nr.sensed[0]]] = fine[:, rows].swapaxes(1, 2)
        return channels, level * 10 ** ((self.extra_noise_db - setup.snr_db) / 10), truth

    def slot(self, number: int) -> tuple[list[Array], dict[str, Array]]:
        """Each station's frame, and the slot's truth."""
        setup, nr = self.setup, self.nr
        longest, random = max(self.block_bytes), generator(setup.seed, Stream.SYMBOLS, number)
        blocks = np.array([[*random.bytes(size).ljust(longest, b"\0")] for size in self.block_bytes], np.uint8)
        sent = transmit_slot(nr, nr.slot(number), blocks)[nr.first_symbol :][: nr.symbols]
        channels, noises, truth = self.channels(number)
        frames = [self._as_held(number, (sent[:, :, None] @ channel)[:, :, 0]) for channel in channels]
        noise = complex_normal(
            setup.seed, Stream.NOISE, range(number, number + 1), (sum(each.size for each in frames),)
        )
        ends = np.cumsum([each.size for each in frames])
        for frame, part, power in zip(frames, np.split(noise[0], ends[:-1]), noises, strict=True):
            frame += part.reshape(frame.shape) * np.float32(power**0.5)
        return frames, truth | {"transport_blocks": blocks[None], "noise_power": noises[None]}

    def _as_held(self, number: int, grid: Array) -> Array:
        nr = self.nr
        below = TONES * nr.held_blocks // 2 + nr.first_bin
        grid = np.pad(grid, [(0, 0), (below, TONES * nr.held_blocks - below - grid.shape[1]), (0, 0)])
        if nr.fft is None:
            return np.ascontiguousarray(grid.transpose(1, 2, 0))
        whole = np.pad(grid, [(nr.first_symbol, SYMBOLS - nr.first_symbol - nr.symbols), (0, 0), (0, 0)])
        samples = modulate(nr, nr.fft, nr.slot_of(number), whole, nr.phase_compensation)
        return np.pad(samples, [(0, 0), (0, max(slot_lengths(nr)) - samples.shape[1])])


def _require_scene(nr: Nr) -> None:
    expected = "nr.carrier_hz, and one user or an nr.sensed_rnti"
    require(nr.carrier_hz is not None and len(nr.sensed) == 1, "--scene", expected, "none")
