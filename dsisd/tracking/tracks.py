"""Tracks, and the rules by which one starts, is confirmed, stands and ends."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.mixture import Mixture

# A track's strength is the stations' mean likelihood of its state, averaged over FADE_S.
START, DROP, CONFIRM, KEEP = 0.33, 0.2, 0.36, 0.15
FADE_S, CONFIRM_S, RESUME_S = 0.5, 0.35, 0.15
# A tentative track within APART metres of a confirmed one is a duplicate, and so is a confirmed one within SAME.
# For a tentative track, a difference in velocity counts as the distance that it makes in SECONDS_APART.
APART, SAME, SECONDS_APART = 0.9, 0.4, 0.5
WALKED = 0.5  # metres, after which a track may stand. A door or a fan never gets so far.
STILL_S, RESUMED_WITHIN = 30.0, 1.2  # for how long a standing person is kept, and within what distance they walk on
STANDING_SPREAD = np.diag([0.15, 0.15, 0.3, 0.3]) ** 2


@dataclass(eq=False)
class Track:
    state: Mixture
    strength: float
    origin: list[float]  # where it was confirmed
    seen_at: list[float]  # the position at which its echo was last strong
    echoes: dict[str, list[float]] = field(default_factory=dict)  # the means of its moving and still echoes
    age: float = 0.0
    updates: int = 1
    has_walked: bool = False
    stood: float | None = None  # for how many seconds it has been standing
    id: int | None = None  # once it is confirmed

    @classmethod
    def begun(cls, state: Mixture, strength: float) -> "Track":
        return cls(state, strength, state.mean[:2].tolist(), state.mean[:2].tolist())

    def score(self, likelihood: float, seconds: float) -> None:
        self.age, self.updates = self.age + seconds, self.updates + 1
        self.strength += (likelihood - self.strength) * max(1 / self.updates, -float(np.expm1(-seconds / FADE_S)))
        self.has_walked |= self.id is not None and bool(np.linalg.norm(self.state.mean[:2] - self.origin) > WALKED)

    def stand(self, position: Array) -> None:
        covariance = STANDING_SPREAD.copy()
        covariance[:2, :2] += self.state.covariance[:2, :2]
        self.state, self.stood = Mixture(np.array([[*position, 0, 0]]), covariance[None], np.zeros(1)), 0.0

    def gap(self, other: "Track", seconds: float = 0.0) -> float:
        return float(np.linalg.norm((self.state.mean - other.state.mean) * [1, 1, seconds, seconds]))

    def to_json(self) -> dict[str, Any]:
        state = self.state
        return vars(self) | {"state": [each.tolist() for each in (state.means, state.covariances, state.log_weights)]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Track":
        return replace(cls(**stored), state=Mixture(*map(np.array, stored["state"])))


@dataclass(eq=False)
class Tracks:
    all: list[Track] = field(default_factory=list)
    issued: int = 0  # the number of ids given out

    @property
    def moving(self) -> list[Track]:
        return [track for track in self.all if track.stood is None]

    @property
    def standing(self) -> list[Track]:
        return [track for track in self.all if track.stood is not None]

    def review(self, seconds: float, may_confirm: bool, resolves_people: bool) -> None:
        """End the tracks that have faded or that repeat another, and confirm those that have lasted."""
        for track in self.standing:
            track.stood = (track.stood or 0) + seconds
            if track.stood > STILL_S:
                self.all.remove(track)
        for track in self.moving:
            others = [each for each in self.moving if each is not track and each.id is not None]
            if track.id is None:
                is_spare = any(track.gap(each, SECONDS_APART) < APART for each in others)
            else:
                is_spare = any(track.gap(each, 1) < SAME and each.strength > track.strength for each in others)
            if is_spare or track.strength < (DROP if track.id is None else KEEP):
                self.all.remove(track)
            elif track.id is None and may_confirm and track.strength > CONFIRM:
                self._confirm(track, resolves_people)

    def _confirm(self, track: Track, resolves_people: bool) -> None:
        """A standing person who walks on keeps their id."""
        before = min(self.standing, key=track.gap, default=None)
        if before is not None and (track.gap(before) < RESUMED_WITHIN or not resolves_people):
            if track.age > RESUME_S:
                self.all.remove(before)
                track.id, track.has_walked = before.id, True
        elif track.age > CONFIRM_S:
            track.id, track.origin, self.issued = self.issued, track.state.mean[:2].tolist(), self.issued + 1
