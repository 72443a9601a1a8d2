"""What a station knows of its users' channels from slot to slot, and the filter that it picks for each segment.

Learning takes a hundred times as long as filtering. So a user's profile is learned from its first slot, and refined
ever more rarely. It is learned anew at once if it leaves more of a slot unexplained than a filter for any channel does.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from dsisd.arrays import Array
from dsisd.waveforms.nr.station.fading import DOPPLERS, USUAL_DOPPLER, Profile, flat
from dsisd.waveforms.nr.station.filters import Filter
from dsisd.waveforms.nr.station.pilots import Measurement, Pilots, Reading
from dsisd.waveforms.nr.station.windows import Pattern

HEARD = 4.0  # standard deviations of evidence from which a user's DMRS counts as found
FAINT = 1.5  # and up to which no user's Z is worth forming
LEVEL = 4.0  # the ratio between the SNRs for which a profile has filters
DEPARTURE = 5.0  # standard deviations by which the noise may differ from what was expected
LEAST_DEPARTURE = 0.05  # and the share by which it always may
REFINED = frozenset((2, 24))  # the slots since a user was learned in which it is refined
RAREST = 512  # and the slots between later refinements
LEAST_SHARE = 0.25  # of a refinement in the profile
LEAST_SNR = 1e-3  # below which levels are not told apart
MOST_USERS, MOST_FILTERS = 256, 512
UNKNOWN = flat(4.0, USUAL_DOPPLER)  # for a user who has not been heard
ANY = flat(1e5, DOPPLERS[-1])
_NONE = np.zeros(0)
_one_thread = ThreadpoolController().wrap(limits=1)  # NumPy's and SciPy's pools slow each other down 20 times.


@dataclass(eq=False)
class User:
    profile: Profile
    level: int = 0  # its SNR in the last slot was about LEVEL to this power times the profile's
    slots: int = 0  # in which it was heard, since it was learned
    refinements: int = 0

    @property
    def is_due(self) -> bool:
        return self.slots in REFINED or self.slots % RAREST == 0

    def suits(self, snr: float) -> bool:
        """Whether this SNR is within a level of its own, so that its filter loses little."""
        return 1 / LEVEL < (snr + LEAST_SNR) / (self.profile.snr * LEVEL**self.level + LEAST_SNR) < LEVEL

    def level_for(self, snr: float) -> int:
        return (
            self.level if self.suits(snr) else round(math.log((snr + LEAST_SNR) / max(self.profile.snr, 1e-9), LEVEL))
        )


class Estimator:
    """All that it carries from slot to slot is in `state`."""

    def __init__(self, state: Mapping[str, Array]) -> None:
        self._noise, self._users = float(state.get("noise", 0.0)), dict[int, User]()
        for (rnti, *counts), row in zip(state.get("users", _NONE).tolist(), state.get("profiles", _NONE), strict=True):
            self._users[rnti] = User(Profile(row[2:], *row[:2].tolist()), *counts)

    def state(self) -> dict[str, Array]:
        users = [(rnti, it.level, it.slots, it.refinements) for rnti, it in self._users.items()]
        profiles = [[it.profile.doppler, it.profile.shift, *it.profile.powers] for it in self._users.values()]
        return {"noise": np.array(self._noise), "users": np.array(users, np.int64), "profiles": np.array(profiles)}

    def __call__(self, pilots: Pilots) -> Iterator[tuple[Pilots, Measurement]]:
        """Cut the slots into stretches that one filter serves. The result is as if they came one at a time."""
        rntis = [grant.rnti for grant in pilots.places.segment.grants]
        while pilots.scales:
            users, steady = self._known(rntis), 0
            found = pilots.measure(_filter(pilots.places.pattern, users))
            while steady < len(pilots.scales) and self._is_steady(users, found.readings[steady], pilots.scales[steady]):
                found.readings[steady] = self._note(rntis, found.readings[steady], pilots.scales[steady])
                steady += 1
            if steady == len(pilots.scales):
                yield pilots, found
                return
            if steady:
                yield pilots.part(slice(steady)), found.part(slice(steady))
            one = pilots.part(rows := slice(steady, steady + 1))
            yield one, self._adapt(one, rntis, found.part(rows))
            pilots = pilots.part(slice(steady + 1, None))

    def _known(self, rntis: list[int]) -> list[User]:
        return [self._users.get(rnti) or User(UNKNOWN) for rnti in rntis]

    def _is_steady(self, users: list[User], reading: Reading, scale: float) -> bool:
        """Whether a slot leaves the filter as it is."""
        if scale and self._has_changed(reading, scale):
            return False
        if max(reading.evidence) > FAINT:
            for user, snr, evidence in zip(users, reading.snrs, reading.evidence, strict=True):
                if (evidence > HEARD and user.is_due) or not user.suits(snr):
                    return False
        return True

    def _has_changed(self, reading: Reading, scale: float) -> bool:
        expected, factor = self._noise * scale**2, 1 + _tolerance(reading.freedom)
        return not expected / factor < reading.noise < expected * factor

    def _note(self, rntis: list[int], reading: Reading, scale: float) -> Reading:
        """Count a slot, and blend its noise with that of earlier ones, which steadies it for narrow grants."""
        for rnti, evidence in zip(rntis, reading.evidence, strict=True):
            if evidence > HEARD and (user := self._users.pop(rnti, None)):
                self._users[rnti], user.slots = user, user.slots + 1
        if not scale:
            return reading
        noise, freedom, snrs, evidences = reading
        expected = self._noise * scale**2
        self._noise += (noise - expected) / (16 * scale**2)
        blend = expected + (noise - expected) * freedom / (freedom + 30)
        return Reading(blend, freedom, [snr * noise / blend for snr in snrs], evidences)

    def _adapt(self, pilots: Pilots, rntis: list[int], found: Measurement) -> Measurement:
        """Measure one slot with a filter that suits it, and learn from it if that is due."""
        users, (scale,), evidence = self._known(rntis), pilots.scales, found.readings[0].evidence
        heard = [index for index, each in enumerate(evidence) if each > HEARD]
        is_new = any(rntis[index] not in self._users for index in heard)
        found = found if is_new else _at_levels(pilots, users, found)
        is_stale = is_new or (self._has_changed(found.readings[0], scale) and _is_mismatched(pilots, found))
        if is_stale:
            self._learn(pilots, rntis, heard)
        elif is_stale := any(users[index].is_due for index in heard):
            _refine(pilots, users, heard, found)
        if is_stale:
            users = self._known(rntis)
            found = _at_levels(pilots, users, pilots.measure(_filter(pilots.places.pattern, users)))
        if self._has_changed(found.readings[0], scale):
            self._noise = found.readings[0].noise / scale**2
        return found._replace(readings=[self._note(rntis, found.readings[0], scale)])

    @_one_thread
    def _learn(self, pilots: Pilots, rntis: list[int], heard: list[int]) -> None:
        """Learn the users' profiles from this slot alone. One who has moved far may not have been `heard`."""
        groups = enumerate(pilots.places.groups)
        for index, profile in _by_user(pilots, [it.process.learn(pilots.snapshots(n)) for n, it in groups]).items():
            if index in heard or profile.snr > 1:
                self._users.pop(rntis[index], None)
                self._users[rntis[index]] = User(profile)
        while len(self._users) > MOST_USERS:
            del self._users[next(iter(self._users))]


@_one_thread
def _refine(pilots: Pilots, users: list[User], heard: list[int], found: Measurement) -> None:
    before, noise = found.filter.profiles, found.readings[0].noise
    groups = enumerate(pilots.places.groups)
    learned = _by_user(
        pilots, [it.process.refine(pilots.snapshots(n), noise, [before[u] for u in it.users]) for n, it in groups]
    )
    for index in heard:
        user = users[index]
        user.refinements += 1
        share = max(1 / (user.refinements + 1), LEAST_SHARE)
        user.profile, user.level = before[index].towards(learned[index], share), 0


def _by_user(pilots: Pilots, by_group: list[list[Profile]]) -> dict[int, Profile]:
    learned: dict[int, Profile] = {}
    for group, profiles in zip(pilots.places.groups, by_group, strict=True):
        for user, profile in zip(group.users, profiles, strict=True):
            learned[user] = learned[user].towards(profile, 0.5) if user in learned else profile
    return learned


def _at_levels(pilots: Pilots, users: list[User], found: Measurement) -> Measurement:
    """Measure one slot again if the users' SNRs are far from their levels. Those who are heard keep the new ones."""
    (reading,) = found.readings
    wanted = [replace(user, level=user.level_for(snr)) for user, snr in zip(users, reading.snrs, strict=True)]
    if max(reading.evidence) <= FAINT or [it.level for it in wanted] == [it.level for it in users]:
        return found
    for user, other, evidence in zip(users, wanted, reading.evidence, strict=True):
        user.level = other.level if evidence > HEARD else user.level
    # The first filter judges who is there, since one for a faint user would not know it from noise.
    again = pilots.measure(_filter(pilots.places.pattern, wanted))
    return again._replace(readings=[again.readings[0]._replace(evidence=reading.evidence)])


def _is_mismatched(pilots: Pilots, found: Measurement) -> bool:
    (own,) = found.readings
    (other,) = pilots.measure(_filter(pilots.places.pattern, [User(ANY)] * len(own.snrs))).readings
    if other.freedom < 4:
        return max(own.evidence) > HEARD
    # Both noises are from the same pilots, so they differ only by what the wider filter takes in addition.
    extra = max(1 - other.freedom / own.freedom, 1e-3)
    return own.noise > other.noise * (1 + _tolerance(other.freedom / extra))


def _tolerance(freedom: float) -> float:
    return max(DEPARTURE / freedom**0.5, LEAST_DEPARTURE)


def _filter(pattern: Pattern, users: Sequence[User]) -> Filter:
    return _made(pattern, tuple(user.profile for user in users), tuple(LEVEL**user.level for user in users))


_made = lru_cache(MOST_FILTERS)(_one_thread(Filter))
