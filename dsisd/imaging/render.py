"""From coefficients to cells: the reflectivity f = V z, and the standardised image.

A ridge estimate favours the cells that the antennas see best. The image divides cell j by √(a_j^H (K + rI)⁻¹ a_j),
as sLORETA does, after which a lone scatterer peaks on its own cell. On a fine grid, both are worked out on fewer nodes,
and interpolated.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.imaging.basis import Basis, antenna_counts, sample_cells, tiles
from dsisd.imaging.sampling import interpolate
from dsisd.imaging.spectrum import Spectra, Weighting
from dsisd.model import Grid, Model

CACHE_BYTES = 320 * 2**20

Tile = tuple[slice, Array, Array]  # the cells, V^T on them, and its squared magnitude


class Renderer:
    def __init__(self, model: Model, basis: Basis, cache_bytes: int = CACHE_BYTES) -> None:
        assert model.grid is not None
        self._model, self._basis, self._spectra = model, basis, Spectra(basis, antenna_counts(model))
        coarse = sample_cells(model)
        self._fine = coarse.for_products()
        if 12 * self._fine.nodes.cells * basis.rank > cache_bytes:
            coarse = self._fine
        self._grid = self._fine.nodes
        self._cached: list[Tile] | None = None
        if coarse.nodes.cells < self._grid.cells:
            vectors = np.hstack([vectors for _, vectors in self._vectors(coarse.nodes)])
            vectors = interpolate(vectors.reshape(-1, *coarse.nodes.shape), coarse.onto(self._fine))
            self._cached = [(slice(None), flat := vectors.reshape(basis.rank, -1), squared(flat))]
        elif 12 * self._grid.cells * basis.rank <= cache_bytes:
            self._cached = list(self._make_tiles())

    def _vectors(self, grid: Grid) -> Iterator[tuple[slice, Array]]:
        factor = self._basis.factor.reshape(-1, self._basis.rank)
        dual = (factor / squared(factor).sum(axis=0)).T.conj()
        for cells in tiles(grid, len(factor)):
            vectors = (dual @ self._basis.rows(self._model, grid.positions(cells))).conj().astype(np.complex64)
            yield slice(cells[0], cells[-1] + 1), vectors

    def _make_tiles(self) -> Iterator[Tile]:
        return ((cells, vectors, squared(vectors)) for cells, vectors in self._vectors(self._grid))

    def _tiles(self) -> Iterable[Tile]:
        return self._cached or self._make_tiles()

    def reflectivity(self, coefficients: Array) -> Array:
        """From (frames, rank) to (frames, *grid shape)."""
        nodes = np.hstack([coefficients.astype(np.complex64) @ vectors for _, vectors, _ in self._tiles()])
        return interpolate(nodes.reshape(-1, *self._grid.shape), self._fine.onto_cells)

    def render(self, coefficients: Array, loading: Array, exponents: Array) -> tuple[Array, Array]:
        """The reflectivity and the image, each (frames, *grid shape).

        `coefficients` is (frames, rank), `loading` (frames,) in the basis's units, and
        `exponents` (frames, stations).
        """
        shape = (len(coefficients), self._grid.cells)
        reflectivity, visible = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        weighting = Weighting(self._spectra, exponents)
        kept = (weighting.power / (weighting.power + loading[:, None])).astype(np.float32)
        coefficients = coefficients.astype(np.complex64)
        for cells, vectors, magnitudes in self._tiles():
            np.matmul(coefficients, vectors, out=reflectivity[:, cells])
            for spectrum, group in weighting:
                seen = magnitudes
                if spectrum.rotation is not None:
                    seen = squared(spectrum.rotation.T.astype(np.complex64) @ vectors)
                visible[group, cells] = kept[group] @ seen
        reflectivity, visible = (
            interpolate(each.reshape(-1, *self._grid.shape), self._fine.onto_cells) for each in (reflectivity, visible)
        )
        return reflectivity, reflectivity * (1 / np.sqrt(np.maximum(visible, 1e-37, out=visible), out=visible))
