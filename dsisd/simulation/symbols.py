"""Frames of Y_n = H_n X + N_n with random data symbols, or noisy channel estimates."""

from dataclasses import replace
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.frame import FrameLayout
from dsisd.model import Model
from dsisd.simulation.cards import is_card
from dsisd.simulation.draws import Stream, complex_normal, draw
from dsisd.simulation.layout import dft_pilots, geometry
from dsisd.simulation.link import Link
from dsisd.simulation.propagation import mean_power
from dsisd.simulation.setup import Setup, flag_of
from dsisd.simulation.stage import Stage
from dsisd.waveforms.interface import Waveform

BLOCK_VALUES = 2**18  # Frames are made this many samples at a time, which keeps the working arrays in cache.


class SymbolLink(Link):
    @classmethod
    def check(cls, setup: Setup) -> None:
        for key in ("carrier_offset", "drift_deg", "clock_ppm"):
            require(not getattr(setup, key), flag_of(key), "--output time", setup.output)

    @classmethod
    def default_stage(cls, setup: Setup, waveform: object, fading: object) -> Stage:
        steps = np.arange(setup.subcarriers) - (setup.subcarriers - 1) / 2
        frequencies = setup.frequency_hz + steps * setup.bandwidth_hz / setup.subcarriers
        model = replace(geometry(setup), frequencies=frequencies)
        if setup.output != "channels":
            pilots = dft_pilots(setup.user_antennas, setup.pilot_symbols)
            model = replace(model, modulation=setup.modulation, pilots=pilots)
        return Stage(setup, model)

    @classmethod
    def setup_fields(cls, model: Model, symbols: int | None) -> dict[str, Any]:
        if symbols is not None and model.spec.symbols is not None:
            raise InputError("--symbols: expected a scenario with pilots and no [ofdm], since any other fixes them")
        if model.pilots is None:
            return {"output": "channels"}
        symbols = Setup.symbols if symbols is None else symbols
        return {"modulation": model.modulation, "symbols": symbols, "pilots": model.pilots.shape[-1]}

    @classmethod
    def default_pilots(cls, waveform: Waveform, streams: int, count: int | None) -> Array:
        return dft_pilots(streams, count or streams)

    @classmethod
    def with_frame(cls, stage: Stage, pilots: int, symbols: int) -> Stage:
        """The stage with these numbers of pilots and symbols. If their number changes, the pilots become DFT pilots."""
        model = stage.model
        if pilots != model.tone_pilots.shape[-1]:
            model = replace(model, pilots=dft_pilots(model.user_antennas, pilots))
        return replace(stage, setup=replace(stage.setup, pilots=pilots, symbols=symbols), model=model)

    def tone_frequencies(self) -> Array:
        if self.model.frequencies is None and (given := self.stage.scene.channels) is not None:
            return np.zeros(given.shape[1])
        return super().tone_frequencies()

    @property
    def _sizes(self) -> tuple[int, int]:
        """A frame's tones times antennas, and its columns."""
        setup = self.setup
        columns = setup.user_antennas if setup.output == "channels" else setup.symbols
        return len(self.propagation.frequencies) * sum(setup.antenna_counts), columns

    @property
    def frame_bytes(self) -> int:
        rows, columns = self._sizes
        return 8 * (rows * (columns + 2 * self.setup.user_antennas) + 4 * self.setup.scatterers)

    @property
    def frames_at_once(self) -> int:
        rows, columns = self._sizes
        return max(1, BLOCK_VALUES // (rows * max(columns, self.setup.scatterers)))

    def check_size(self, spare_bytes: int = 0) -> None:
        super().check_size(64 * self._sizes[0] * self.setup.scatterers)  # the path matrices of one frame

    def frames(self, numbers: range) -> tuple[list[Array], dict[str, Array]]:
        setup, data_tones, sent = self.setup, self.propagation.data_tones, None
        channels, truth = self.propagation.channels(numbers)
        clean = truth["channels"] = channels[:, data_tones]
        if setup.output != "channels":
            sent, truth["symbols"] = self._symbols(numbers)
            clean = clean @ sent[:, data_tones]
        truth["noise_power"] = self._noise_power(clean)
        if sent is not None and setup.output == "time":
            clean, arrivals = self.modulate(channels, sent, numbers)
            truth |= arrivals
        if setup.snr_db != np.inf:
            deviation = np.sqrt(np.repeat(truth["noise_power"], setup.antenna_counts, axis=1)).astype(np.float32)
            noise = complex_normal(setup.seed, Stream.NOISE, numbers, clean.shape[1:])
            noise *= deviation[:, :, None] if setup.output == "time" else deviation[:, None, :, None]
            clean = np.add(clean, noise, out=noise)
        return [clean[..., rows, :] for rows in self.rows], truth

    def modulate(self, channels: Array, sent: Array, numbers: range) -> tuple[Array, dict[str, Array]]:
        """Noiseless (frames, all antennas, time) and their truth, for a waveform that has time samples."""
        raise NotImplementedError

    def _symbols(self, numbers: range) -> tuple[Array, Array]:
        """What leaves the antennas, (frames, tones, user antennas, symbols), and the data symbols within it."""
        setup, data_symbols = self.setup, self.setup.symbols - self.setup.pilot_symbols
        layout = FrameLayout.of(self.model, self.model.tone_pilots.shape[-1] + data_symbols)
        points = layout.constellation
        shape = (self.propagation.data_tones.stop, layout.streams, data_symbols)
        labels = draw(setup.seed, Stream.SYMBOLS, numbers, lambda rng: rng.random(shape, np.float32))
        data = points.symbols((labels * len(points.points)).astype(np.uint8))
        sent, data = layout.with_pilots(layout.with_tracking(data) * layout.turn), data * layout.turn
        if setup.distortion_db is not None:
            error = complex_normal(setup.seed, Stream.DISTORTION, numbers, sent.shape[1:])
            sent += 10 ** (setup.distortion_db / 20) * error * (sent != 0)  # a silent antenna adds none
        return sent, data

    def _noise_power(self, clean: Array) -> Array:
        """(frames, stations): the frame's mean signal power over the SNR, and then each station's extra."""
        setup, power = self.setup, mean_power(clean)
        if setup.scene in ("empty", "points") and self.propagation.direct is None:
            # Nothing is received, so the level comes from what a unit scatterer would give.
            streams = 1 if setup.output == "channels" else setup.user_antennas
            level = mean_power(self.propagation.unit_echo()) * streams
            power = np.where(power > 0, power, level)
        powers = np.repeat(power[:, None], setup.stations, axis=1)
        for station in np.flatnonzero(is_card(self.model)):
            # A card's gain control scales its noise with its own signal, which is far stronger at the sender.
            powers[:, station] = mean_power(clean[:, :, self.rows[station]])
        return powers * 10 ** ((self.extra_noise_db - setup.snr_db) / 10)
