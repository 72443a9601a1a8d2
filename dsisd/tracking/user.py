"""The user's own position, from the angles at which its direct path arrives and a Bayes filter on a grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.imaging.area import inner_cells, lobe_width
from dsisd.imaging.points import NEAREST
from dsisd.memory import require_memory
from dsisd.model import Model
from dsisd.phy.delay import first_path, tone_offsets
from dsisd.tracking.area import MOST_BLUR, blur, search_grid

SPEED = 1.5  # metres a second
JUMP = 3e-3  # the chance, in each frame, that the user is somewhere else altogether
UNEXPLAINED = 0.02  # the least share of a station's power that is taken to come from elsewhere
AROUND_PEAK = 0.3  # metres, over which the mean is taken
EVIDENCE_FRAMES = 10
# The log-likelihood that the best of many places reaches by chance: some for the search, and some for each station.
CHANCE, CHANCE_EACH = 4.0, 3.5
JOINT_SHARE = 0.7  # the joint log-likelihood must reach this share of the sum of the stations' own maxima


class Fix(NamedTuple):
    posterior: Array  # on the search grid
    position: Array  # (3,), or NaN
    fits: bool  # whether one place in the area accounts for what the stations see


class User:
    """Each of the user's antennas counts as a separate look, so they need no calibration."""

    def __init__(self, model: Model) -> None:
        assert model.grid is not None
        self.grid = search_grid(model.grid, lobe_width(model) / 4)
        self._places = self.grid.positions()
        frequencies, user = np.asarray(model.frequencies), np.asarray(model.user)
        self._offsets, self._steering = tone_offsets(model, len(frequencies)), {}
        count = sum(len(np.asarray(station.antennas)) for station in model.stations) * len(user)
        require_memory("Locating the user", 40 * count * self.grid.cells, "Use fewer antennas or a smaller imaged area")
        for station in model.stations:
            lengths = np.stack([distances(np.asarray(station.antennas), self._places + at) for at in user])
            paths = np.exp(-2j * np.pi * frequencies.mean() / LIGHT_SPEED * lengths) / np.maximum(lengths, NEAREST)
            self._steering[station.name] = (paths / np.linalg.norm(paths, axis=1, keepdims=True)).astype(np.complex64)
        self.blur = blur(self.grid, self._coherence)
        self.is_coarse = self.blur > MOST_BLUR
        self._posterior = np.full(self.grid.shape, 1 / self.grid.cells)
        self._last = np.array([np.nan, 0.0, 0.0])  # the time, the running evidence over chance, and its frames

    def _coherence(self, first: Array, second: Array) -> Array:
        return np.mean(
            [squared(each[0][:, first].T.conj() @ each[0][:, second]) for each in self._steering.values()], 0
        )

    def step(self, channels: Mapping[str, Array], time: float | None) -> Fix:
        """`channels` has (tones, antennas, user antennas) for each station that heard the frame."""
        if not channels:
            return Fix(np.zeros(self.grid.cells), np.full(3, np.nan), True)
        (before, evidence, frames), time = self._last, np.nan if time is None else time
        by_station = np.array([self._log_likelihood(name, frame) for name, frame in channels.items()])
        likelihood = by_station.sum(axis=0)
        posterior = self._predict(time - before).ravel() * np.exp(likelihood - likelihood.max())
        posterior /= posterior.sum()
        near = posterior * (np.linalg.norm(self._places - self._places[posterior.argmax()], axis=1) <= AROUND_PEAK)
        threshold = max(CHANCE + CHANCE_EACH * len(by_station), JOINT_SHARE * by_station.max(axis=1).sum())
        margin = likelihood[posterior.argmax()] - threshold
        evidence += (margin - evidence) / min(frames + 1, EVIDENCE_FRAMES)
        self._posterior, self._last = posterior.reshape(self.grid.shape), np.array([time, evidence, frames + 1])
        fits = evidence > 0 and near.sum() > 0.5 and inner_cells(self.grid)[posterior.argmax()]
        return Fix(posterior, near @ self._places / near.sum(), bool(fits))

    def _log_likelihood(self, name: str, frame: Array) -> Array:
        """−antennas · ln(what the place leaves), as for multipath of unknown power from all round."""
        frame = frame.astype(complex)
        values = first_path(frame / np.linalg.norm(frame), self._offsets).T
        values = (values / (np.linalg.norm(values) or 1)).astype(np.complex64)
        share = squared(values.conj()[:, None] @ self._steering[name]).sum(axis=(0, 1), dtype=float)
        return -values.shape[1] * np.log(1 + UNEXPLAINED - share)

    def _predict(self, seconds: float) -> Array:
        """The filter's prediction so many seconds later. With no time, it is uniform and frames stand alone."""
        from scipy.ndimage import gaussian_filter

        steps = [abs(np.asarray(axis)[1] - np.asarray(axis)[0]) for axis in (self.grid.y, self.grid.x)]
        widths = SPEED * seconds / np.array(steps)
        if not (widths < self.grid.shape).any():
            return np.ones(self.grid.shape)
        # A Gaussian much narrower than a cell would not spread at all.
        kernel = np.maximum(widths, 0.5 * (seconds > 0))
        share = min((widths / np.maximum(kernel, 1e-9)).min() ** 2, 1)
        diffused = share * gaussian_filter(self._posterior, kernel) + (1 - share) * self._posterior
        return diffused + JUMP / self.grid.cells

    def state(self) -> dict[str, Array]:
        return {"belief": self._posterior, "last": self._last}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._posterior, self._last = state["belief"], state["last"]
