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
from dsisd.imaging.area import all_antennas, corners, receivers
from dsisd.imaging.sampling import Sampling
from dsisd.model import Grid, Model

FREQUENCY_TOLERANCE = 1e-5  # the error allowed in interpolating A between the chosen frequencies
RANK_TOLERANCE = 1e-10  # eigenvalues of A A^H below this share of the largest are dropped
SPAN_TOLERANCE = 3e-13  # the share of a column's energy that may lie outside the directions found
ALL_ROWS, GROWTH = 256, 128  # past so many rows, directions are found from so many columns at a time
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
    """Receives the progress of `make_basis`."""

    def sized(self, shape: tuple[int, int, int], cells: int, rank: int) -> None:
        """Ã has rows of this shape, and room is about to be taken for so many directions. Raise to refuse that."""

    def reached(self, stage: str) -> None:
        pass


def make_basis(model: Model, watcher: Watcher | None = None) -> Basis:
    watcher = watcher or Watcher()
    grid = model.grid
    assert grid is not None
    frequencies, mixing, reduction = reduce_frequencies(model, grid)
    shape = (len(frequencies), sum(antenna_counts(model)), model.user_antennas)
    count = int(np.prod(shape))
    watcher.sized(shape, grid.cells, room := count if count <= ALL_ROWS else GROWTH)
    sampling, span = sample_cells(model), _Span(count)
    nodes, roots = sampling.nodes, np.sqrt(sampling.weights)
    # Each block is spread over the whole area, so that the first few find nearly every direction.
    order = np.random.default_rng(0).permutation(nodes.cells)
    size = max(TILE_ENTRIES // count, 64) if count <= ALL_ROWS else GROWTH
    for start in range(0, nodes.cells, size):
        watcher.reached(f"{start / nodes.cells:.0%} of the cells are summed")
        cells = order[start : start + size]
        if (needed := min(len(span.product) + GROWTH, count, nodes.cells)) > room:
            watcher.sized(shape, grid.cells, room := min(needed * 5 // 4, count, nodes.cells))
        span.add(_rows(model, nodes.positions(cells), frequencies, reduction) * roots[cells])
    power, vectors = _leading(span.product, watcher)
    factor = (vectors if span.vectors is None else span.vectors.T @ vectors) * np.sqrt(power)
    unit = float(np.sqrt(squared(factor).sum() / (len(mixing) * shape[1] * shape[2])))
    return Basis(frequencies, reduction, mixing, factor.reshape(*shape, -1) / unit, unit)


class _Span:
    """A A^H over the columns so far, in orthonormal `vectors` that span them. None stands for all directions."""

    def __init__(self, rows: int) -> None:
        self.vectors = None if rows <= ALL_ROWS else np.zeros((0, rows), complex)
        self.product = np.zeros((rows, rows) if self.vectors is None else (0, 0), complex)
        self._tried = GROWTH  # columns at a time

    def add(self, columns: Array) -> None:
        if self.vectors is not None:
            inside, sizes = (self.vectors @ columns.conj()).conj(), squared(columns).sum(axis=0)
            left = sizes - squared(inside).sum(axis=0)
            # Once blocks bring few directions, a few of their columns show them all.
            while len(new := np.flatnonzero(left > SPAN_TOLERANCE * sizes)):
                new = new[np.argsort(-left[new] / sizes[new], kind="stable")[: self._tried]]
                # Each column is normalised, or rounding in a cell beside an antenna would pass for new directions.
                added = self._directions((columns[:, new] - self.vectors.T @ inside[:, new]) / np.sqrt(sizes[new]))
                self.vectors, inside = np.vstack([self.vectors, added]), np.vstack([inside, added.conj() @ columns])
                left -= squared(inside[len(self.product) :]).sum(axis=0)
                left[new], self._tried = 0, max(3 * len(added) // 2, GROWTH // 8)
                self.product = np.pad(self.product, (0, len(added)))
            columns = inside
        self.product += columns @ adjoint(columns)

    def _directions(self, rest: Array) -> Array:
        """Orthonormal rows that span these columns, which lie outside `vectors` but for rounding."""
        assert self.vectors is not None
        power, rotation = np.linalg.eigh(adjoint(rest) @ rest)
        rest = rest @ rotation[:, power > SPAN_TOLERANCE]
        rest /= np.linalg.norm(rest, axis=0)
        rest -= self.vectors.T @ (self.vectors @ rest.conj()).conj()
        return np.linalg.inv(np.linalg.cholesky(adjoint(rest) @ rest)).conj() @ rest.T


def sample_cells(model: Model) -> Sampling:
    """Choose the nodes for the roughest paths, which are the outermost antennas' at the highest frequency."""
    assert model.grid is not None and model.user is not None and model.frequencies is not None
    user, antennas, highest = model.user, all_antennas(model), model.frequencies.max(keepdims=True)
    ends = np.cumsum([0, *antenna_counts(model)])
    gaps = np.linalg.norm(antennas - antennas.clip(*corners(model.grid)), axis=1)
    chosen = antennas[np.unique([*ends[:-1], *ends[1:] - 1, gaps[: ends[-1]].argmin()])]

    def paths(points: Array) -> Array:
        products = path_matrix(chosen, points, highest)[0, :, None] * path_matrix(user, points, highest)
        return products.reshape(-1, len(points))

    return Sampling.of(model.grid, paths, antennas[np.argsort(gaps)[:4]])


def _leading(product: Array, watcher: Watcher) -> tuple[Array, Array]:
    watcher.reached(f"decomposing a matrix of {len(product):,} rows, which is one long step")
    power, vectors = np.linalg.eigh(product)
    kept = np.flatnonzero(power > RANK_TOLERANCE * power[-1])[::-1]
    return power[kept], vectors[:, kept]


def _rows(model: Model, points: Array, frequencies: Array, reduction: Array) -> Array:
    assert model.user is not None
    receive, transmit = (path_matrix(antennas, points, frequencies) for antennas in (receivers(model), model.user))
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
    stations = receivers(model)
    for cells in tiles(grid, len(stations)):
        out, back = (distances(antennas, grid.positions(cells)) for antennas in (model.user, stations))
        shortest = min(shortest, (out.min(0) + back.min(0)).min())
        longest = max(longest, (out.max(0) + back.max(0)).max())
    cycles = np.ptp(frequencies) * (longest - shortest) / LIGHT_SPEED
    lengths = np.linspace(shortest, longest, int(4 * cycles) + 64)
    waves = np.exp(-2j * np.pi * lengths[:, None] * frequencies / LIGHT_SPEED)
    triangle, order = qr(waves, mode="r", pivoting=True)
    chosen = np.sort(order[: np.count_nonzero(abs(np.diag(triangle)) > FREQUENCY_TOLERANCE * abs(triangle[0, 0]))])
    mixing, reduction = np.linalg.qr(np.linalg.lstsq(waves[:, chosen], waves)[0].T)
    return frequencies[chosen], mixing, reduction
