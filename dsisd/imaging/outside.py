"""Looks for an echo from beyond the grid.

A grid can mimic such an echo well, with a false peak, because arrays see range poorly. So a single scatterer is
tried all round the antennas, and set against the best that any cell does. Each station is matched on its own, which
needs no fine search.
"""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.geometry import LIGHT_SPEED, distances, path_matrix
from dsisd.model import Grid, Model

SEARCH_CELLS = 56  # along each side of two boxes: one round everything, and one round the grid
INSIDE_CELLS = 1024
MOST_SUBCARRIERS = 12
LEADS = ((0.8, 1.02), (0.4, 1.2))  # for a point with this share of the echo, how far it must beat the best cell


def echo_from_outside(model: Model, echo: Array, noise: Array, antennas: list[slice]) -> Array | None:
    """The (x, y) that the echo seems to come from, or None.

    `echo` is (frames, subcarriers, antennas, user antennas), and `noise` (frames,) its variance.
    """
    grid = model.grid
    assert grid is not None and model.frequencies is not None
    if grid.x is None or grid.y is None:
        return None
    tones = np.unique(np.linspace(0, echo.shape[1] - 1, MOST_SUBCARRIERS).round().astype(int))
    echo = echo[:, tones] / np.sqrt(noise)[:, None, None, None]
    stride = int(np.sqrt(grid.cells / INSIDE_CELLS)) or 1
    x, y = (np.union1d(axis[::stride], axis[-1:]) for axis in (grid.x, grid.y))
    inside = Grid(x, y, grid.z).positions()
    outside = _surroundings(model, grid, LIGHT_SPEED / model.frequencies.max())
    matched = _matched_energy(model, echo, model.frequencies[tones], antennas, np.concatenate([inside, outside]))
    best, rival = matched[len(inside) :].max(initial=0), matched[: len(inside)].max()
    share = best / max(squared(echo).sum() - echo.size, 1e-9)
    # The more of the echo one point accounts for, the less can several scatterers inside be mistaken for it.
    lead = next((lead for least, lead in LEADS if share > least), np.inf)
    if best < lead * max(rival, 1e-9) + 4 * len(echo) * len(antennas) + 30:
        return None
    return outside[matched[len(inside) :].argmax(), :2]


def _surroundings(model: Model, grid: Grid, wavelength: float) -> Array:
    """Points of the image's plane round the antennas and the grid, but clear of both."""
    assert grid.x is not None and grid.y is not None
    placed = np.concatenate([np.asarray(part) for part in (model.user, *(each.antennas for each in model.stations))])
    corners = np.array([[grid.x.min(), grid.y.min()], [grid.x.max(), grid.y.max()]])
    known = np.concatenate([placed[:, :2], corners])
    margin = np.ptp(known, axis=0).max() / 3
    size = np.ptp(corners, axis=0)
    boxes = (known.min(axis=0) - margin, known.max(axis=0) + margin), (corners[0] - size, corners[1] + size)
    spans = (np.linspace(*box, SEARCH_CELLS) for box in boxes)
    points = np.concatenate([Grid(span[:, 0], span[:, 1], grid.z).positions() for span in spans])
    beyond = ((points[:, :2] < corners[0]) | (points[:, :2] > corners[1])).any(axis=1)
    return points[beyond & (distances(placed, points).min(axis=0) > wavelength)]


def _matched_energy(model: Model, echo: Array, frequencies: Array, antennas: list[slice], points: Array) -> Array:
    """For each point, the energy that a scatterer there would account for, over all frames and stations."""
    assert model.user is not None
    transmit, total = path_matrix(model.user, points, frequencies), np.zeros(len(points))
    for station, own in zip(model.stations, antennas, strict=True):
        receive = path_matrix(np.asarray(station.antennas), points, frequencies)
        norms = (squared(receive).sum(axis=1) * squared(transmit).sum(axis=1)).sum(axis=0)
        for frame in echo[:, :, own].conj():
            total += squared(((frame.swapaxes(1, 2) @ receive) * transmit).sum(axis=(0, 1))) / norms
    return total
