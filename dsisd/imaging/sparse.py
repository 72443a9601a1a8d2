"""The sparse prior: sparse Bayesian learning on all stations' channel estimates.

Each cell's reflectivity is CN(0, γ), and the γ are learned, which drives most of them to zero. A measured channel
misfits the model, and the misfit is not white: all of it could lie along one cell's response. So its whole energy
is counted as noise, and only what stands above it becomes a scatterer.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.points import Responses
from dsisd.imaging.prior import Imager, SparseImage
from dsisd.imaging.scan import Scan
from dsisd.imaging.significance import Echo
from dsisd.imaging.spectrum import Spectra
from dsisd.imaging.targets import Targets, choose_targets, find_targets
from dsisd.model import Grid, Model

ITERATIONS = 40
PRUNE_BELOW = 1e-5  # a cell is dropped below this share of the largest γ
WEAKEST_DIRECTION = 1e-6  # of the largest eigenvalue of K
CELLS_PER_WAVELENGTH = 8  # a finer grid is thinned to this
COARSE = 1 / 3  # wavelengths between cells
MOST_CANDIDATES = 128 * 128


def candidate_cells(grid: Grid, wavelength: float) -> Array:
    if grid.x is None or grid.y is None:
        return np.arange(grid.cells)
    spacings = np.array([abs(axis[1] - axis[0]) if len(axis) > 1 else np.inf for axis in (grid.y, grid.x)])
    strides = np.maximum(wavelength / CELLS_PER_WAVELENGTH // spacings, 1).astype(int)
    while np.prod(grid.shape // strides) > MOST_CANDIDATES:
        strides[np.argmax(grid.shape // strides)] += 1
    cells = np.arange(grid.cells).reshape(grid.shape)
    rows, columns = (slice((size - 1) % step // 2, None, step) for size, step in zip(grid.shape, strides, strict=True))
    return cells[rows, columns].ravel()


def learn(dictionary: Array, observed: Array, noise: float) -> tuple[Array, Array, Array]:
    """Return the columns that stay, their posterior means, and the fit's leverage on each row."""
    active, columns = np.arange(dictionary.shape[1]), dictionary
    variances = squared(observed.conj() @ columns)
    if not variances.any():
        return active[:0], observed[:0], np.zeros(len(observed))
    variances *= squared(observed).sum() / variances.sum()
    for _ in range(ITERATIONS):
        kept = variances > PRUNE_BELOW * variances.max()
        active, columns, variances = active[kept], columns[:, kept], variances[kept]
        precision = np.linalg.inv(plus_diagonal((columns * variances) @ adjoint(columns), noise))
        filters = precision @ columns
        matches = (observed.conj() @ filters).conj()
        means = variances * matches
        variances = variances * squared(matches) / np.vecdot(columns.T, filters.T).real
        if variances.max() < 1e-6 * noise:
            return active[:0], observed[:0], np.zeros(len(observed))
    return active, means, 1 - noise * precision.diagonal().real


@dataclass(frozen=True, eq=False)
class _Dictionary:
    """The candidates' responses in the leading directions of one spectrum."""

    columns: Array  # of unit norm
    norms: Array


class SparseImager(Imager):
    def __init__(self, model: Model, spectra: Spectra) -> None:
        super().__init__(model, spectra)
        assert model.frequencies is not None
        wavelength = LIGHT_SPEED / model.frequencies.max()
        self._cells = candidate_cells(self._grid, wavelength)
        self._places = self._grid.positions(self._cells)
        self._scan = Scan(model) if self._grid.points is None else None
        gaps = [np.diff(np.unique(along)).max(initial=0) for along in self._places.T]
        self._misses_fringes = self._scan is not None and len(model.stations) > 1 and max(gaps) > COARSE * wavelength
        self._dictionary = lru_cache(maxsize=4)(self._make_dictionary)

    def echo(self, fit: EchoFit) -> tuple[Array, Array]:
        components, kept = np.zeros_like(fit.components), np.zeros(fit.components.shape)
        for index, floor in enumerate(fit.floor):
            dictionary, (active, means, leverage) = self._learn(fit, index, floor)
            components[index, : len(leverage)] = dictionary.columns[:, active] @ means
            kept[index, : len(leverage)] = leverage
        return components, kept

    def image(self, fit: EchoFit, units: Array) -> SparseImage:
        reflectivity, strength = np.zeros((2, len(units), len(self._cells)), np.complex64)
        lists, rows = [], []
        for index, unit in enumerate(units):
            found, cells, amplitudes, seen = self._frame(fit, index)
            np.add.at(reflectivity[index], cells, unit * amplitudes)
            np.add.at(strength[index], cells, unit * amplitudes * seen)
            lists.append(found)
            sizes = unit * abs(found.amplitudes)
            rows.append(np.column_stack([np.full(len(sizes), index), found.positions, sizes]))
        return SparseImage(
            self._cells,
            reflectivity,
            strength,
            np.concatenate(rows),
            np.concatenate([found.covariances for found in lists]),
            np.concatenate([found.ambiguous for found in lists]),
            np.array([found.unlisted for found in lists]),
        )

    def _frame(self, fit: EchoFit, index: int) -> tuple[Targets, Array, Array, Array]:
        """Return a frame's targets, and its image's cells with their reflectivities and relative sensitivities."""
        basis, noise = self._spectra.basis, fit.noise[index]
        misfit = (fit.floor[index] - noise) * fit.in_band[0].size
        learned = cache(lambda: self._learn(fit, index, noise + misfit))

        def starts() -> Array:
            active, means, _ = learned()[1]
            return self._places[active[np.argsort(-abs(means))]]

        gains = np.repeat(np.sqrt(fit.weighting.weights[index]), self._spectra.counts) / basis.unit
        responses = Responses(self._model, basis.frequencies, basis.reduction, gains)
        # Much misfit is an error in each antenna's phase, which is half of a complex value.
        freedom = min(fit.kept[index].sum(), len(gains) / 2)
        echo = Echo(responses, fit.in_band[index].astype(complex).ravel(), noise, misfit, freedom)
        if self._scan is None:
            found = choose_targets(echo, starts(), self._grid.cells)
        else:
            found = find_targets(self._scan, echo, starts)
        if self._misses_fringes and not learned.cache_info().currsize:
            # A few points explain the echo. No cell is on their fringes, so cells alone would scatter them.
            cells = distances(found.positions, self._places).argmin(axis=1)
            norms = self._dictionary(fit.weighting.pattern(index)).norms
            return found, cells, found.amplitudes, norms[cells] / norms.mean()
        dictionary, (cells, means, _) = learned()
        return found, cells, means / dictionary.norms[cells], dictionary.norms[cells] / dictionary.norms.mean()

    def _learn(self, fit: EchoFit, index: int, noise: float) -> tuple[_Dictionary, tuple[Array, Array, Array]]:
        dictionary = self._dictionary(fit.weighting.pattern(index))
        observed = fit.components[index, : len(dictionary.columns)].astype(complex)
        return dictionary, learn(dictionary.columns, observed, noise)

    def _make_dictionary(self, exponents: tuple[int, ...]) -> _Dictionary:
        power = self._spectra.at(exponents).power
        projection = self._projection(exponents, int((power > WEAKEST_DIRECTION * power.max()).sum()))
        columns = self._responses(projection, self._cells)
        norms = np.linalg.norm(columns, axis=0)
        return _Dictionary(columns / norms, norms)
