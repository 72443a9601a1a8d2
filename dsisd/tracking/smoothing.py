"""Rauch-Tung-Striebel smoothing, by which each track's later positions correct its earlier ones."""

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.motion import transition

STATE = np.array([2, 3, 5, 6])  # the columns of `tracks` that hold x, y, vx and vy


def smooth_tracks(tracks: Array, covariances: Array, times: Array) -> Array:
    """Smooth `tracks`, (rows, 8), given each row's covariance and time. A row with NaN covariance is kept."""
    order = np.flatnonzero(np.isfinite(covariances).all(axis=(1, 2)))
    order = order[np.argsort(tracks[order, 1], kind="stable")]
    states, covariances = tracks[order][:, STATE], covariances[order[:-1]].astype(float)
    steps, noises = transition(np.diff(times[order]).clip(0))
    moved = steps @ covariances
    gains = np.linalg.solve(moved @ steps.swapaxes(1, 2) + noises + 1e-9 * np.eye(4), moved).swapaxes(1, 2)
    predicted = (steps @ states[:-1, :, None])[..., 0]
    for row in np.flatnonzero(np.diff(tracks[order, 1]) == 0)[::-1].tolist():
        states[row] += gains[row] @ (states[row + 1] - predicted[row])
    smoothed = tracks.copy()
    smoothed[np.ix_(order, STATE)] = states
    return smoothed
