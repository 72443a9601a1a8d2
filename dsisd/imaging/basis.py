"""The imaging operator A, which takes reflectivities to channels, in the few dimensions that it really has.

Row (subcarrier s, station antenna i, user antenna t) of A is P_RX[s, i] · P_TX[s, t], the Khatri-Rao product.
Two reductions make every later step independent of the number of subcarriers and of cells:

    A = unit · (W ⊗ I) Ã     W has Q orthonormal columns, and Ã needs only Q frequencies
    Ã = B V^H                V has orthonormal columns; an image in their span is f = V z

Nodes compute and talk in the coefficients z. One host makes the basis and sends it to the others, because two
eigensolvers need not agree on phases.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.geometry import LIGHT_SPEED, distances, path_matrix
from dsisd.model import Grid, Model

FREQUENCY_TOLERANCE = 1e-5  # of interpolating A between the chosen frequencies
RANK_TOLERANCE = 1e-10  # eigenvalues of A A^H below this share of the largest are dropped
TILE_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Basis:
    frequencies: Array  # (Q,)
    reduction: Array  # (Q, Q), from A at those frequencies to Ã
    mixing: Array  # W, (subcarriers, Q)
    factor: Array  # B, (Q, antennas of all stations, user antennas, rank), with orthogonal columns
    unit: float  # the rms norm of A's rows

    @property
    def rank(self) -> int:
        return self.factor.shape[-1]

    def for_antennas(self, antennas: slice) -> "Basis":
        return replace(self, factor=self.factor[:, antennas])

    def rows(self, model: Model, points: Array) -> Array:
        """Ã for scatterers at `points`, as (Q · antennas · user antennas, points)."""
        return _rows(model, points, self.frequencies, self.reduction) / self.unit


def antenna_slices(counts: list[int]) -> list[slice]:
    """Where each station's antennas lie among all of them."""
    ends = np.cumsum(counts).tolist()
    return [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]


def antenna_counts(model: Model) -> list[int]:
    return [len(station.antennas) for station in model.stations if station.antennas is not None]


def tiles(grid: Grid, rows: int) -> Iterator[Array]:
    """Cell numbers, in runs short enough for a matrix with so many rows to stay small."""
    size = max(TILE_ENTRIES // rows, 64)
    for start in range(0, grid.cells, size):
        yield np.arange(start, min(start + size, grid.cells))


class Watcher:
    """Follows `make_basis`."""

    def sized(self, shape: tuple[int, int, int], cells: int) -> None:
        """Ã has rows of this shape, and nothing large is allocated yet. Raise to refuse it."""

    def reached(self, stage: str) -> None:
        pass


def make_basis(model: Model, watcher: Watcher | None = None) -> Basis:
    watcher = watcher or Watcher()
    grid = model.grid
    assert grid is not None
    frequencies, mixing, reduction = reduce_frequencies(model, grid)
    shape = (len(frequencies), sum(antenna_counts(model)), model.user_antennas)
    count = int(np.prod(shape))
    watcher.sized(shape, grid.cells)
    if grid.cells <= count:
        rows = _rows(model, grid.positions(), frequencies, reduction)
        power, vectors = _leading(adjoint(rows) @ rows, watcher)
        factor = rows @ vectors
    else:
        product = np.zeros((count, count), complex)
        for cells in tiles(grid, count):
            watcher.reached(f"{cells[0] / grid.cells:.0%} of the cells are summed")
            rows = _rows(model, grid.positions(cells), frequencies, reduction)
            product += rows @ adjoint(rows)
        power, vectors = _leading(product, watcher)
        factor = vectors * np.sqrt(power)
    unit = float(np.sqrt(squared(factor).sum() / (len(mixing) * shape[1] * shape[2])))
    return Basis(frequencies, reduction, mixing, factor.reshape(*shape, -1) / unit, unit)


def _leading(product: Array, watcher: Watcher) -> tuple[Array, Array]:
    watcher.reached(f"decomposing a matrix of {len(product):,} rows, which is one long step")
    power, vectors = np.linalg.eigh(product)
    kept = np.flatnonzero(power > RANK_TOLERANCE * power[-1])[::-1]
    return power[kept], vectors[:, kept]


def _receivers(model: Model) -> Array:
    return np.concatenate([station.antennas for station in model.stations if station.antennas is not None])


def _rows(model: Model, points: Array, frequencies: Array, reduction: Array) -> Array:
    assert model.user is not None
    receive, transmit = (path_matrix(antennas, points, frequencies) for antennas in (_receivers(model), model.user))
    rows = (receive[:, :, None] * transmit[:, None]).reshape(len(frequencies), -1)
    return (reduction @ rows if len(frequencies) > 1 else reduction * rows).reshape(-1, len(points))


def reduce_frequencies(model: Model, grid: Grid) -> tuple[Array, Array, Array]:
    """Pick the fewest subcarriers from which exp(−jkd) can be interpolated for every path length d in the scene."""
    frequencies = model.frequencies
    assert frequencies is not None and model.user is not None
    if len(frequencies) == 1:
        return frequencies, np.ones((1, 1), complex), np.ones((1, 1), complex)
    from scipy.linalg import qr

    shortest, longest = np.inf, 0.0
    receivers = _receivers(model)
    for cells in tiles(grid, len(receivers)):
        out, back = (distances(antennas, grid.positions(cells)) for antennas in (model.user, receivers))
        shortest = min(shortest, (out.min(0) + back.min(0)).min())
        longest = max(longest, (out.max(0) + back.max(0)).max())
    cycles = np.ptp(frequencies) * (longest - shortest) / LIGHT_SPEED
    lengths = np.linspace(shortest, longest, int(4 * cycles) + 64)
    waves = np.exp(-2j * np.pi * lengths[:, None] * frequencies / LIGHT_SPEED)
    triangle, order = qr(waves, mode="r", pivoting=True)
    chosen = np.sort(order[: np.count_nonzero(abs(np.diag(triangle)) > FREQUENCY_TOLERANCE * abs(triangle[0, 0]))])
    mixing, reduction = np.linalg.qr(np.linalg.lstsq(waves[:, chosen], waves)[0].T)
    return frequencies[chosen], mixing, reduction
