"""The sparse prior: sparse Bayesian learning on the pooled channel estimate.

Each cell's reflectivity is CN(0, γ), and the γ are learned, which drives most of them to zero. A measured channel
misfits the model, and the misfit is not white: all of it could lie along one cell's response. So its whole energy
is counted as noise, and only what stands above it becomes a scatterer.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.geometry import LIGHT_SPEED
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.prior import Imager, SparseImage
from dsisd.imaging.spectrum import Spectra
from dsisd.imaging.targets import find_targets
from dsisd.model import Grid, Model

ITERATIONS = 40
PRUNE_BELOW = 1e-5  # of the largest γ
WEAKEST_DIRECTION = 1e-6  # of the largest eigenvalue of K
CELLS_PER_WAVELENGTH = 8  # a finer grid is thinned to this, and the targets' positions are refined instead
MOST_CANDIDATES = 128 * 128
TARGET_EVIDENCE = 15.0  # noise powers that a target must explain, besides the misfit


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
    """The columns that stay, their posterior means, and the share of each of the rows that the fit follows."""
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

    projection: Array  # from the operator's rows to those directions
    columns: Array  # of unit norm
    norms: Array


@dataclass(frozen=True, eq=False)
class _Frame:
    dictionary: _Dictionary
    observed: Array
    noise: float
    misfit: float
    active: Array
    means: Array
    followed: Array


class SparseImager(Imager):
    def __init__(self, model: Model, spectra: Spectra) -> None:
        super().__init__(model, spectra)
        assert model.frequencies is not None
        self._wavelength = LIGHT_SPEED / model.frequencies.max()
        self._cells = candidate_cells(self._grid, self._wavelength)
        self._dictionary = lru_cache(maxsize=4)(self._make_dictionary)

    def echo(self, fit: EchoFit) -> tuple[Array, Array]:
        components, kept = np.zeros_like(fit.components), np.zeros(fit.components.shape)
        for index, frame in enumerate(self._frames(fit, misfit_as_noise=False)):
            components[index, : len(frame.observed)] = frame.dictionary.columns[:, frame.active] @ frame.means
            kept[index, : len(frame.observed)] = frame.followed
        return components, kept

    def image(self, fit: EchoFit, units: Array) -> SparseImage:
        reflectivity, strength = np.zeros((2, len(units), len(self._cells)), np.complex64)
        targets = []
        for index, frame in enumerate(self._frames(fit, misfit_as_noise=True)):
            norms = frame.dictionary.norms
            reflectivity[index, frame.active] = units[index] * frame.means / norms[frame.active]
            strength[index, frame.active] = units[index] * frame.means / norms.mean()
            positions, amplitudes = self._targets(frame)
            targets.append(np.column_stack([np.full(len(positions), index), positions, units[index] * abs(amplitudes)]))
        return SparseImage(self._cells, reflectivity, strength, np.concatenate(targets))

    def _targets(self, frame: _Frame) -> tuple[Array, Array]:
        def responses(points: Array) -> Array:
            return frame.dictionary.projection @ self._spectra.basis.rows(self._model, points)

        strongest = frame.active[np.argsort(-abs(frame.means))]
        starts, least = self._grid.positions(self._cells[strongest]), TARGET_EVIDENCE * frame.noise + frame.misfit
        return find_targets(responses, frame.observed, starts, least, self._grid, self._wavelength)

    def _frames(self, fit: EchoFit, misfit_as_noise: bool) -> Iterator[_Frame]:
        for index, halvings in enumerate(fit.weighting.halvings.tolist()):
            dictionary = self._dictionary(tuple(halvings))
            observed = fit.components[index, : len(dictionary.columns)].astype(complex)
            noise, floor = fit.noise[index], fit.floor[index]
            misfit = (floor - noise) * (fit.in_band[0].size if misfit_as_noise else 1)
            yield _Frame(dictionary, observed, noise, misfit, *learn(dictionary.columns, observed, noise + misfit))

    def _make_dictionary(self, halvings: tuple[int, ...]) -> _Dictionary:
        power = self._spectra.at(halvings).power
        projection = self._projection(halvings, int((power > WEAKEST_DIRECTION * power.max()).sum()))
        columns = self._responses(projection, self._cells)
        norms = np.linalg.norm(columns, axis=0)
        return _Dictionary(projection, columns / norms, norms)
