"""What is assumed of the scene. Every run fits the ridge, and another prior goes on from that fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from dsisd import limits
from dsisd.arrays import Array, adjoint, squared
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.spectrum import Spectra, weights_from_log2
from dsisd.model import Model
from dsisd.registry import Plugin, returned

MOST_ENTRIES = 2**26  # limits the dense operator that a plugin's prior is given to a gibibyte


@dataclass(frozen=True, eq=False)
class SparseImage:
    cells: Array
    reflectivity: Array
    strength: Array | None = None
    targets: Array | None = None
    covariances: Array | None = None
    ambiguous: Array | None = None
    unlisted: Array | None = None
    explained: Array | None = None


class Imager:
    """A prior set up for one geometry. This one is the ridge, which leaves the fit as it is."""

    def __init__(self, model: Model, spectra: Spectra) -> None:
        assert model.grid is not None
        self._model, self._grid, self._spectra = model, model.grid, spectra

    def echo(self, fit: EchoFit) -> tuple[Array, Array]:
        """The echo's components under this prior, and the share of each that follows the noise: (frames, rank)."""
        return fit.shrunk, fit.kept

    def image(self, fit: EchoFit, units: Array) -> SparseImage | None:
        """The image on its cells, or None for the ridge's. `units` takes each frame to the result's unit."""
        return None

    def _projection(self, exponents: tuple[int, ...], leading: int) -> Array:
        """The matrix from the operator's rows to the `leading` components of a fit with these noise exponents."""
        counts, vectors = self._spectra.counts, self._spectra.at(exponents).vectors[..., :leading]
        weights = np.repeat(weights_from_log2(np.array(exponents), counts), counts)
        return adjoint((vectors * np.sqrt(weights)[:, None, None]).reshape(-1, leading))

    def _responses(self, projection: Array, cells: Array) -> Array:
        """What a scatterer on each of these cells would add to those components."""
        parts = np.array_split(cells, len(cells) * projection.shape[1] // 2**20 + 1)
        rows = (self._spectra.basis.rows(self._model, self._grid.positions(part)) for part in parts)
        return np.hstack([projection @ part for part in rows])


class PluginImager(Imager):
    """A user's `function(operator, echo)`, as docs/plugins.md describes it. Detection keeps the ridge's channel."""

    def __init__(self, name: str, function: Plugin, model: Model, spectra: Spectra) -> None:
        super().__init__(model, spectra)
        self._source, self._function, rank = f"--prior {name}", function, spectra.basis.rank
        limits.require_within(f"{self._source}: cells × {rank} measurements", rank * self._grid.cells, MOST_ENTRIES)
        self._cells = np.arange(self._grid.cells)
        self._operator = lru_cache(2)(lambda exponents: self._responses(self._projection(exponents, rank), self._cells))

    def image(self, fit: EchoFit, units: Array) -> SparseImage:
        images, shape = np.zeros((len(units), *self._grid.shape), np.complex64), self._grid.shape
        explained = np.ones(len(units))
        for frame in np.flatnonzero(fit.components.any(axis=1)).tolist():
            deviation = np.sqrt(fit.floor[frame])
            operator = self._operator(fit.weighting.pattern(frame)) / (units[frame] * deviation)
            echo = fit.components[frame].astype(complex) / deviation
            # The plugin gets copies, since it may work in place and both arrays are needed again.
            found = self._function(operator.reshape(-1, *shape).copy(), echo.copy())
            flat = isinstance(found, np.ndarray) and found.shape == self._cells.shape
            images[frame] = returned(self._source, "reflectivities", found.reshape(shape) if flat else found, shape)
            # The noise has a variance of 1, and no image need account for that.
            left, whole = (squared(part).sum() - len(echo) for part in (echo - operator @ images[frame].ravel(), echo))
            explained[frame] = 1 - left / max(whole, 1e-9)
        return SparseImage(self._cells, images.reshape(len(units), -1), explained=explained.clip(0, 1))


def plugin_prior(name: str, function: Plugin) -> "Prior":
    return Prior(name, partial(PluginImager, name, function), sends_every_cell=True)


@dataclass(frozen=True)
class Prior:
    name: str
    set_up: Callable[[Model, Spectra], Imager]
    has_ridge: bool = False  # whether --ridge weighs it
    sends_every_cell: bool = False  # whether the root's solution grows with the grid
