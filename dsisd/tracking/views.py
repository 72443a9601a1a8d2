"""The stations' maps at one time, as likelihoods of a person's position and velocity."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Grid
from dsisd.tracking import kernels
from dsisd.tracking.area import MOST_BLUR, blur
from dsisd.tracking.beams import Beams
from dsisd.tracking.maps import RATES, STILL, Map

BODY = 0.3  # metres; a path's length is smoothed over this much, which matters only beside an antenna
FLOOR = 0.1  # of a likelihood whose peak is 1, since any station may miss a person
NOISE_PEAKS = 1.3  # So many times the noise's usual peak is taken off every beam.
NOISE_MARGIN = 7.0  # An echo counts half at so many times the noise's power.
# A person's echo is taken to spread over so many metres a second, and to leave these shares at other rates and beams.
RATE_SPREAD, AT_OTHER_RATES, AT_OTHER_BEAMS = 0.42, 0.02, 0.05
PROFILE = 1.5  # the weight of the Doppler spectrum in the person's own beam, which holds their limbs and shadow
CLAIM = 3.5  # how many times that echo a track keeps from the others
LEFT_OVER = 0.003  # What the tracks leave counts half at this share of the map's peak.
# Where several people can be told apart, faint rates and faint echoes are raised, so that a far person counts too.
FAINT_RATE, RATE_EXPONENT, POWER_EXPONENT = 0.05, 0.5, 0.55
ANY_RATE = 0.38  # the weight of a beam's power at all rates, since limbs and shadows smear a person's Doppler shift
SLOWEST_ALIAS = 2.0  # metres a second; rates that repeat sooner than this say nothing


class View:
    """What the tracker knows of one station's beams."""

    def __init__(self, beams: Beams) -> None:
        self.beams = beams
        self.nearest, self.weights = beams.interpolation()
        self.overlaps = beams.likeness(beams.centres, beams.centres)


class Views:
    """Several stations' views, stacked for the kernels. Stations with fewer beams are padded."""

    def __init__(self, views: Sequence[View], grid: Grid) -> None:
        x, y = np.asarray(grid.x), np.asarray(grid.y)
        self.low, self.high = np.array([x[0], y[0]]), np.array([x[-1], y[-1]])
        self._axes = np.array([*self.low, x[1] - x[0], y[1] - y[0], len(x), len(y), RATES[0], RATES[1] - RATES[0]])
        self._ends = np.array([view.beams.ends for view in views])
        self._ends[..., 2] = (self._ends[..., 2] - grid.z) ** 2 + BODY**2
        self.counts = np.array([len(view.overlaps) for view in views])
        self.nearest = np.stack([view.nearest for view in views]).astype(np.int64)
        self.weights = np.stack([view.weights for view in views]).astype(np.float32)
        self.overlaps = np.stack([np.pad(view.overlaps, (0, self.counts.max() - len(view.overlaps))) for view in views])
        self.blur = 1.0
        if self.counts.max() > 1:
            self.blur = blur(grid, lambda *cells: np.mean([view.beams.likeness(*cells) for view in views], axis=0))
        self.tells_apart = self.blur < MOST_BLUR  # If not, only Doppler shifts place a person, and only one.
        self.stations, self.places = np.arange(len(views)), grid.positions()[:, :2]

    def cell(self, position: Array) -> int:
        column, row = np.rint((position[:2] - self.low) / self._axes[2:4]).clip(0, self._axes[4:6] - 1)
        return int(row * self._axes[4] + column)

    def rates(self, state: Array) -> Array:
        """How fast each station's path by way of a person grows, (stations,)."""
        legs = state[:2] - self._ends[..., :2]
        return (legs @ state[2:] / np.sqrt((legs**2).sum(axis=2) + self._ends[..., 2])).sum(axis=1)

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


class Observation:
    """One map from each of the views' stations. Arrays are (stations, beams, rates)."""

    def __init__(self, views: Views, maps: Sequence[Map]) -> None:
        self.views = views
        self.power = np.zeros((len(maps), views.counts.max(), len(RATES)), np.float32)
        for own, each in zip(self.power, maps, strict=True):
            own[: each.power.shape[1]] = each.power.T
        self.still, self.power[..., STILL] = self.power[..., STILL].copy(), 0
        looks = np.array([each.looks for each in maps])
        # The noise's own peaks are higher with fewer looks.
        noise = np.where(views.counts > 1, NOISE_PEAKS * (1 + 3 / looks**0.5 + 3 / looks), 1).astype(np.float32)[
            :, None, None
        ]
        self.power = (self.power - noise).clip(0)
        self._margin = NOISE_MARGIN + LEFT_OVER * self.power.max(axis=(1, 2), keepdims=True)
        is_aliased = np.array([each.wavelength < SLOWEST_ALIAS * each.interval for each in maps])
        any_rate = np.where(is_aliased, 1, ANY_RATE * (views.counts > 1))
        self._any_rate = any_rate.astype(np.float32)[:, None, None]

    def echo(self, state: Array) -> tuple[Array, Array]:
        """The peak power of the echo near a state, (stations,), and how that person's echo spreads over the maps."""
        views = self.views
        by_rate = np.exp(-0.5 * ((RATES - views.rates(state)[:, None]) / RATE_SPREAD) ** 2).astype(np.float32)
        by_rate = np.where(self._any_rate == 1, np.float32(1), by_rate[:, None])
        by_beam = views.at_cells(views.overlaps, views.cell(state))[..., None]
        peaks = (self.power * by_rate * by_beam).max(axis=(1, 2), keepdims=True)
        profile = (self.power * by_beam**2).max(axis=1, keepdims=True)
        return peaks.ravel(), (peaks * (by_rate + AT_OTHER_RATES) + PROFILE * profile) * (by_beam + AT_OTHER_BEAMS)

    def likelihoods(self, others: Sequence[Array] = ()) -> Array:
        """From 0 to 1, for a person who is none of those that have the `others` for their echoes."""
        power = self.power
        if len(others):
            power = power * (power / (power + CLAIM * sum(others) + 1e-9)) ** 2
        by_rate = power.max(axis=1, keepdims=True)
        level = by_rate.max(axis=2, keepdims=True)
        if self.views.tells_apart:
            level = ((by_rate + FAINT_RATE * level) / (1 + FAINT_RATE)) ** RATE_EXPONENT * level ** (1 - RATE_EXPONENT)
        shares = power / (level + self._margin)
        by_beam = shares.sum(axis=2, keepdims=True)
        if self.views.tells_apart:
            shares **= POWER_EXPONENT
        # Someone whose path keeps its length shows only at the rates on either side.
        shares[..., STILL] = (shares[..., STILL - 1] + shares[..., STILL + 1]) / 2
        by_beam *= shares.max(axis=(1, 2), keepdims=True) / (by_beam.max(axis=1, keepdims=True) + 1e-9)
        return shares + self._any_rate * (by_beam - shares)


def raised(likelihoods: Array, exponents: Array) -> Array:
    """Each station's likelihoods, with their floor, to its own power. A station with the exponent 0 has no say."""
    return (FLOOR + likelihoods) ** exponents.astype(np.float32)[:, None, None]
