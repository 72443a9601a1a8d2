"""What a point must explain to count as a target, and how much of what is left is misfit and not noise."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.imaging.points import Points, Responses

FALSE_ALARMS = 1e-3  # the chance of a false target in a frame of noise
MOST_TARGETS = 32
NOISE_MARGIN = 0.1  # the share by which the noise's estimate may read low
QUIETEST = 1e-9  # the least cost, as a share of the echo's energy, for simulations with no noise


@dataclass(frozen=True, eq=False)
class Echo:
    """One frame's echo, in the rows of `responses`."""

    responses: Responses
    values: Array
    noise: float  # the variance of one value
    beyond_images: float  # the energy of the misfit that no image explains
    freedom: float  # over how many directions misfit is taken to spread


class Significance:
    def __init__(self, echo: Echo, trials: float) -> None:
        self.echo, self.entries = echo, len(echo.values)
        self.energy, self._threshold = float(np.vdot(echo.values, echo.values).real), np.log(trials / FALSE_ALARMS)
        self.most = min(MOST_TARGETS, max(self.entries // 4, 1))

    def fit(self, positions: Array) -> Points:
        return Points.fit(positions, *self.echo.responses(positions), self.echo.values)

    def without_weakest(self, found: Points) -> Points:
        return self.fit(np.delete(found.positions, found.unique_energy.argmin(), axis=0))

    def spare(self, found: Points) -> int:
        return max(self.entries - 2 * len(found), 1)

    def cost(self, found: Points) -> float:
        return found.cost + QUIETEST * self.energy + 1e-300

    def least(self, found: Points) -> float:
        """The energy that a target must explain: (N − 2K) ln(cost without / cost with) > ln(trials / false alarms)."""
        return self.cost(found) * float(np.expm1(self._threshold / self.spare(found)))

    def misfit(self, found: Points) -> float:
        spare = self.spare(found)
        return max(found.cost - self.echo.noise * (spare * (1 + NOISE_MARGIN) + 3 * spare**0.5), 0)

    def unlisted(self, found: Points) -> float:
        """The share of the echo above the noise that is left, if that is clearly more than none."""
        misfit = self.misfit(found)
        return misfit / (self.energy - found.cost + misfit) if misfit > 2 * self._threshold * self.echo.noise else 0.0

    def penalised(self, found: Points) -> float:
        return self.entries * np.log(self.cost(found)) + self._threshold * len(found)

    def variance(self, found: Points) -> float:
        """The variance of one value. Misfit counts for more than noise, since it lies in few directions."""
        return self.cost(found) / self.spare(found) + self.misfit(found) / max(self.echo.freedom, 1)
