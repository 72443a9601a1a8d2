"""From coefficients to cells: the reflectivity f = V z, and the standardised image.

A ridge estimate favours the cells that the antennas see best. The image divides cell j by √(a_j^H (K + rI)⁻¹ a_j),
as sLORETA does, after which a lone scatterer peaks on its own cell.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.imaging.basis import Basis, antenna_counts, tiles
from dsisd.imaging.spectrum import Spectra, Weighting
from dsisd.model import Model

CACHE_BYTES = 320 * 2**20
FRAMES_AT_ONCE = 64  # keeps the temporaries in the processor's cache

Tile = tuple[slice, Array, Array]  # the cells, V^T on them, and its squared magnitude


class Renderer:
    def __init__(self, model: Model, basis: Basis, cache_bytes: int = CACHE_BYTES) -> None:
        assert model.grid is not None
        self._model, self._grid, self._basis = model, model.grid, basis
        self._spectra = Spectra(basis, antenna_counts(model))
        self._cached = list(self._make_tiles()) if 12 * self._grid.cells * basis.rank <= cache_bytes else None

    def _make_tiles(self) -> Iterator[Tile]:
        factor = self._basis.factor.reshape(-1, self._basis.rank)
        dual = (factor / squared(factor).sum(axis=0)).T.conj()
        for cells in tiles(self._grid, len(factor)):
            vectors = (dual @ self._basis.rows(self._model, self._grid.positions(cells))).conj().astype(np.complex64)
            yield slice(cells[0], cells[-1] + 1), vectors, squared(vectors)

    def _tiles(self) -> Iterable[Tile]:
        return self._cached or self._make_tiles()

    def render(self, coefficients: Array, loading: Array, halvings: Array) -> tuple[Array, Array]:
        """The reflectivity and the image, each (frames, *grid shape).

        `coefficients` is (frames, rank), `loading` (frames,) in the basis's units, `halvings` (frames, stations).
        """
        shape = (len(coefficients), self._grid.cells)
        reflectivity, image = np.empty(shape, np.complex64), np.empty(shape, np.complex64)
        weighting = Weighting(self._spectra, halvings)
        kept = (weighting.power / (weighting.power + loading[:, None])).astype(np.float32)
        coefficients = coefficients.astype(np.complex64)
        for cells, vectors, magnitudes in self._tiles():
            np.matmul(coefficients, vectors, out=reflectivity[:, cells])
            for spectrum, group in weighting:
                seen = magnitudes
                if spectrum.rotation is not None:
                    seen = squared(spectrum.rotation.T.astype(np.complex64) @ vectors)
                frames = np.arange(len(kept))[group]
                for start in range(0, len(frames), FRAMES_AT_ONCE):
                    some = _run(frames[start : start + FRAMES_AT_ONCE])
                    image[some, cells] = reflectivity[some, cells] * (1 / np.sqrt(kept[some] @ seen))
        return reflectivity.reshape(-1, *self._grid.shape), image.reshape(-1, *self._grid.shape)


def _run(frames: Array) -> Array | slice:
    """A slice where the frames are consecutive, which spares a copy."""
    return slice(frames[0], frames[-1] + 1) if frames[-1] - frames[0] + 1 == len(frames) else frames
