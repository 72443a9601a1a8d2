"""A list of point targets: how many by a test of stated false-alarm rate, and where by maximum likelihood.

A measured channel misfits the model, and the misfit is not white: all of it could lie along one point's response. So
a target is listed only if it also explains more than all the misfit that no set of points can.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from dsisd.arrays import Array, plus_diagonal
from dsisd.geometry import distances
from dsisd.imaging.points import Points, Responses
from dsisd.imaging.scan import LONGEST_STEP, Scan

FALSE_ALARMS = 1e-3  # in a frame of noise
TRIALS = 10  # in each square of half a wavelength
MOST_TARGETS = 32
FEW = 4  # up to so many, all may change fringe whenever one is added
ONE_BODY = 1 / 3  # wavelengths; closer points are parts of one target
SIDE_LOBES = 0.1  # the share of what such a target's shape adds that may pass for a point elsewhere
RIVAL_ODDS = 20.0  # another fringe is nearly as likely if the odds against it are under this
NOISE_DOUBT = 0.1  # the share by which the noise's estimate may read low
QUIETEST = 1e-9  # of the echo's energy: rounding, in a simulation with no noise
STEPS, PASSES = 12, 3


@dataclass(frozen=True, eq=False)
class Echo:
    """One frame's, in the rows of `responses`."""

    responses: Responses
    values: Array
    noise: float  # the variance of one value
    beyond_images: float  # the energy of the misfit that no image explains
    freedom: float  # in how many directions an image could explain it


@dataclass(frozen=True, eq=False)
class Targets:
    """Strongest first."""

    positions: Array  # (n, 3)
    amplitudes: Array
    covariances: Array  # (n, 2, 2)
    ambiguous: Array
    unlisted: float  # the share of the echo that stands above the noise, and that they do not explain


def find_targets(scan: Scan, echo: Echo, starts: Callable[[], Array]) -> Targets:
    """`starts` gives a sparse image's cells, strongest first. They help where a crowd misleads a search for one."""
    search = _Search(scan, echo)
    found = search.grown(search.fit(np.zeros((0, 3))))
    if len(found) > FEW or search.misfit(found) > echo.beyond_images + search.least(found):
        other = search.grown(search.pruned(search.refined(search.fit(search.apart(starts())[: search.most]))))
        found = min(found, other, key=search.penalised)
    return search.listed(search.distinct(found))


def choose_targets(echo: Echo, places: Array, trials: int) -> Targets:
    """Where positions are known, so that none is moved. `places` are the likeliest of `trials`."""
    test = _Test(echo, trials)
    misfit = test.misfit(found := test.fit(places[: test.most]))
    while len(found) and found.worth.min() < test.least(found) + misfit:
        found = test.fit(np.delete(found.positions, found.worth.argmin(), axis=0))
    return test.report(found, np.zeros((len(found), 2, 2)), np.zeros(len(found), bool))


class _Test:
    """What a target must explain."""

    def __init__(self, echo: Echo, trials: float) -> None:
        self._echo, self._entries = echo, len(echo.values)
        self._energy, self._threshold = float(np.vdot(echo.values, echo.values).real), np.log(trials / FALSE_ALARMS)
        self.most = min(MOST_TARGETS, max(self._entries // 4, 1))

    def fit(self, positions: Array) -> Points:
        return Points.fit(positions, *self._echo.responses(positions), self._echo.values)

    def _spare(self, found: Points) -> int:
        return max(self._entries - 2 * len(found), 1)

    def _cost(self, found: Points) -> float:
        return found.cost + QUIETEST * self._energy + 1e-300

    def least(self, found: Points) -> float:
        """From (N − 2K) ln(cost without / cost with) > ln(trials / false alarms), which needs no noise power."""
        return self._cost(found) * float(np.expm1(self._threshold / self._spare(found)))

    def misfit(self, found: Points) -> float:
        spare = self._spare(found)
        return max(found.cost - self._echo.noise * (spare * (1 + NOISE_DOUBT) + 3 * spare**0.5), 0)

    def penalised(self, found: Points) -> float:
        return self._entries * np.log(self._cost(found)) + self._threshold * len(found)

    def variance(self, found: Points) -> float:
        """Of one value, where misfit counts as if all of it lay in the directions that a scene can fill."""
        return self._cost(found) / self._spare(found) + self.misfit(found) / max(self._echo.freedom, 1)

    def report(self, found: Points, covariances: Array, ambiguous: Array) -> Targets:
        order, misfit = np.argsort(-abs(found.amplitudes)), self.misfit(found)
        unlisted = misfit / (self._energy - found.cost + misfit) if misfit > 2 * self.least(found) else 0.0
        return Targets(found.positions[order], found.amplitudes[order], covariances[order], ambiguous[order], unlisted)


class _Search(_Test):
    def __init__(self, scan: Scan, echo: Echo) -> None:
        super().__init__(echo, TRIALS * float(np.prod(scan.sides / (scan.wavelength / 2) + 1)))
        self._scan, self._free = scan, scan.sides > 0
        self._others_places = cache(self._scan_without)

    def grown(self, found: Points) -> Points:
        settled = len(found) == 0
        for _ in range(2 * self.most):
            places, explained = self._scan.peaks(self._echo.responses, found.left)
            more = found
            # Its neighbours' fits have taken part of what a new target would explain.
            if len(found) < self.most and explained[0] > self.least(found) / 3:
                more = self.refined(self.fit(np.vstack([found.positions, places[:1]])))
                more = self.pruned(self._across_fringes(more) if 1 < len(more) <= FEW else more)
            if found.cost - more.cost > max(self.least(more), self._echo.beyond_images / 4):
                found, settled = more, len(more) == 1
            elif settled:
                break
            else:
                found, settled = self.pruned(self._on_best_fringes(found)), True
        return found

    def pruned(self, found: Points, misfit: float = 0.0) -> Points:
        while len(found) and found.worth.min() < self.least(found) + misfit:
            found = self.refined(self.fit(np.delete(found.positions, found.worth.argmin(), axis=0)))
        return found

    def apart(self, positions: Array) -> Array:
        """Without those that are one body with an earlier one."""
        return positions[~np.tril(distances(positions, positions) < ONE_BODY * self._scan.wavelength, -1).any(axis=1)]

    def distinct(self, found: Points) -> Points:
        """Without the points that only describe misfit, or another target's shape."""
        found = self.pruned(found, misfit := self.misfit(found))
        if len(merged := self._merged(found)) == len(found):
            return found
        return self._merged(self.pruned(found, misfit + SIDE_LOBES * (merged.cost - found.cost)))

    def _merged(self, found: Points) -> Points:
        while len(found) > len(kept := self.apart(found.positions[np.argsort(-found.worth)])):
            found = self.pruned(self.refined(self.fit(kept)))
        return found

    def refined(self, found: Points) -> Points:
        return self._descended([found], lambda positions: [self.fit(positions)], LONGEST_STEP)[0]

    def _descended(self, parts: list[Points], fit: Callable[[Array], list[Points]], longest: float) -> list[Points]:
        """Damped Gauss-Newton on the positions that `parts` share, with the reflectivities solved for at each step."""
        damping, mask = 1e-4, np.repeat(self._free, len(parts[0]))
        for _ in range(STEPS if len(mask) else 0):
            normal = np.sum([part.information for part in parts], axis=0) * np.outer(mask, mask)
            pull, cost = sum(part.pull for part in parts) * mask, sum(map(self._cost, parts))
            step = np.linalg.solve(plus_diagonal(normal, damping * normal.diagonal() + ~mask + 1e-300), pull)
            if step @ pull < 0.01 * cost / self._entries:
                break
            trial = fit(self._scan.moved(parts[0].positions, step.reshape(2, -1).T, longest))
            parts, damping = (trial, damping / 3) if sum(map(self._cost, trial)) < cost else (parts, damping * 30)
        return parts

    def _by_station(self, positions: Array) -> list[Points]:
        responses, values = self._echo.responses, self._echo.values
        columns, slopes = responses(positions)
        return [Points.fit(positions, columns[own], slopes[:, own], values[own]) for own in responses.station_rows]

    def _across_fringes(self, found: Points) -> Points:
        """Neighbours can hold each other on wrong fringes. With each station's own reflectivities there are none."""
        responses = self._echo.responses
        if len(responses.station_rows) == 1 or 2 * len(found) > min(map(len, responses.station_rows)):
            return found
        parts, places = self._descended(self._by_station(found.positions), self._by_station, 1), []
        for index in range(len(found)):
            alone = np.zeros_like(found.left)
            for own, part in zip(responses.station_rows, parts, strict=True):
                alone[own] = part.left + part.columns[:, index] * part.amplitudes[index]
            places.append(self._scan.peaks(responses, alone)[0][0])
        return min(found, self.refined(self.fit(np.array(places))), key=self._cost)

    def _scan_without(self, found: Points, index: int) -> tuple[Array, Array, float]:
        """The scan's peaks with this target put back into what is left, and what it explains of that now."""
        own = found.columns[:, index] * found.amplitudes[index]
        return *self._scan.peaks(self._echo.responses, found.left + own), float(np.vdot(own, own).real)

    def _on_best_fringes(self, found: Points) -> Points:
        """A target on the wrong fringe would spawn a false one beside it."""
        for _ in range(PASSES):
            before = found
            for index in range(len(found)):
                places, explained, now = self._others_places(found, index)
                far = distances(places, found.positions[index : index + 1])[:, 0] > self._scan.wavelength / 4
                if far.any() and explained[far][0] > now - found.cost / 2:
                    positions = found.positions.copy()
                    positions[index] = places[far][0]
                    trial = self.refined(self.fit(positions))
                    found = trial if trial.cost < found.cost * (1 - 0.1 / self._entries) else found
            if found is before:
                break
        return found

    def listed(self, found: Points) -> Targets:
        variance, ambiguous = self.variance(found), np.zeros(len(found), bool)
        if not len(found):
            return self.report(found, np.zeros((0, 2, 2)), ambiguous)
        covariances = found.covariances(variance, self._free, widest=max(*self._scan.sides, self._scan.wavelength))
        for index, covariance in enumerate(covariances):
            places, explained, now = self._others_places(found, index)
            offsets = (places - found.positions[index])[:, :2]
            beyond = np.vecdot(offsets, offsets @ np.linalg.pinv(covariance)) > 4**2
            ambiguous[index] = (beyond & (now - explained < variance * np.log(RIVAL_ODDS))).any()
        return self.report(found, covariances, ambiguous)
