"""The data-aided channel estimate: once its blocks are decoded, a whole slot serves as a pilot."""

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal
from dsisd.waveforms.nr.tables import TONES

SLOPE_RIDGE = 0.01  # times the number of elements; it keeps the slopes from overfitting where elements are few


def estimate_channel(grid: Array, sent: Array, delays: Array, shifts: Array) -> Array:
    """The channel at the middle of each resource block and of the symbols, (resource blocks, antennas, layers).

    It is a least-squares fit over the block, with slopes in frequency and time. `grid` is (symbols, subcarriers,
    antennas) and `sent` is (symbols, subcarriers, layers). `delays` and Doppler `shifts` are each layer's means.
    """
    symbols, subcarriers, layers = sent.shape
    times, tones = np.meshgrid(
        np.arange(symbols) - (symbols - 1) / 2, np.arange(TONES) - (TONES - 1) / 2, indexing="ij"
    )
    rotation = np.exp(1j * (times[..., None] * shifts - 2 * np.pi * tones[..., None] * delays))
    terms = np.concatenate([rotation * term[..., None] for term in (1 + 0 * times, tones / 3.5, times / 4)], axis=-1)

    def by_block(values: Array) -> Array:
        blocks = values.reshape(symbols, -1, TONES, values.shape[2]).swapaxes(0, 1)
        return blocks.reshape(subcarriers // TONES, symbols * TONES, -1)

    design = np.tile(by_block(sent), 3) * terms.reshape(-1, 3 * layers)
    ridge = np.repeat([1e-9, SLOPE_RIDGE, SLOPE_RIDGE], layers) * symbols * TONES
    fitted = np.linalg.solve(plus_diagonal(adjoint(design) @ design, ridge), adjoint(design) @ by_block(grid))
    return fitted[:, :layers].swapaxes(1, 2)
