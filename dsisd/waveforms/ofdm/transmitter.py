"""The simulator's OFDM bursts, and their time samples at each station. Its own layout is like 802.11's."""

from dataclasses import replace
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.model import Model
from dsisd.simulation.draws import Stream, draw
from dsisd.simulation.layout import dft_pilots, geometry
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage
from dsisd.simulation.symbols import SymbolLink
from dsisd.waveforms import registry
from dsisd.waveforms.interface import Waveform
from dsisd.waveforms.ofdm.config import Ofdm

FFT = 64
PREFIX = 16
EDGE_TONE, DATA_TONES = 26, 48
TRACKING = {7: 1, 21: 1, 43: -1, 57: 1}
PILOT_BLOCK = 2 * (PREFIX + FFT)  # each user antenna in turn sends a double prefix and one pilot symbol twice
IDLE = 400  # samples in a frame beyond the burst's own


class BurstLink(SymbolLink):
    """Simulates [ofdm] bursts. An output other than "time" gives the frames as clean tones, with no burst to find."""

    @classmethod
    def presets(cls, of_scene: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in of_scene.items() if key not in ("subcarriers", "output")}

    @classmethod
    def check(cls, setup: Setup) -> None:
        if setup.subcarriers not in (1, DATA_TONES):
            raise InputError(f"--subcarriers: an OFDM burst has {DATA_TONES} data tones, found {setup.subcarriers}")
        if setup.pilot_symbols != 2 * setup.user_antennas:
            raise InputError(f"--pilots: an OFDM burst has two for each user antenna, found {setup.pilots}")

    @classmethod
    def default_stage(cls, setup: Setup, waveform: object, fading: object) -> Stage:
        ofdm = burst_layout(setup)
        frequencies = setup.frequency_hz + ofdm.bins[:DATA_TONES] * setup.bandwidth_hz / FFT
        model = replace(geometry(setup), frequencies=frequencies, waveform=ofdm)
        if setup.output != "channels":
            model = replace(model, modulation=setup.modulation, pilots=burst_pilots(setup))
        return Stage(setup, model)

    @classmethod
    def setup_fields(cls, model: Model, symbols: int | None) -> dict[str, Any]:
        """A setup assumes two pilots for each antenna. Only the count of data symbols is taken from it."""
        length = 2 * model.user_antennas + _ofdm_of(model).data_symbols
        return super().setup_fields(model, symbols) | {"output": "time", "symbols": length, "pilots": None}

    @classmethod
    def default_pilots(cls, waveform: Waveform, streams: int, count: int | None) -> Array:
        assert isinstance(waveform, Ofdm)
        # Signs that change from tone to tone keep a pilot symbol from being one spike in time.
        signs = np.random.default_rng(0).choice([-1, 1], waveform.fft) * np.isin(range(waveform.fft), waveform.tones)
        return signs[:, None, None] * dft_pilots(streams, count or len(waveform.pilot_starts))

    @classmethod
    def with_frame(cls, stage: Stage, pilots: int, symbols: int) -> Stage:
        have = stage.model.tone_pilots.shape[-1]
        require(pilots == have, "pilots", f"the {have} of the scenario's [ofdm] burst", pilots)
        model = replace(stage.model, waveform=replace(_ofdm_of(stage.model), data_symbols=symbols - pilots))
        return replace(stage.with_setup(symbols=stage.setup.pilot_symbols + symbols - pilots), model=model)

    def tone_frequencies(self) -> Array:
        """A scenario lists only the data tones. The tracking tones lie on the same line."""
        if (listed := self.model.frequencies) is None:
            return super().tone_frequencies()
        bins = _ofdm_of(self.model).bins
        line = np.polyfit(bins[: len(listed)], listed, min(1, len(listed) - 1))
        return np.concatenate([listed, np.polyval(line, bins[len(listed) :])])

    def modulate(self, channels: Array, sent: Array, numbers: range) -> tuple[Array, dict[str, Array]]:
        ofdm = _ofdm_of(self.model)
        rotation = np.exp(1j * drift(self.setup, ofdm, numbers)).astype(np.complex64)
        return time_samples(self.setup, ofdm, channels @ (sent * rotation[:, None]), numbers)

    def revealed_model(self, first_frame: int) -> Model:
        model = super().revealed_model(first_frame)
        if self.setup.output == "time":
            return model
        pilots = None if model.pilots is None else model.tone_pilots[: model.subcarriers]
        return replace(model, pilots=pilots, waveform=registry.default_waveform())


def _ofdm_of(model: Model) -> Ofdm:
    assert isinstance(model.waveform, Ofdm)
    return model.waveform


def burst_layout(setup: Setup) -> Ofdm:
    used = [*range(1, EDGE_TONE + 1), *range(FFT - EDGE_TONE, FFT)]
    return Ofdm(
        fft=FFT,
        prefix=PREFIX,
        pilot_starts=tuple(
            PILOT_BLOCK * antenna + 2 * PREFIX + FFT * repeat
            for antenna in range(setup.user_antennas)
            for repeat in (0, 1)
        ),
        data_start=PILOT_BLOCK * setup.user_antennas,
        data_symbols=setup.symbols - setup.pilot_symbols,
        data_tones=tuple(tone for tone in used if tone not in TRACKING),
        tracking_tones=tuple(TRACKING),
        tracking_values=np.array(list(TRACKING.values()), complex),
    )


def burst_pilots(setup: Setup) -> Array:
    """(bins, user antennas, pilot symbols). The signs are a Legendre sequence, which keeps the waveform's peaks low."""
    ofdm = burst_layout(setup)
    prime = 2 * EDGE_TONE + 1
    squares = np.arange(1, prime) ** 2 % prime
    signs = np.zeros(FFT, complex)
    signs[list(ofdm.tones)] = np.where(np.isin((ofdm.bins + prime // 4) % prime, squares), 1, -1)
    return signs[:, None, None] * np.repeat(np.eye(setup.user_antennas), 2, axis=1)


def drift(setup: Setup, ofdm: Ofdm, frames: range) -> Array:
    """Each user antenna's phase at each symbol, (frames, user antennas, symbols), from 0 along a random parabola."""
    drawn = draw(setup.seed, Stream.DRIFT, frames, lambda rng: rng.uniform(-1, 1, (setup.user_antennas, 2, 1)))
    slope, bend = np.moveaxis(drawn, 2, 0)
    elapsed = ofdm.windows / ofdm.windows[-1]
    return np.deg2rad(setup.drift_deg) * slope * elapsed * (1 + bend * (1 - elapsed))


def time_samples(setup: Setup, ofdm: Ofdm, tones: Array, frames: range) -> tuple[Array, dict[str, Array]]:
    """Noiseless samples (frames, all antennas, time) of `tones` (frames, tones, all antennas, symbols), and the truth.

    Station n takes s((t − t_n) / (1 + δ_n))·exp(j2π ε_n t / fft) at whole t, where s is the burst in continuous time
    and a unitary FFT of a symbol gives its tones. The starts t_n are anywhere in the frame, and within a prefix of each
    other. δ_n is how fast the station's clock runs.
    """
    stations, fft, prefix, idle = setup.stations, ofdm.fft, ofdm.prefix, max(IDLE, ofdm.prefix)
    uniform = draw(setup.seed, Stream.ARRIVAL, frames, lambda rng: rng.random(1 + 2 * stations))
    starts = np.floor(uniform[:, :1] * (idle - prefix + 1)) + prefix * uniform[:, 1 : 1 + stations]
    offsets = setup.carrier_offset * (2 * uniform[:, 1 + stations :] - 1)
    clocks_ppm = setup.clock_ppm * draw(setup.seed, Stream.CLOCK, frames, lambda rng: rng.uniform(-1, 1, stations))

    time = np.arange(ofdm.length + idle + int(np.ceil(1e-6 * setup.clock_ppm * ofdm.length)))
    samples = np.zeros((len(frames), tones.shape[2], len(time)), np.complex64)
    edges = np.cumsum([0, *setup.antenna_counts])
    for frame, station in np.ndindex(starts.shape):
        rows = slice(edges[station], edges[station + 1])
        first = int(np.ceil(starts[frame, station]))
        heard, late = tones[frame, :, rows], first - starts[frame, station]
        if setup.clock_ppm:
            wave = _wave_at(ofdm, heard, (late + time) / (1 + 1e-6 * clocks_ppm[frame, station]))
        else:
            wave = _wave(ofdm, heard, late)
        span = slice(first, first + wave.shape[1])
        rotation = np.exp(2j * np.pi * offsets[frame, station] * time[span] / fft).astype(np.complex64)
        samples[frame, rows, span] = wave * rotation
    truth = {"burst_start": starts, "carrier_offset": offsets}
    return samples, truth | ({"clock_ppm": clocks_ppm} if setup.clock_ppm else {})


def _wave(ofdm: Ofdm, tones: Array, late: float) -> Array:
    """s(t + `late`) at whole t, as (antennas, time), from (tones, antennas, symbols)."""
    time, order = np.arange(ofdm.length), np.argsort(ofdm.windows)
    symbol = order[np.searchsorted(ofdm.windows[order] + ofdm.fft, time, side="right")]
    within = (time - ofdm.windows[symbol]) % ofdm.fft  # a prefix wraps round to its symbol's end
    spectrum = np.zeros((ofdm.fft, *tones.shape[1:]), np.complex64)
    spectrum[list(ofdm.tones)] = tones * np.exp(2j * np.pi * ofdm.bins * late / ofdm.fft)[:, None, None]
    return np.fft.ifft(spectrum, axis=0, norm="ortho")[within, :, symbol].T


def _wave_at(ofdm: Ofdm, tones: Array, times: Array) -> Array:
    """s at any ascending `times`, up to the burst's end. No FFT serves these, so it is slower."""
    order, bins, windows = np.argsort(ofdm.windows), ofdm.bins, ofdm.windows
    parts = np.split(times, np.searchsorted(times, windows[order] + ofdm.fft))[:-1]
    waves = [
        tones[..., symbol].T @ np.exp(2j * np.pi * np.outer(bins, part - windows[symbol]) / ofdm.fft)
        for symbol, part in zip(order, parts, strict=True)
    ]
    return np.concatenate(waves, axis=1) / np.sqrt(ofdm.fft)
