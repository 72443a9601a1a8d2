"""The imaged area as a place to search, however coarse or fine its cells are."""

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.model import Grid, Model


def corners(grid: Grid) -> tuple[Array, Array]:
    """The least and the greatest x, y and z of the cells."""
    ends = grid.positions(np.array([0, grid.cells - 1])) if grid.points is None else grid.points
    return ends.min(axis=0), ends.max(axis=0)


def receivers(model: Model) -> Array:
    """The positions of all stations' antennas, (antennas, 3)."""
    return np.concatenate([station.antennas for station in model.stations if station.antennas is not None])


def all_antennas(model: Model) -> Array:
    """The positions of the stations' antennas, and then of the user's."""
    return np.vstack([receivers(model), np.asarray(model.user)])


def apart(positions: Array, metres: float) -> Array:
    """The positions, without any that lie within so many metres of an earlier one."""
    return positions[~np.tril(distances(positions, positions) < metres, -1).any(axis=1)]


def lattice(grid: Grid, spacing: float) -> Grid:
    """The same area, with cells at most `spacing` apart."""
    low, high = corners(grid)
    x, y = (np.linspace(low[n], high[n], int(np.ceil((high[n] - low[n]) / spacing - 1e-6)) + 1) for n in range(2))
    return Grid(x, y, grid.z)


def inner_cells(grid: Grid) -> Array:
    """Whether each cell is off the edge, where anything that lies outside would peak."""
    return np.pad(np.ones(np.subtract(grid.shape, 2), bool), 1).ravel()


def surroundings(model: Model) -> Grid:
    """The area out to the antennas, and by at least half its size each way."""
    assert model.grid is not None
    low, high = corners(model.grid)
    points = np.vstack([1.5 * low - high / 2, 1.5 * high - low / 2, all_antennas(model)])
    x, y, _ = np.sort(points, axis=0)[[0, -1]].T
    return Grid(x, y, model.grid.z)


def lobe_width(model: Model) -> float:
    """The finest resolution in metres of any one station in the middle of the area, by angle or by delay."""
    assert model.grid is not None and model.frequencies is not None
    low, high = corners(model.grid)
    wavelength, middle = LIGHT_SPEED / model.frequencies.max(), (low + high)[None] / 2
    widths = [np.linalg.norm(high - low), LIGHT_SPEED / (2 * np.ptp(model.frequencies) + 1)]
    for antennas in (np.asarray(station.antennas) for station in model.stations):
        aperture = np.linalg.norm(np.ptp(antennas, axis=0))
        widths.append(wavelength * distances(antennas, middle).mean() / (aperture + 1e-9))
    return float(max(min(widths), wavelength / 2))
