"""The linear algebra of the f update: a least-squares fit with a penalty p towards a proximal centre v."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, adjoint, each
from dsisd.imaging.basis import RANK_TOLERANCE, Basis
from dsisd.imaging.fit import mix
from dsisd.linear.systems import solver


class ImageStep:
    """argmin Σ_s ‖Y_s − H_s(z) X_s‖² + p‖z − v‖², without ever building the paper's H_img.

    The data enter through C = Y X^H, (frames, subcarriers, antennas, user antennas), and R = X X^H. With B the
    station's rows of the basis and Ω = R^T ⊗ I, the solution is z = v + B^H w, where

        (B B^H + pΩ⁻¹) w = Ω⁻¹ vec C − B v

    Where B has far more rows than rank, the same system is solved on its other side.
    """

    def __init__(self, basis: Basis) -> None:
        self._mixing = basis.mixing
        bands, self._antennas, self._users, _ = basis.factor.shape
        # Rows run (band, user antenna, antenna), so that Ω acts on the leading two alone.
        self._blocks = bands * self._users
        self._rows = basis.factor.swapaxes(1, 2).reshape(-1, basis.rank)
        left, values, right = np.linalg.svd(self._rows, full_matrices=False)
        seen = values**2 > 1e-3 * RANK_TOLERANCE * values[0] ** 2
        self._narrow, self._span = left[:, seen] * values[seen], right[seen]

    @cached_property
    def _kernel(self) -> Array:
        return self._rows @ adjoint(self._rows)

    def channel(self, image: Array) -> Array:
        """H(z), (frames, subcarriers, antennas, user antennas)."""
        banded = (image @ self._rows.T).reshape(len(image), -1, self._users, self._antennas)
        return mix(self._mixing, banded).swapaxes(2, 3)

    def adjoint(self, channel: Array) -> Array:
        """The adjoint of `channel`, as (frames, rank)."""
        return self._target(channel) @ self._rows.conj()

    def solve(self, products: Array, excitation: Array, penalty: Array, centre: Array) -> Array:
        return self.factorise(products, excitation, penalty, reused=False)(centre)

    def factorise(
        self, products: Array, excitation: Array, penalty: Array, reused: bool = True
    ) -> Callable[[Array], Array]:
        """The step for fixed data, as a function of the proximal centre."""
        metric, target = self._metric(excitation, len(penalty)), self._target(products)
        if len(self._rows) <= 1.4 * len(self._span):
            inverse = linear.inverse(metric, share=1e-14)
            solve = solver(self._kernel[None], inverse * each(penalty, inverse), reused)
            fitted = (inverse @ target.reshape(len(target), self._blocks, -1)).reshape(target.shape)
            return lambda centre: centre + solve(fitted - centre @ self._rows.T) @ self._rows.conj()
        solve, projected = solver(self._normal(metric), penalty[:, None, None], reused), target @ self._narrow.conj()

        def step(centre: Array) -> Array:
            inside = centre @ self._span.T
            return centre + (solve(projected + penalty[:, None] * inside) - inside) @ self._span.conj()

        return step

    def _target(self, products: Array) -> Array:
        return mix(adjoint(self._mixing), products.swapaxes(2, 3).astype(complex)).reshape(len(products), -1)

    def _metric(self, excitation: Array, frames: int) -> Array:
        """Σ_s conj(W_s) W_s^T ⊗ R_s^T, (frames, bands · user antennas, the same)."""
        subcarriers, bands = self._mixing.shape
        transposed = np.broadcast_to(excitation.swapaxes(-1, -2), (frames, subcarriers, self._users, self._users))
        pairs = (self._mixing.conj()[:, :, None] * self._mixing[:, None]).reshape(subcarriers, -1)
        metric = mix(pairs.T, transposed.astype(complex)).reshape(frames, bands, bands, self._users, self._users)
        return metric.swapaxes(2, 3).reshape(frames, self._blocks, self._blocks)

    def _normal(self, metric: Array) -> Array:
        weighted = metric.reshape(-1, self._blocks) @ self._narrow.reshape(self._blocks, -1)
        return adjoint(self._narrow) @ weighted.reshape(len(metric), *self._narrow.shape)
