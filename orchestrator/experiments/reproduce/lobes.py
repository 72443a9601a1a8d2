"""The point spread of a method's reflectivity, and the size of its main lobe."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dsisd.arrays import Array, squared
from dsisd.diagnostics.cures import SIMULATED
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.reproduce.section import AS_IN_PAPER, SEED, WAVELENGTH
from orchestrator.running.solve import solve_in_process

CELLS = 120  # 0.05 λ each; the usual grid would put two cells across the lobe


@dataclass(frozen=True, eq=False)
class Spread:
    """Lengths are in wavelengths. The scatterer is at the origin."""

    axis: Array
    power: Array  # (y, x), over its value at the main lobe's peak
    peak: tuple[int, int]

    @classmethod
    def of(cls, axis: Array, power: Array) -> "Spread":
        """The main lobe is the one that the scatterer lies on, even if a higher one lies elsewhere."""
        row = column = int(abs(axis).argmin())
        while True:
            top, left = max(row - 1, 0), max(column - 1, 0)
            near = power[top : row + 2, left : column + 2]
            if near.max() <= power[row, column]:
                return cls(axis, power / power[row, column], (row, column))
            down, across = divmod(int(near.argmax()), near.shape[1])
            row, column = top + down, left + across

    @property
    def cuts(self) -> tuple[Array, Array]:
        """The cuts through the peak: in range (x), and across it (y)."""
        return self.power[self.peak[0]], self.power[:, self.peak[1]]

    @property
    def widths(self) -> tuple[float, float]:
        return self._width(self.cuts[0], self.peak[1]), self._width(self.cuts[1], self.peak[0])

    @property
    def area(self) -> float:
        """The area of the main lobe above half power, as far as it lies on the grid."""
        lobes = ndimage.label(self.power >= 0.5)[0]
        return float(np.count_nonzero(lobes == lobes[self.peak]) * (self.axis[1] - self.axis[0]) ** 2)

    def _width(self, cut: Array, peak: int) -> float:
        """The distance between the half-power points. It is NaN if one of them lies off the grid."""
        cells = 0.0
        for side in (cut[peak:], cut[peak::-1]):
            if len(below := np.flatnonzero(side < 0.5)) == 0:
                return math.nan
            inside, outside = side[below[0] - 1], side[below[0]]
            cells += below[0] - 1 + (inside - 0.5) / (inside - outside)
        return float(cells * (self.axis[1] - self.axis[0]))


def point_spreads(snr_db: float, frames: int) -> dict[str, Spread]:
    """The mean of |f|² for `dsisd`, `central` and each station alone, on the same frames."""
    made = simulate(Setup(snr_db=snr_db, frames=frames, seed=SEED, scene="point", position=(0.0, 0.0), cells=CELLS))
    runs = {"dsisd": (made.model, AS_IN_PAPER), "central": (made.model, Settings("central"))}
    runs |= {f"{name} alone": (made.model.only([name]), Settings("local")) for name in made.model.names}
    results = {
        name: solve_in_process(model, made.recordings, settings, stated=SIMULATED)
        for name, (model, settings) in runs.items()
    }
    return {
        name: Spread.of(result.x / WAVELENGTH, squared(result.reflectivity).mean(axis=0, dtype=float))
        for name, result in results.items()
    }
