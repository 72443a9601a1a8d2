"""The stations' geometry: which beam and which rate a person's position and velocity give at each."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Grid
from dsisd.tracking import kernels
from dsisd.tracking.area import MOST_BLUR, blur
from dsisd.tracking.beams import Beams
from dsisd.tracking.maps import RATES

BODY = 0.3  # metres; a path's length is smoothed over this much, which matters only beside an antenna
FLOOR = 0.1  # This is added to every likelihood, since any station may miss a person.
# With Doppler alone, wall reflections and the resting leg bias a measured rate low, to this share of the true one.
DOPPLER_ONLY_BIAS = 0.94
# A person's radar cross-section in square metres, and the echo's spread about it. A card beside the sender has no
# direct path to compare with.
CROSS_SECTION, FLUCTUATION_DB, SHORTEST_BASELINE = 1.0, 6.0, 1.0


class View:
    """What the tracker knows of one station's beams."""

    def __init__(self, beams: Beams) -> None:
        self.beams = beams
        self.nearest, self.weights = beams.interpolation()
        self.overlaps = beams.coherence(beams.centres, beams.centres)


class Views:
    """Several stations' views, stacked for the kernels. Stations with fewer beams are padded."""

    def __init__(self, views: Sequence[View], grid: Grid) -> None:
        x, y = np.asarray(grid.x), np.asarray(grid.y)
        self.low, self.high = np.array([x[0], y[0]]), np.array([x[-1], y[-1]])
        self._ends = np.array([view.beams.ends for view in views])
        self._ends[..., 2] = (self._ends[..., 2] - grid.z) ** 2 + BODY**2
        self.counts = np.array([len(view.overlaps) for view in views])
        self.nearest = np.stack([view.nearest for view in views]).astype(np.int64)
        self.weights = np.stack([view.weights for view in views]).astype(np.float32)
        self.overlaps = np.stack([np.pad(view.overlaps, (0, self.counts.max() - len(view.overlaps))) for view in views])
        self.resolves_people = False  # If it stays so, only Doppler shifts place a person, and only one is tracked.
        # Adding a station that resolves far less than the best must not make the others seem blurred.
        if sharp := [view.beams for view in views if len(view.overlaps) > max(self.counts.max() / 4, 1)]:
            alike = blur(grid, lambda *cells: np.mean([beams.coherence(*cells) for beams in sharp], axis=0))
            self.resolves_people = alike < MOST_BLUR
        self._rate_bias = 1.0 if self.resolves_people else DOPPLER_ONLY_BIAS
        rates = RATES[0] / self._rate_bias, (RATES[1] - RATES[0]) / self._rate_bias
        self._axes = np.array([*self.low, x[1] - x[0], y[1] - y[0], len(x), len(y), *rates])
        self.stations, self.places = np.arange(len(views)), grid.positions()[:, :2]

    def cell(self, position: Array) -> int:
        column, row = np.rint((position[:2] - self.low) / self._axes[2:4]).clip(0, self._axes[4:6] - 1)
        return int(row * self._axes[4] + column)

    def rates(self, state: Array) -> Array:
        """How fast each station's path by way of a person grows, (stations,)."""
        legs = state[:2] - self._ends[..., :2]
        return self._rate_bias * (legs @ state[2:] / np.sqrt((legs**2).sum(axis=2) + self._ends[..., 2])).sum(axis=1)

    def radar_misfit(self, changes: Array, positions: Array) -> Array:
        """The negative log-likelihood of each position, by the radar equation. `changes` holds each map's `change`."""
        baselines = np.linalg.norm(self._ends[:, 0, :2] - self._ends[:, 1, :2], axis=1)
        legs = ((positions[:, None, None] - self._ends[..., :2]) ** 2).sum(axis=3) + self._ends[..., 2]
        expected = CROSS_SECTION / (4 * np.pi) * baselines**2 / legs.prod(axis=2)
        errors_db = 10 * np.log10((changes + 1e-9) / (expected + 1e-9))
        return np.log1p((errors_db / FLUCTUATION_DB) ** 2 / 2) @ (baselines > SHORTEST_BASELINE)

    def at_cells(self, values: Array, cells: Array | int) -> Array:
        """Interpolate (stations, beams, ...) to (stations, ...) at one cell, or (stations, beams) to several."""
        nearest, weights = self.nearest[:, cells], self.weights[:, cells]
        if np.ndim(cells):
            return (values[self.stations[:, None, None], nearest] * weights).sum(axis=2)
        return np.einsum("sn,sn...->s...", weights, values[self.stations[:, None], nearest])

    def agreement(self, likelihoods: Array, state: Array) -> Array:
        """Each station's likelihood of one state, (stations,)."""
        rows = self.at_cells(likelihoods, self.cell(state))
        return np.array([np.interp(rate, RATES, row) for rate, row in zip(self.rates(state), rows, strict=True)])

    def scan(self, likelihoods: Array, places: Array, velocities: Array) -> tuple[Array, Array]:
        """The greatest joint likelihood at each place, and which of the velocities has it."""
        best, chosen = np.empty(len(places)), np.empty(len(places), np.int64)
        kernels.scan(*self._arguments(likelihoods), places, velocities, best, chosen)
        return best, chosen

    def weigh(self, likelihoods: Array, means: Array, factors: Array, nodes: Array) -> Array:
        values = np.empty((len(means), len(nodes), len(nodes)))
        kernels.weigh(*self._arguments(likelihoods), np.ascontiguousarray(means), factors, nodes, values)
        return values

    def _arguments(self, likelihoods: Array) -> tuple[Array, ...]:
        scratch = np.empty((len(self.counts), len(RATES)), np.float32), np.empty((len(self.counts), 2))
        return likelihoods.astype(np.float32, copy=False), self.nearest, self.weights, self._ends, self._axes, *scratch


def tempered(likelihoods: Array, exponents: Array) -> Array:
    """Each station's likelihoods, with their floor, to its own power. A station with the exponent 0 has no say."""
    return (FLOOR + likelihoods) ** exponents.astype(np.float32)[:, None, None]
