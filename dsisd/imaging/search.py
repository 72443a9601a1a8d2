"""The likeliest set of points: added one at a time, refined together, and moved between fringes."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from dsisd.arrays import Array, plus_diagonal
from dsisd.geometry import distances
from dsisd.imaging.points import Points
from dsisd.imaging.scan import LONGEST_STEP, Scan
from dsisd.imaging.significance import Echo, Significance

TRIALS = 10  # independent trials that are counted in each square of half a wavelength
FEW = 4  # with so few targets, all of them may change fringe whenever one is added
FEW_VALUES = 64
FAINT = 0.01  # a point is faint below this share of the strongest target's energy
GIVE = 0.15  # the share of its energy that a target on another fringe may win back as its neighbours move
STEPS, PASSES, RIVALS = 12, 3, 3


class Search(Significance):
    def __init__(self, scan: Scan, echo: Echo) -> None:
        super().__init__(echo, TRIALS * float(np.prod(scan.sides / (scan.wavelength / 2) + 1)))
        self.scan, self.free = scan, scan.sides > 0
        self.other_peaks = cache(self._scan_without)
        self.tried: list[tuple[float, Array]] = []  # the penalised cost and the positions of every list so far

    def grown(self, found: Points) -> Points:
        # Among a few values, no one of several targets passes the test while the others are still in the cost.
        while len(found) < min(FEW, self.most) and self.entries < FEW_VALUES and self.misfit(found) > self.energy / 10:
            place = self.scan.peaks(self.echo.responses, found.residual)[0][:1]
            found = self.refined(self.fit(np.vstack([found.positions, place])))
        settled = len(found) == 0
        for _ in range(2 * self.most):
            places, explained = self.scan.peaks(self.echo.responses, found.residual)
            more = found
            # Its neighbours' fits have taken part of what a new target would explain.
            if len(found) < self.most and explained[0] > self.least(found) / 3:
                more = self.refined(self.fit(np.vstack([found.positions, places[:1]])))
                more = self.pruned(self.across_fringes(more) if 1 < len(more) <= FEW else more)
            if found.cost - more.cost > max(self.least(more), self.echo.beyond_images / 4, self._faint(found)):
                found, settled = more, len(more) == 1
            elif settled:
                break
            else:
                found, settled = self.pruned(self._on_best_fringes(found)), True
        return found

    def _faint(self, found: Points) -> float:
        """The energy below which a point is taken for misfit: far weaker than a target, and one of many alike."""
        return min(self.misfit(found) / 4, FAINT * found.unique_energy.max(initial=0))

    def pruned(self, found: Points, misfit: float = 0.0) -> Points:
        while len(found) and found.unique_energy.min() < self.least(found) + misfit:
            found = self.refined(self.without_weakest(found))
        return found

    def refined(self, found: Points) -> Points:
        (found,) = self.descended([found], lambda positions: [self.fit(positions)], LONGEST_STEP)
        self.tried.append((self.penalised(found), found.positions))
        return found

    def descended(self, parts: list[Points], fit: Callable[[Array], list[Points]], longest: float) -> list[Points]:
        """Damped Gauss-Newton on the positions that `parts` share, with the reflectivities solved for at each step."""
        damping, mask = 1e-4, np.repeat(self.free, len(parts[0]))
        for _ in range(STEPS if len(mask) else 0):
            normal = np.sum([part.information for part in parts], axis=0) * np.outer(mask, mask)
            gradient, cost = sum(part.gradient for part in parts) * mask, sum(map(self.cost, parts))
            step = np.linalg.solve(plus_diagonal(normal, damping * normal.diagonal() + ~mask + 1e-300), gradient)
            if step @ gradient < 0.01 * cost / self.entries:
                break
            trial = fit(self.scan.moved(parts[0].positions, step.reshape(2, -1).T, longest))
            parts, damping = (trial, damping / 3) if sum(map(self.cost, trial)) < cost else (parts, damping * 30)
        return parts

    def by_station(self, positions: Array) -> list[Points]:
        responses, values = self.echo.responses, self.echo.values
        columns, slopes = responses(positions)
        return [Points.fit(positions, columns[rows], slopes[:, rows], values[rows]) for rows in responses.station_rows]

    def across_fringes(self, found: Points) -> Points:
        """Move all targets at once, from an incoherent fit, since neighbours can hold each other on wrong fringes."""
        responses = self.echo.responses
        if len(responses.station_rows) == 1 or 2 * len(found) > min(map(len, responses.station_rows)):
            return found
        parts, places = self.descended(self.by_station(found.positions), self.by_station, 1), []
        for index in range(len(found)):
            alone = np.zeros_like(found.residual)
            for rows, part in zip(responses.station_rows, parts, strict=True):
                alone[rows] = part.residual + part.columns[:, index] * part.amplitudes[index]
            places.append(self.scan.peaks(responses, alone)[0][0])
        return min(found, self.refined(self.fit(np.array(places))), key=self.cost)

    def _scan_without(self, found: Points, index: int) -> tuple[Array, Array, float]:
        """The scan's peaks with this target put back into what is left, and what it explains of that now."""
        echo = found.columns[:, index] * found.amplitudes[index]
        return *self.scan.peaks(self.echo.responses, found.residual + echo), float(np.vdot(echo, echo).real)

    def _on_best_fringes(self, found: Points) -> Points:
        """Move each target to its best fringe, since one on a wrong fringe gives rise to a false neighbour."""
        for _ in range(PASSES):
            before = found
            for index in range(len(found)):
                if index < len(found):
                    found = min([found, *self._moves(found, index)], key=self._rounded)
            if 2 < len(found) <= FEW + 1 and found.unique_energy.min() < found.unique_energy.max() / 10:
                fewer = self.across_fringes(self.without_weakest(found))
                found = min(found, self.refined(fewer), key=self._rounded)
            if found is before:
                break
        return found

    def _rounded(self, found: Points) -> int:
        """The penalised cost, rounded so that a little more refinement does not pass for a better list."""
        return round(10 * self.penalised(found))

    def _moves(self, found: Points, index: int) -> Iterator[Points]:
        """The lists with this target on a fringe that might be as good, once the others have given way."""
        places, explained, now = self.other_peaks(found, index)
        far = distances(places, found.positions[index : index + 1])[:, 0] > self.scan.wavelength / 4
        near_enough = explained > now * (1 - GIVE) - found.cost / 10
        for place in places[far & near_enough][: RIVALS if len(found) <= FEW else 1]:
            positions = found.positions.copy()
            positions[index] = place
            yield self.pruned(self.refined(self.fit(positions)))
