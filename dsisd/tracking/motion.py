"""How people move: at a nearly constant velocity. A state is x, y, vx and vy."""

import numpy as np

from dsisd.arrays import Array

ACCELERATION, WANDER = 0.7, 0.05  # the standard deviations that velocity and position gain in a second
_MOVED, _AT_POSITION, _AT_VELOCITY = np.eye(4, k=2), np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])


def transition(seconds: Array | float) -> tuple[Array, Array]:
    """The state transition matrix and the process noise's covariance, each (..., 4, 4)."""
    time = np.asarray(seconds)[..., None, None]
    walk = time**3 / 3 * _AT_POSITION + time**2 / 2 * (_MOVED + _MOVED.T) + time * _AT_VELOCITY
    return np.eye(4) + time * _MOVED, ACCELERATION**2 * walk + WANDER**2 * time * _AT_POSITION


def predict(means: Array, covariances: Array, seconds: float) -> tuple[Array, Array]:
    step, noise = transition(seconds)
    return means @ step.T, step @ covariances @ step.T + noise
