"""A station's two sub-problems, each a least-squares fit with a penalty p towards an anchor v."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal
from dsisd.imaging.basis import RANK_TOLERANCE, Basis
from dsisd.imaging.fit import mix


def symbol_step(channel: Array, data: Array, penalty: Array, anchor: Array, real: bool = False) -> Array:
    """argmin ‖Y − HX‖² + p‖X − v‖², over real X if asked.

    H is (frames, subcarriers, antennas, user antennas), Y (frames, subcarriers, antennas, symbols), p (frames,).
    """
    transposed = adjoint(channel)
    gram, matched = transposed @ channel, transposed.astype(data.dtype) @ data
    if real:
        gram, matched = gram.real, matched.real
    inverse = np.linalg.inv(plus_diagonal(gram, penalty[:, None, None])).astype(matched.dtype)
    return inverse @ (matched + penalty.astype(matched.real.dtype)[:, None, None, None] * anchor)


class ImageStep:
    """argmin Σ_s ‖Y_s − H_s(z) X_s‖² + p‖z − v‖², without ever building the paper's H_img.

    The data enter through C = Y X^H, (frames, subcarriers, antennas, user antennas), and R = X X^H. With B the
    station's rows of the basis and Ω = R^T ⊗ I, the solution is z = v + B^H w, where

        (Ω B B^H + pI) w = vec C − Ω B v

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

    def solve(self, products: Array, excitation: Array, penalty: Array, anchor: Array) -> Array:
        metric, target = self._metric(excitation, len(anchor)), self._target(products)
        predicted = (anchor @ self._rows.T).reshape(len(anchor), self._blocks, -1)
        misfit = target - (metric @ predicted).reshape(target.shape)
        if len(self._rows) <= 1.4 * len(self._span):
            system, right, back = self._apply(metric, self._kernel), misfit, self._rows
        else:
            system, right, back = self._normal(metric), misfit @ self._narrow.conj(), self._span
        np.einsum("fii->fi", system)[...] += penalty[:, None]
        return anchor + np.linalg.solve(system, right[..., None])[..., 0] @ back.conj()

    def factorise(self, products: Array, excitation: Array, penalty: Array) -> Callable[[Array, Array], Array]:
        """The step for fixed data, as a function of (anchor, mask of the frames that still run)."""
        inverse = np.linalg.inv(plus_diagonal(self._normal(self._metric(excitation, len(penalty))), penalty[:, None]))
        target = self._target(products) @ self._narrow.conj()

        def step(anchor: Array, frames: Array) -> Array:
            some = frames if len(frames) < len(penalty) else slice(None)
            inside = anchor @ self._span.T
            solved = (inverse[some] @ (target[some] + penalty[some, None] * inside)[..., None])[..., 0]
            return anchor + (solved - inside) @ self._span.conj()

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

    def _apply(self, metric: Array, matrix: Array) -> Array:
        """Ω times a matrix, for each frame."""
        product = metric.reshape(-1, self._blocks) @ matrix.reshape(self._blocks, -1)
        return product.reshape(len(metric), *matrix.shape)

    def _normal(self, metric: Array) -> Array:
        return adjoint(self._narrow) @ self._apply(metric, self._narrow)
