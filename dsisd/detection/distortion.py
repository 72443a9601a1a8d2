"""Transmitters' distortion, which rides the channel: y = H(x + d) + noise, with d of power κ at each user antenna.

G⁻¹Z then has the covariance G⁻¹ + diag(κ). That is the plain model again, with (I + Gκ)⁻¹ applied to G and Z.
Arrays are (frames, subcarriers, user antennas, ...), and κ is (frames, user antennas).
"""

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, adjoint, diagonal, plus_diagonal

STEPS = 4
EXCESS = 0.25  # the share by which the residual must pass the noise, beyond its own scatter


def allow_for(distortion: Array, gram: Array, matched: Array) -> tuple[Array, Array]:
    """G and Z of the equivalent channel with white noise alone."""
    undo = _undo(distortion, gram)
    softened = linear.product(undo, gram)
    return ((softened + adjoint(softened)) / 2).astype(gram.dtype), linear.product(undo, matched)


def is_distorted(gram: Array, residual: Array) -> Array:
    """Which frames have a residual Z − GX that noise alone would not leave."""
    found = _scale(residual) * np.vecdot(residual, residual).real.sum(axis=1)
    count = residual.shape[1] * residual.shape[3]
    expected = residual.shape[3] * diagonal(gram).sum(axis=1)
    return (found > expected * (1 + EXCESS + 6 / np.sqrt(count))).any(axis=1)


def estimate_distortion(gram: Array, residual: Array) -> Array:
    """κ by Fisher scoring on the residual Z − GX, whose covariance is G + GκG."""
    scatter = _scale(residual) * linear.correlation(residual, residual) / residual.shape[-1]
    distortion = np.zeros((len(gram), gram.shape[-1]))
    for _ in range(STEPS):
        undo = _undo(distortion, gram)
        softened = linear.product(undo, gram)
        excess = (np.vecdot(undo, linear.product(undo, scatter)).real - diagonal(softened)).sum(axis=1)
        information = (abs(softened) ** 2).sum(axis=1)
        # Loading the diagonal shares the distortion out between antennas that cannot be told apart.
        information = plus_diagonal(information, 1e-3 * diagonal(information) + 1e-12)
        distortion = (distortion + np.linalg.solve(information, excess[..., None])[..., 0]).clip(0, 1)
    return distortion


def thermal_share(gram: Array, residual: Array, antennas: int) -> Array:
    """How much of the stations' residual is their own noise, for stations too small to tell: 1 unless far less.

    G is taken to count the whole residual as noise. Distortion stays in the channel's span, so what lies outside
    that span is noise alone.
    """
    solved = linear.product(linear.inverse(gram, 1e-12, share=1e-6), residual)
    inside = np.vecdot(residual, solved).real.sum(axis=2).mean(axis=1) / residual.shape[-1]
    share = (antennas - inside) / (antennas - gram.shape[-1])
    return np.where(share < 2 / 3, share.clip(0.1, None), 1)


def _undo(distortion: Array, gram: Array) -> Array:
    return linear.inverse(gram * distortion[:, None, None, :], 1.0)


def _scale(residual: Array) -> int:
    """Real parts hold half of the power."""
    return 1 if np.iscomplexobj(residual) else 2
