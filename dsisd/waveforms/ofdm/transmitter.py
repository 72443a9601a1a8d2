"""An 802.11-like OFDM burst, and its time samples at each station."""

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Ofdm
from dsisd.simulation.draws import Stream, draw
from dsisd.simulation.setup import Setup

FFT = 64
PREFIX = 16
EDGE_TONE = 26
TRACKING = {7: 1, 21: 1, 43: -1, 57: 1}
TURN = 2 * (PREFIX + FFT)  # each user antenna in turn sends a double prefix and one pilot symbol twice
IDLE = 400  # samples in a frame beyond the burst's own


def burst_layout(setup: Setup) -> Ofdm:
    used = [*range(1, EDGE_TONE + 1), *range(FFT - EDGE_TONE, FFT)]
    return Ofdm(
        fft=FFT,
        prefix=PREFIX,
        pilot_starts=tuple(
            TURN * antenna + 2 * PREFIX + FFT * repeat for antenna in range(setup.user_antennas) for repeat in (0, 1)
        ),
        data_start=TURN * setup.user_antennas,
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
    slope, bend = np.moveaxis(
        draw(setup.seed, Stream.DRIFT, frames, lambda rng: rng.uniform(-1, 1, (setup.user_antennas, 2, 1))), 2, 0
    )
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
        turning = np.exp(2j * np.pi * offsets[frame, station] * time[span] / fft).astype(np.complex64)
        samples[frame, rows, span] = wave * turning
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
