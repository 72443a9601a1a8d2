"""Looks for an echo from beyond the grid.

A grid can mimic such an echo well, with a false peak, because arrays see range poorly. So a single scatterer is
tried all round the antennas, and set against the best that any cell does. Each station is matched on its own, which
needs no fine search.
"""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.geometry import LIGHT_SPEED, distances, path_matrix
from dsisd.imaging.area import all_antennas, corners
from dsisd.imaging.basis import antenna_counts, antenna_slices
from dsisd.model import Grid, Model

SEARCH_CELLS = 56  # points along each side of two boxes: one round the antennas and the grid, one round the grid
INSIDE_CELLS = 1024
MOST_SUBCARRIERS = 12
FRAMES_AT_ONCE = 256
LEADS = ((0.8, 1.02), (0.4, 1.2))  # for a point with this share of the echo, how far it must beat the best cell


def echo_from_outside(model: Model, echo: Array, noise: Array) -> Array | None:
    """The (x, y) that the echo seems to come from, or None.

    `echo` is (frames, subcarriers, antennas, user antennas), and `noise` (frames,) its variance.
    """
    assert model.grid is not None
    if model.grid.x is None or model.grid.y is None:
        return None
    echo = echo / np.sqrt(noise)[:, None, None, None]
    inside, outside = _places(model)
    rival, matched = (_matched_energy(model, echo, places).sum(axis=0) for places in (inside, outside))
    best, searched = matched.max(initial=0), echo[:, _tones(echo)]
    share = best / max(squared(searched).sum() - searched.size, 1e-9)
    # The more of the echo one point accounts for, the less can several scatterers inside be mistaken for it.
    lead = next((lead for least, lead in LEADS if share > least), np.inf)
    if best < lead * max(rival.max(), 1e-9) + 4 * len(echo) * len(model.stations) + 30:
        return None
    return outside[matched.argmax(), :2]


def fits_outside(model: Model, echo: Array) -> Array:
    """Whether each frame fits some point beyond the grid as well as any cell. Alone, that proves nothing."""
    places, fits = _places(model), np.zeros(len(echo), bool)
    for start in range(0, len(echo), FRAMES_AT_ONCE):
        some = slice(start, start + FRAMES_AT_ONCE)
        inside, outside = (_matched_energy(model, echo[some], each).max(axis=1) for each in places)
        fits[some] = outside >= inside
    return fits


def _tones(echo: Array) -> Array:
    return np.unique(np.linspace(0, echo.shape[1] - 1, MOST_SUBCARRIERS).round().astype(int))


def _places(model: Model) -> tuple[Array, Array]:
    """The points that are tried inside the grid, and those outside it."""
    grid = model.grid
    assert grid is not None and grid.x is not None and grid.y is not None and model.frequencies is not None
    stride = int(np.sqrt(grid.cells / INSIDE_CELLS)) or 1
    x, y = (np.union1d(axis[::stride], axis[-1:]) for axis in (grid.x, grid.y))
    return Grid(x, y, grid.z).positions(), _surroundings(model, grid, LIGHT_SPEED / model.frequencies.max())


def _surroundings(model: Model, grid: Grid, wavelength: float) -> Array:
    """Points of the image's plane round the antennas and the grid, but clear of both."""
    placed, (low, high) = all_antennas(model), np.array(corners(grid))[:, :2]
    known = np.vstack([placed[:, :2], low, high])
    margin = np.ptp(known, axis=0).max() / 3
    size = high - low
    boxes = (known.min(axis=0) - margin, known.max(axis=0) + margin), (low - size, high + size)
    spans = (np.linspace(*box, SEARCH_CELLS) for box in boxes)
    points = np.concatenate([Grid(span[:, 0], span[:, 1], grid.z).positions() for span in spans])
    beyond = ((points[:, :2] < low) | (points[:, :2] > high)).any(axis=1)
    return points[beyond & (distances(placed, points).min(axis=0) > wavelength)]


def _matched_energy(model: Model, echo: Array, points: Array) -> Array:
    """The energy that a scatterer at each point would account for over all stations, (frames, points)."""
    assert model.user is not None and model.frequencies is not None
    echo, frequencies = echo[:, _tones(echo)], model.frequencies[_tones(echo)]
    transmit, totals = path_matrix(model.user, points, frequencies), np.zeros((len(echo), len(points)))
    for station, rows in zip(model.stations, antenna_slices(antenna_counts(model)), strict=True):
        receive = path_matrix(np.asarray(station.antennas), points, frequencies)
        norms = (squared(receive).sum(axis=1) * squared(transmit).sum(axis=1)).sum(axis=0)
        for frame, total in zip(echo[:, :, rows].conj(), totals, strict=True):
            total += squared(((frame.swapaxes(1, 2) @ receive) * transmit).sum(axis=(0, 1))) / norms
    return totals
