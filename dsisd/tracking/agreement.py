"""Finds a station that contradicts the others, by how likely it finds the tracks that all of them make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.maps import Map
from dsisd.tracking.views import Views

# A station's likelihood is averaged over the first time, and tested after the second. Both are summed over tracks.
AVERAGED_S, JUDGED_AFTER_S = 5.0, 2.3
SHIFTS_S = (0.0, -0.5, 0.5)  # A station is also tried against where each person was, and will be.
OF_OTHERS = 0.45  # A station is left out while its mean likelihood is under this share of the others'.
# It has a time offset if the unshifted likelihood is under the first multiple of that at its better shift, and
# the latter is over the second multiple of that at the opposite shift.
OF_SHIFTED, ASYMMETRY = 1.05, 2.3
# An array whose direct path has under this share of the background is judged sooner, and more strictly.
SUSPECT_DIRECT, SUSPECT_AFTER_S, SUSPECT_SHARE = 0.2, 1.1, 0.65
VISIBLE_RATE = 0.4  # metres a second; the echo of someone whose path changes more slowly may be lost in the background
HYSTERESIS = 1.3
FEWEST_AXES = 3  # The others must measure more than a velocity's two components, or they would fit anything.


@dataclass(eq=False)
class Agreement:
    """Each station's mean likelihood of the tracks. The fields are in JSON's types, so that they can be stored."""

    means: dict[str, list[float]] = field(default_factory=dict)  # a station's seconds, then its mean at each shift
    left_out: list[str] = field(default_factory=list)

    def used(self, names: Sequence[str]) -> Array:
        used = np.array([name not in self.left_out for name in names], float)
        return used if used.any() else used + 1

    def add(self, names: Sequence[str], views: Views, likelihoods: Array, state: Array, seconds: float) -> None:
        """Count one track's state for so many seconds. A station that sees no motion contradicts nobody."""
        shifted = [views.agreement(likelihoods, state + shift * np.array([*state[2:], 0, 0])) for shift in SHIFTS_S]
        peaks = (likelihoods.max(axis=(1, 2)) * (abs(views.rates(state)) > VISIBLE_RATE)).tolist()
        for name, values, peak in zip(names, np.transpose(shifted), peaks, strict=True):
            if peak > 0.5:
                total, *means = self.means.get(name, [0.0] * (1 + len(SHIFTS_S)))
                weight = min(seconds / max(min(total + seconds, AVERAGED_S), 1e-9), 1)
                self.means[name] = [total + seconds, *(means + weight * (values / peak - means)).tolist()]

    def review(self, maps: Mapping[str, Map]) -> None:
        """Leave out the worst station if it is bad enough, and take back any that has recovered."""
        axes = {name: 1 + (each.power.shape[1] > 1) for name, each in maps.items()}
        seconds = {name: self.means.get(name, [0])[0] for name in maps}
        voters = {
            it: self.means[it][1:] for it in maps if it not in self.left_out and seconds[it] > SUSPECT_AFTER_S / 2
        }
        ratios = {}
        for name in maps:
            is_suspect, others = maps[name].direct_share < SUSPECT_DIRECT, [it for it in voters if it != name]
            is_known = seconds[name] > (SUSPECT_AFTER_S if is_suspect else JUDGED_AFTER_S)
            if is_known and len(others) > 1 and sum(axes[other] for other in others) >= FEWEST_AXES:
                own, *shifted = self.means[name][1:]
                least = np.median([voters[it][0] for it in others]) * (SUSPECT_SHARE if is_suspect else OF_OTHERS)
                is_out_of_step = _most_offset(voters | {name: self.means[name][1:]}) == name
                ratios[name] = own / max(least, OF_SHIFTED * max(shifted) * is_out_of_step, 1e-9)
        self.left_out = [name for name in self.left_out if ratios.get(name, 0) < HYSTERESIS]
        ratios = {name: ratio for name, ratio in ratios.items() if name not in self.left_out and ratio < 1}
        if ratios and 2 * (len(self.left_out) + 1) < len(maps):
            self.left_out.append(min(ratios, key=ratios.__getitem__))


def _most_offset(means: Mapping[str, Sequence[float]]) -> str | None:
    """The station whose time offset differs most from the others', if any."""
    skews = {name: np.log((later + 1e-3) / (earlier + 1e-3)) for name, (_, earlier, later) in means.items()}
    gaps = {name: abs(skew - np.median([skews[it] for it in skews if it != name])) for name, skew in skews.items()}
    worst = max(gaps, key=gaps.__getitem__)
    return worst if min(gaps[worst], abs(skews[worst])) > np.log(ASYMMETRY) else None
