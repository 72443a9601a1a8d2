"""Point scatterers between the cells: what each gives, how that changes as it moves, and their joint fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.imaging.area import receivers
from dsisd.imaging.basis import antenna_counts, antenna_slices
from dsisd.model import Model

NEAREST = 1e-3  # metres; the path kernel is infinite on an antenna


class Responses:
    """Rows are (frequency, station antenna, user antenna), times the antenna's `gains` and mixed by `reduction`."""

    def __init__(self, model: Model, frequencies: Array, reduction: Array, gains: Array) -> None:
        self._receivers = receivers(model)
        self._user = np.asarray(model.user)
        self._starts = [rows.start for rows in antenna_slices(antenna_counts(model))]
        self._wavenumbers = 2 * np.pi * frequencies[:, None, None] / LIGHT_SPEED
        self._reduction, self._gains = reduction, gains[:, None] / (4 * np.pi) ** 2
        rows = np.arange(len(frequencies) * len(gains) * len(self._user)).reshape(len(frequencies), len(gains), -1)
        self.station_rows = [part.ravel() for part in np.split(rows, self._starts[1:], axis=1)]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The columns, (rows, points), and their slopes along x and y, (2, rows, points)."""
        (receive, toward), (transmit, away) = self._legs(self._receivers, points), self._legs(self._user, points)
        columns = (receive * self._gains)[:, :, None] * transmit[:, None]
        stacked = np.concatenate([columns[None], columns * (toward[:, :, :, None] + away[:, :, None])])
        mixed = self._reduction @ stacked.reshape(3, len(self._reduction), stacked[0, 0].size)
        mixed = mixed.reshape(3, len(columns) * columns.shape[1] * columns.shape[2], len(points))
        return mixed[0], mixed[1:]

    def _legs(self, antennas: Array, points: Array) -> tuple[Array, Array]:
        """exp(−jkr)/r, (frequencies, antennas, points), and the slopes of its logarithm."""
        length = np.maximum(distances(antennas, points), NEAREST)
        directions = (points.T[:2, None] - antennas.T[:2, :, None]) / length
        slopes = directions[:, None] * (-1j * self._wavenumbers - 1 / length)
        return np.exp(-1j * self._wavenumbers * length) / length, slopes

    def likeness(self, points: Array, values: Array, coherent: bool) -> Array:
        """In proportion to the energy of `values` that a scatterer at each point explains.

        Unless `coherent`, each station has its own reflectivity, which takes the fringes between stations away.
        """
        (back, receive), (out, transmit) = self._returns(self._receivers, points), self._returns(self._user, points)
        gains = self._gains / self._gains.max()
        weighted = (adjoint(self._reduction) @ values.reshape(len(out), -1)).reshape(len(out), len(gains), -1) * gains
        weighted = (weighted / (abs(weighted).max() or 1)).astype(np.complex64)
        matches = np.add.reduceat(np.einsum("qap,qap->ap", back, weighted @ (out * transmit)) * receive, self._starts)
        sizes = np.add.reduceat((receive * gains) ** 2, self._starts) * (transmit**2).sum(axis=0)
        return squared(matches.sum(axis=0)) / sizes.sum(axis=0) if coherent else (squared(matches) / sizes).sum(axis=0)

    def _returns(self, antennas: Array, points: Array) -> tuple[Array, Array]:
        """exp(jkr) in single precision, whose sines are several times faster, and 1/r."""
        origin = self._user[0]  # which keeps the digits of positions that lie far from zero
        length = np.maximum(distances((antennas - origin).astype("f4"), (points - origin).astype("f4")), NEAREST)
        phase = self._wavenumbers.astype(np.float32) * length
        waves = np.empty(phase.shape, np.complex64)
        waves.real, waves.imag = np.cos(phase), np.sin(phase)
        return waves, 1 / length


def lone_information(columns: Array, slopes: Array) -> Array:
    """Re(D^H D) for each point alone, (points, 2, 2), where D is its slopes less what its reflectivity could absorb."""
    orthogonal = slopes - columns * ((columns.conj() * slopes).sum(axis=1) / squared(columns).sum(axis=0))[:, None]
    return np.einsum("irp,jrp->pij", orthogonal.conj(), orthogonal).real


@dataclass(frozen=True, eq=False)
class Points:
    """Scatterers at `positions`, with the reflectivities that fit `observed` best."""

    positions: Array  # (n, 3)
    slopes: Array
    columns: Array
    inverse: Array  # of the columns' Gram matrix
    amplitudes: Array
    residual: Array  # the part of `observed` that the scatterers do not explain

    @classmethod
    def fit(cls, positions: Array, columns: Array, slopes: Array, observed: Array) -> "Points":
        product = adjoint(columns) @ columns
        inverse = np.linalg.inv(plus_diagonal(product, 1e-12 * product.diagonal().real)) if len(product) else product
        amplitudes = inverse @ (adjoint(columns) @ observed)
        return cls(positions, slopes, columns, inverse, amplitudes, observed - columns @ amplitudes)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def cost(self) -> float:
        return float(squared(self.residual).sum())

    @property
    def unique_energy(self) -> Array:
        """The energy that each scatterer explains and the others cannot, (n,)."""
        return squared(self.amplitudes) / self.inverse.diagonal().real

    @cached_property
    def jacobian(self) -> Array:
        """(rows, 2n), with every x before every y, once the reflectivities have absorbed what they can."""
        moves = np.hstack(list(self.slopes * self.amplitudes))
        return moves - self.columns @ (self.inverse @ (adjoint(self.columns) @ moves))

    @cached_property
    def information(self) -> Array:
        """The Fisher information of the positions, (2n, 2n), for noise of variance 2."""
        return (adjoint(self.jacobian) @ self.jacobian).real

    @property
    def gradient(self) -> Array:
        """The right-hand side of the Gauss-Newton equations, `information` · step = `gradient`."""
        return (adjoint(self.jacobian) @ self.residual).real


def position_covariances(information: Array, noise: float, free: Array, widest: float) -> Array:
    """The Cramér-Rao bound on each position, (n, 2, 2), along the `free` axes. None passes `widest` metres."""
    count = len(information) // 2
    mask = np.outer(*[np.repeat(free, count)] * 2)
    whole = np.linalg.pinv(plus_diagonal(2 / noise * information * mask, widest**-2), 1e-15, True) * mask
    return whole.reshape(2, count, 2, count).diagonal(axis1=1, axis2=3).transpose(2, 0, 1)
