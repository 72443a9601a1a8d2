"""The floor that the trackers search, and how well the stations tell its places apart."""

from collections.abc import Callable
from itertools import product

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import distances
from dsisd.imaging.area import corners, lattice
from dsisd.model import Grid

WIDEST_CELL = 0.1  # metres
MOST_CELLS = 160**2
SMALLEST_SIDE = 1.5  # metres, of an area that has room for a walk
MOST_BLUR = 0.85  # Above this, the stations cannot place anyone by delay and angle.


def search_grid(grid: Grid, cell: float = WIDEST_CELL) -> Grid:
    """The image's area, in cells of about this size whatever the image's own are."""
    low, high = corners(grid)
    sides = (high - low)[:2]
    return lattice(grid, max(min(cell, WIDEST_CELL, sides.min() / 8), np.sqrt(sides.prod() / MOST_CELLS)))


def blur(grid: Grid, coherence: Callable[[Array, Array], Array]) -> float:
    """How alike two places half a metre apart look, from 0 to 1, in the worst direction from a typical place.

    `coherence` gives the squared correlations of the steering vectors of two lists of cells, as a mean over stations.
    """
    places, (low, high) = grid.positions(), corners(grid)
    if (high - low)[:2].min() < SMALLEST_SIDE:
        return 0.0
    angles = np.arange(8) * np.pi / 4
    ring = 0.5 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    worst = []
    for shares in product((0.3, 0.5, 0.7), repeat=2):
        middle = low + (high - low) * [*shares, 0]
        cells = distances(np.vstack([middle, middle + ring]), places).argmin(axis=1)
        worst.append(coherence(cells[:1], cells[1:]).max())
    return float(np.median(worst))
