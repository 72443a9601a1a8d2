"""Finds a station that contradicts the others, by how likely it finds the tracks that all of them make."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.views import Views

AVERAGED_S, JUDGED_AFTER_S = 3.0, 0.8
SHIFTS_S = (0.0, -0.5, 0.5)  # A station is also tried against where each person was, and will be.
# A station is left out while its mean likelihood is under this share of the others', or of its own at another time.
OF_OTHERS, OF_SHIFTED = 0.45, 0.8
HYSTERESIS = 1.3
FEWEST_AXES = 3  # The others must measure more than a velocity's two components, or they would fit anything.


@dataclass(eq=False)
class Agreement:
    """Its fields are in JSON's types."""

    means: dict[str, list[float]] = field(default_factory=dict)  # a station's seconds, then its mean at each shift
    left_out: list[str] = field(default_factory=list)

    def used(self, names: Sequence[str]) -> Array:
        used = np.array([name not in self.left_out for name in names], float)
        return used if used.any() else used + 1

    def add(self, names: Sequence[str], views: Views, likelihoods: Array, state: Array, seconds: float) -> None:
        """Count one track's state for so many seconds. A station that sees no motion contradicts nobody."""
        shifted = [views.agreement(likelihoods, state + shift * np.array([*state[2:], 0, 0])) for shift in SHIFTS_S]
        peaks = likelihoods.max(axis=(1, 2)).tolist()
        for name, values, peak in zip(names, np.transpose(shifted), peaks, strict=True):
            if peak > 0.5:
                total, *means = self.means.get(name, [0.0] * (1 + len(SHIFTS_S)))
                weight = min(seconds / max(min(total + seconds, AVERAGED_S), 1e-9), 1)
                self.means[name] = [total + seconds, *(means + weight * (values / peak - means)).tolist()]

    def review(self, names: Sequence[str], views: Views) -> None:
        """Leave out the worst station if it is bad enough, and take back any that has recovered."""
        axes = dict(zip(names, 1 + (views.counts > 1), strict=True))
        judged = {name: self.means[name][1:] for name in names if self.means.get(name, [0])[0] > JUDGED_AFTER_S}
        ratios = {}
        for name, (own, *shifted) in judged.items():
            others = [other for other in judged if other != name and other not in self.left_out]
            if len(others) > 1 and sum(axes[other] for other in others) >= FEWEST_AXES:
                usual = np.median([judged[other][0] for other in others])
                ratios[name] = own / max(OF_OTHERS * usual, OF_SHIFTED * max(shifted) * (axes[name] > 1), 1e-9)
        self.left_out = [name for name in self.left_out if ratios.get(name, 0) < HYSTERESIS]
        ratios = {name: ratio for name, ratio in ratios.items() if name not in self.left_out and ratio < 1}
        if ratios and 2 * (len(self.left_out) + 1) < len(names):
            self.left_out.append(min(ratios, key=ratios.__getitem__))
