"""A few nodes that stand for all the cells of a fine grid.

Paths vary smoothly from cell to cell, so along each axis they are polynomials of a modest degree. At the Gauss nodes of
the cells' centres, a weighted sum of products of such polynomials equals the sum over all cells, and values there can
be interpolated to every cell. Where that saves little, as with an antenna among the cells, the nodes are the cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.model import Grid

TOLERANCE = 1e-8  # the relative error that the polynomials may leave in a path
FEWEST_CELLS = 48  # an axis with fewer cells is not worth sampling
MOST_SHARE, MOST_NODES = 0.8, 600
LINES = 9  # the number of grid lines on which the degree is measured


@dataclass(frozen=True, eq=False)
class Axis:
    nodes: Array
    weights: Array
    interpolation: Array | None = None  # (cells, nodes), which interpolates; None where the nodes are the cells

    @classmethod
    def of(cls, centres: Array, count: int) -> "Axis":
        if count > min(MOST_SHARE * len(centres), 2 * MOST_NODES):
            return cls(centres, np.ones(len(centres)))
        polynomials = _polynomials(centres, count)
        nodes, vectors = np.linalg.eigh(polynomials.T @ (centres[:, None] * polynomials))
        roots = vectors[0] * len(centres) ** 0.5
        return cls(nodes, roots**2, polynomials @ vectors * roots)


@dataclass(frozen=True, eq=False)
class Sampling:
    """The nodes for a grid. `axes` are y and then x. Without them, the nodes are the cells."""

    grid: Grid
    axes: tuple[Axis, Axis] | None = None

    @classmethod
    def of(cls, grid: Grid, paths: Callable[[Array], Array], near: Array) -> "Sampling":
        """`paths` gives (any, points) for some points, and is roughest beside the positions `near`."""
        if grid.points is not None or max(grid.shape) < FEWEST_CELLS:
            return cls(grid)
        y, x = np.asarray(grid.y, float), np.asarray(grid.x, float)
        counts = []
        for axis, (own, other) in enumerate(((y, x), (x, y))):
            closest = other[abs(other - near[:, axis, None]).argmin(axis=1)]
            lines = np.unique([*other[np.linspace(0, len(other) - 1, LINES).astype(int)], *closest])
            grids = (Grid(line[None], own, grid.z) if axis == 0 else Grid(own, line[None], grid.z) for line in lines)
            counts.append(_degree(own, np.vstack([paths(each.positions()) for each in grids])))
        return cls(grid, (Axis.of(y, counts[0]), Axis.of(x, counts[1])))

    @property
    def nodes(self) -> Grid:
        return self.grid if self.axes is None else replace(self.grid, y=self.axes[0].nodes, x=self.axes[1].nodes)

    @property
    def weights(self) -> Array:
        return (
            np.ones(self.grid.cells) if self.axes is None else np.outer(*(each.weights for each in self.axes)).ravel()
        )

    def for_products(self) -> "Sampling":
        """Return a sampling with enough nodes for products of two paths."""
        if self.axes is None:
            return self
        y, x = (np.asarray(centres, float) for centres in (self.grid.y, self.grid.x))
        return Sampling(self.grid, (Axis.of(y, 2 * len(self.axes[0].nodes)), Axis.of(x, 2 * len(self.axes[1].nodes))))

    def onto(self, finer: "Sampling") -> list[Array | None]:
        """The matrices for `interpolate`, to a finer sampling's nodes."""
        if self.axes is None or finer.axes is None:
            return []
        return [
            own.interpolation
            if own.interpolation is None or other.interpolation is None
            else (other.interpolation / other.weights).T @ own.interpolation
            for own, other in zip(self.axes, finer.axes, strict=True)
        ]

    @property
    def onto_cells(self) -> list[Array | None]:
        return [each.interpolation for each in self.axes or ()]


def interpolate(values: Array, matrices: list[Array | None]) -> Array:
    """Interpolate (any, y nodes, x nodes) along each axis that has a matrix."""
    along_y, along_x = matrices or (None, None)
    if along_x is not None:
        values = values @ along_x.T.astype(values.dtype)
    if along_y is not None:  # on real parts, which halves the work
        parts = np.ascontiguousarray(values).view(values.real.dtype)
        values = (along_y.astype(parts.dtype) @ parts).view(values.dtype)
    return values


def _polynomials(centres: Array, count: int) -> Array:
    """Polynomials of rising degree that are orthonormal over the centres, (centres, count)."""
    scaled, columns = centres - centres.mean(), np.empty((count, len(centres)))
    columns[0] = len(centres) ** -0.5
    for degree in range(1, count):
        column = scaled * columns[degree - 1]
        for _ in range(2):
            column -= columns[:degree] @ column @ columns[:degree]
        columns[degree] = column / np.linalg.norm(column)
    return columns.T


def _degree(centres: Array, values: Array) -> int:
    """How many polynomials span every row of `values`. It is the number of centres if nearly as many are needed."""
    most = min(int(MOST_SHARE * len(centres)), MOST_NODES)
    if len(centres) < FEWEST_CELLS:
        return len(centres)
    polynomials, parts = _polynomials(centres, most), np.stack([values.real, values.imag])
    parts /= np.sqrt(squared(values).sum(axis=1, keepdims=True))
    terms = parts @ polynomials
    left = squared(parts - terms @ polynomials.T).sum(axis=(0, 2))
    tails = (squared(terms).sum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1] + left[:, None]).max(axis=0)
    return max(int((tails > TOLERANCE**2).sum()), 1) if tails[-1] < TOLERANCE**2 else len(centres)
