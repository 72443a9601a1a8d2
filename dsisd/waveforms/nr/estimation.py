"""What a station knows of its users' channels from slot to slot, and the filter that it picks for each segment.

Learning takes a hundred times as long as filtering. So a user's profile is learned from its first slot, and refined
ever more rarely. It is learned anew at once if it leaves more of a slot unexplained than a filter for any channel does.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from dsisd.arrays import Array
from dsisd.waveforms.nr.fading import DELAYS, DOPPLERS, USUAL_DOPPLER, Profile, flat
from dsisd.waveforms.nr.filters import Filter
from dsisd.waveforms.nr.pilots import Measurement, Pilots
from dsisd.waveforms.nr.windows import Pattern

HEARD = 4.0  # standard deviations of evidence from which a user's DMRS counts as found
LEVEL = 4.0  # the ratio between the SNRs for which a profile has filters
DEPARTURE = 3.5  # standard deviations by which the noise may differ from what was expected
LEAST_DEPARTURE = 0.05  # and the share by which it always may
RAREST = 512  # slots between two refinements
LEAST_SHARE = 0.25  # of a refinement in the profile
MOST_USERS, MOST_FILTERS = 256, 256
UNKNOWN = flat(4.0, USUAL_DOPPLER)  # for a user who has not been heard
ANY = flat(1e5, DOPPLERS[-1])
_one_thread = ThreadpoolController().wrap(limits=1)  # NumPy's and SciPy's pools slow each other down 20 times.


@dataclass(eq=False)
class User:
    profile: Profile
    level: int = 0  # its SNR in the last slot was about LEVEL to this power times the profile's
    slots: int = 0  # in which it was heard, since it was learned
    refinements: int = 0

    @property
    def is_due(self) -> bool:
        return self.slots % RAREST == 0 or self.slots & self.slots - 1 == 0


class Estimator:
    """All that it carries from slot to slot is in `state`."""

    def __init__(self, state: Mapping[str, Array]) -> None:
        self._noise, self._users = float(state.get("noise", 0.0)), dict[int, User]()
        for rnti, level, slots, refinements, doppler, shift, *powers in state.get("users", np.zeros(0)).tolist():
            self._users[int(rnti)] = User(
                Profile(np.array(powers), doppler, shift), int(level), int(slots), int(refinements)
            )

    def state(self) -> dict[str, Array]:
        rows = [
            (
                rnti,
                it.level,
                it.slots,
                it.refinements,
                it.profile.doppler,
                it.profile.shift,
                *it.profile.powers.tolist(),
            )
            for rnti, it in self._users.items()
        ]
        return {"noise": np.array(self._noise), "users": np.array(rows, float).reshape(-1, 6 + len(DELAYS))}

    def __call__(self, pilots: Pilots) -> Measurement:
        rntis = [grant.rnti for grant in pilots.places.segment.grants]
        found = self._at_levels(pilots, rntis)
        is_new = any(each > HEARD and rnti not in self._users for rnti, each in zip(rntis, found.evidence, strict=True))
        noise = found.noise / pilots.scale**2
        has_changed = abs(math.log(noise / (self._noise or noise))) > _tolerance(found.freedom)
        if is_new or ((has_changed or not self._noise) and self._is_mismatched(pilots, found)):
            self._learn(pilots, rntis, None)
            found, has_changed = self._at_levels(pilots, rntis), True
        elif self._count(rntis, found.evidence):
            self._learn(pilots, rntis, found)
            found = self._at_levels(pilots, rntis)
        return self._with_noise(found, pilots.scale**2, has_changed)

    def _with_noise(self, found: Measurement, unit: float, has_changed: bool) -> Measurement:
        """Blend the slot's noise with that of earlier ones, which steadies it for narrow grants."""
        if has_changed or not self._noise:
            self._noise = found.noise / unit
            return found
        expected = self._noise * unit
        self._noise += (found.noise / unit - self._noise) / 16
        return found._replace(noise=expected + (found.noise - expected) * found.freedom / (found.freedom + 30))

    def _count(self, rntis: list[int], evidence: list[float]) -> bool:
        """Count the slot for the users who were heard, and return whether any is due to be refined."""
        is_due = False
        for rnti, each in zip(rntis, evidence, strict=True):
            if each > HEARD:
                user = self._users[rnti] = self._users.pop(rnti)
                user.slots += 1
                is_due |= user.is_due
        return is_due

    def _at_levels(self, pilots: Pilots, rntis: list[int]) -> Measurement:
        """Measure with the users' last levels, and again if their SNRs are now far from those."""
        users = [self._users.get(rnti) or User(UNKNOWN) for rnti in rntis]
        levels = [user.level for user in users]
        found = pilots.measure(_filter(pilots.places.pattern, users, levels))
        wanted = [_level(user, snr) for user, snr in zip(users, found.snrs, strict=True)]
        if wanted == levels or max(found.evidence) < 1:
            return found
        # The first filter judges who is there, since one for a faint user would not know it from noise.
        again = pilots.measure(_filter(pilots.places.pattern, users, wanted))
        for user, level, evidence in zip(users, wanted, found.evidence, strict=True):
            user.level = level if evidence > HEARD else user.level
        return again._replace(evidence=found.evidence)

    def _is_mismatched(self, pilots: Pilots, found: Measurement) -> bool:
        users = len(found.snrs)
        other = pilots.measure(_filter(pilots.places.pattern, [User(ANY)] * users, [0] * users))
        if other.freedom < 4:
            return max(found.evidence) > HEARD
        # Both noises are from the same pilots, so they differ only by what the wider filter takes in addition.
        extra = max(found.freedom - other.freedom, 0) / found.freedom
        return found.noise > other.noise * (1 + _tolerance(other.freedom / max(extra, 1e-3)))

    @_one_thread
    def _learn(self, pilots: Pilots, rntis: list[int], found: Measurement | None) -> None:
        """Refine the profiles with which `found` was measured, or with None learn them from this slot alone."""
        learned: dict[int, Profile] = {}
        for index, group in enumerate(pilots.places.groups):
            if found is None:
                _, profiles = group.process.learn(pilots.snapshots(index))
            else:
                _, profiles = group.process.refine(
                    pilots.snapshots(index), found.noise, [found.filter.profiles[n] for n in group.users]
                )
            for user, profile in zip(group.users, profiles, strict=True):
                learned[user] = learned[user].towards(profile, 0.5) if user in learned else profile
        if found is None:
            evidence = pilots.measure(
                _filter(pilots.places.pattern, [User(UNKNOWN)] * len(rntis), [0] * len(rntis))
            ).evidence
        for index, profile in learned.items():
            if found is None and max(evidence[index], profile.snr) > HEARD:
                self._users.pop(rntis[index], None)
                self._users[rntis[index]] = User(profile, slots=1)
            elif found is not None and found.evidence[index] > HEARD:
                user = self._users[rntis[index]]
                user.refinements += 1
                share = max(1 / (user.refinements + 1), LEAST_SHARE)
                user.profile, user.level = found.filter.profiles[index].towards(profile, share), 0
        while len(self._users) > MOST_USERS:
            del self._users[next(iter(self._users))]


def _tolerance(freedom: float) -> float:
    return max(DEPARTURE / freedom**0.5, LEAST_DEPARTURE)


def _level(user: User, snr: float) -> int:
    """It changes only once the SNR is well past halfway to the next."""
    exact = math.log(max(snr, 1e-3) / max(user.profile.snr, 1e-9), LEVEL)
    return user.level if abs(exact - user.level) < 0.7 else round(exact)


def _filter(pattern: Pattern, users: Sequence[User], levels: Sequence[int]) -> Filter:
    return _made(pattern, tuple(user.profile.key for user in users), tuple(levels))


@lru_cache(MOST_FILTERS)
@_one_thread
def _made(pattern: Pattern, keys: tuple[tuple[bytes, float, float], ...], levels: tuple[int, ...]) -> Filter:
    profiles = [
        Profile(np.frombuffer(powers) * LEVEL**level, *motion)
        for (powers, *motion), level in zip(keys, levels, strict=True)
    ]
    return Filter(pattern, profiles)
