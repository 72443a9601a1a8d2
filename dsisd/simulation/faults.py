"""What a station's radio does to the channel that it sees."""

import numpy as np

from dsisd.arrays import Array
from dsisd.simulation.draws import Stream, draw, generator
from dsisd.simulation.setup import Setup

CHAIN_GAIN_DB = 1.0


def station_faults(setup: Setup, detuning: Array, frames: range) -> tuple[Array, dict[str, Array]]:
    """g·exp(−j2π Δf τ) as (frames, tones, stations), for `detuning` Δf (tones,); and the truth, (frames, stations)."""
    uniform = draw(setup.seed, Stream.FAULTS, frames, lambda rng: rng.uniform(-1, 1, (setup.stations, 3)))
    phase, gain_db, delay_s = np.moveaxis(uniform * [np.pi * setup.random_phase, setup.gain_db, setup.delay_s], -1, 0)
    gain = 10 ** (gain_db / 20) * np.exp(1j * phase)
    response = gain[:, None] * np.exp(-2j * np.pi * detuning[:, None] * delay_s[:, None])
    return response, {"phase": phase, "gain_db": gain_db, "delay_s": delay_s}


def receive_chains(setup: Setup) -> Array:
    """Each antenna's complex response, (all antennas,), the same in every frame."""
    gain, phase = generator(setup.seed, Stream.CHAINS).uniform(-1, 1, (sum(setup.antenna_counts), 2)).T
    return 10 ** (CHAIN_GAIN_DB * gain / 20) * np.exp(1j * np.pi * phase)
