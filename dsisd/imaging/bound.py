"""The Cramér-Rao bound on the positions of point scatterers whose reflectivities are unknown."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.errors import InputError
from dsisd.imaging.area import corners
from dsisd.imaging.basis import antenna_counts, reduce_frequencies, tiles
from dsisd.imaging.points import Points, Responses, lone_information, position_covariances
from dsisd.model import Model

WIDEST = 1e6  # metres, which stands for no bound at all


def _responses(model: Model, noise: Array) -> Responses:
    """The scatterers' responses, whitened by each station's `noise` variance."""
    assert model.grid is not None
    frequencies, _, reduction = reduce_frequencies(model, model.grid)
    return Responses(model, frequencies, reduction, np.repeat(noise**-0.5, antenna_counts(model)))


def bound_map(model: Model, snr_db: float, coherent: bool = True) -> Array:
    """The least rms error in x and y, in metres, of one scatterer alone on each cell. It is inf where there is none.

    The scatterer is as strong everywhere. In the middle of the area, its echo has `snr_db` in the mean entry of a
    channel estimate. Unless `coherent`, each station sees it with a gain and phase of its own.
    """
    if (grid := model.grid) is None or model.user_moves:
        raise InputError("expected an [image] to map the bound over, and a user at a known place")
    if not abs(snr_db) <= 200:
        raise InputError(f"--snr: expected a number from -200 to 200, found {snr_db}")
    responses = _responses(model, np.ones(len(model.stations)))
    middle = responses(np.mean(corners(grid), axis=0)[None])[0]
    entries = (model.subcarriers or 1) * sum(antenna_counts(model)) * model.user_antennas
    power, bounds = 10 ** (snr_db / 10) * entries / squared(middle).sum(), []
    for cells in tiles(grid, 3 * len(middle)):
        columns, slopes = responses(grid.positions(cells))
        groups = [np.arange(len(columns))] if coherent else responses.station_rows
        information = 2 * power * np.sum([lone_information(columns[rows], slopes[:, rows]) for rows in groups], axis=0)
        sizes = np.linalg.eigvalsh(information)
        # Rounding leaves a little of the slopes even where a reflectivity absorbs all of them.
        known = sizes[:, 0] > 1e-14 * power * squared(slopes).sum(axis=(0, 1))
        bounds.append(np.where(known, np.sqrt((1 / np.where(known[:, None], sizes, 1)).sum(axis=1)), np.inf))
    return np.concatenate(bounds).reshape(grid.shape)


def joint_bounds(model: Model, positions: Array, amplitudes: Array, noise: Array) -> Array:
    """The bound in metres for scatterers, (n, 3), that are there together. `noise` is each station's variance."""
    columns, slopes = _responses(model, noise)(positions)
    together = Points.fit(positions, columns, slopes, columns @ amplitudes)
    covariances = position_covariances(together.information, 1, np.ones(2, bool), WIDEST)
    return np.sqrt(np.trace(covariances, axis1=1, axis2=2))
