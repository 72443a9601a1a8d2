"""One person's state as a Gaussian mixture, which reads the stations' likelihoods without picking any peak."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.motion import predict
from dsisd.tracking.views import Views

OUTSIDE = 0.15  # the likelihood of a position outside the area
TEMPERING = 0.3  # Successive maps share their packets, so their evidence for a component is discounted.
PRUNED_BELOW = -8.0  # of a component's log weight under the best one's
LEAST_VARIANCE = 1e-5


def _quadrature() -> tuple[Array, Array]:
    """Nodes on a square lattice, and weights, with the mean and covariance of a 2-D standard normal."""
    nodes = 0.85 * np.mgrid[-3:4, -3:4].reshape(2, -1).T
    nodes = nodes[np.linalg.norm(nodes, axis=1) < 2.75]
    weights = np.exp(-0.5 * (nodes**2).sum(axis=1))
    weights /= weights.sum()
    return np.ascontiguousarray(nodes / np.sqrt(weights @ nodes[:, 0] ** 2)), weights


NODES, NODE_WEIGHTS = _quadrature()
_POINTS = np.hstack([np.repeat(NODES, len(NODES), axis=0), np.tile(NODES, (len(NODES), 1))])
_MOMENTS = np.column_stack([np.ones(len(_POINTS)), _POINTS, (_POINTS[:, :, None] * _POINTS[:, None]).reshape(-1, 16)])
_MOMENTS *= np.kron(NODE_WEIGHTS, NODE_WEIGHTS)[:, None]


@dataclass(frozen=True, eq=False)
class Mixture:
    """Doppler shifts alone fit many places at first. Each such place has a component, until the walk rules it out."""

    means: Array  # (components, 4)
    covariances: Array  # (components, 4, 4)
    log_weights: Array  # (components,)

    @cached_property
    def _weights(self) -> Array:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @cached_property
    def mean(self) -> Array:
        return self._weights @ self.means

    @cached_property
    def covariance(self) -> Array:
        gaps = self.means - self.mean
        return np.tensordot(self._weights, self.covariances, 1) + (gaps.T * self._weights) @ gaps

    @property
    def likeliest(self) -> Array:
        return self.means[self.log_weights.argmax()]

    def predicted(self, seconds: float) -> "Mixture":
        return Mixture(*predict(self.means, self.covariances, seconds), self.log_weights)

    def reweighted(self, log_likelihoods: Array) -> "Mixture":
        return Mixture(self.means, self.covariances, self.log_weights + log_likelihoods)

    def updated(self, views: Views, likelihoods: Array) -> "Mixture":
        """Multiply each component by the likelihoods, and keep the product's mean and covariance (moment matching)."""
        factors = np.ascontiguousarray(np.linalg.cholesky(self.covariances))
        values = views.weigh(likelihoods, self.means, factors, NODES)
        places = self.means[:, None, :2] + NODES @ factors[:, :2, :2].swapaxes(1, 2)
        values *= np.where(((places < views.low) | (places > views.high)).any(axis=2), OUTSIDE, 1)[..., None]
        moments = values.reshape(len(values), -1) @ _MOMENTS
        evidence, shifts = moments[:, :1], moments[:, 1:5, None] / moments[:, :1, None]
        spreads = (moments[:, 5:] / evidence).reshape(-1, 4, 4) - shifts * shifts.swapaxes(1, 2)
        covariances = factors @ spreads @ factors.swapaxes(1, 2) + LEAST_VARIANCE * np.eye(4)
        log_weights = self.log_weights + TEMPERING * np.log(evidence[:, 0])
        kept = (log_weights := log_weights - log_weights.max()) > PRUNED_BELOW
        return Mixture((self.means + (factors @ shifts)[..., 0])[kept], covariances[kept], log_weights[kept])
