"""Tracks: a constant-velocity Kalman filter for each person, and the rules by which one starts and ends."""

from dataclasses import dataclass, field

import numpy as np

from dsisd.arrays import Array

ERROR, ERROR_S = 0.15, 0.02  # a detection's error in metres, and the seconds for which that error is correlated
PROCESS_NOISE = 0.15  # m²/s³
GATE, APART = 0.8, 0.85  # metres: from a track to its detection, and from a new track to any other
# A track's strength is its detections' share over the room's level, averaged over FADE_S.
START, CONFIRM, KEEP = 0.525, 0.55, 0.325
CONFIRM_S, CONFIRM_FRAMES, FADE_S = 0.45, 3, 0.5
SLOW = 0.5  # metres a second; anyone faster averages out of the background anyway
STILL_WITHIN, STILL_S = 0.5, 30.0  # someone who walked and now stays within so many metres is tracked so long


@dataclass
class Track:
    """One track, in JSON's types. `state` is [[x, y], [vx, vy]], and both axes share the 2 × 2 `covariance`."""

    state: list[list[float]]
    strength: float
    rest: list[float]  # the place where it has stayed, to within STILL_WITHIN
    rested: float = 0.0  # seconds there
    age: float = 0.0
    frames: int = 1
    has_walked: bool = False
    id: int | None = None  # once it is confirmed
    covariance: list[list[float]] = field(default_factory=lambda: [[ERROR**2, 0.0], [0.0, 1.0]])

    @property
    def position(self) -> Array:
        return np.array(self.state[0])

    @property
    def is_standing(self) -> bool:
        """Whether a person has walked and then stopped. A moved chair never walks, and so joins the background."""
        is_slow = np.linalg.norm(self.state[1]) < SLOW
        return bool(is_slow and self.id is not None and self.has_walked and self.rested < STILL_S)

    def predict(self, seconds: float) -> None:
        step = np.array([[1, seconds], [0, 1]])
        noise = PROCESS_NOISE * np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
        self.state, self.covariance = (step @ self.state).tolist(), (step @ self.covariance @ step.T + noise).tolist()
        self.age, self.rested, self.frames = self.age + seconds, self.rested + seconds, self.frames + 1

    def correct(self, position: Array, seconds: float) -> None:
        covariance = np.array(self.covariance)
        # Detections that come faster than ERROR_S share their errors.
        gain = covariance[:, :1] / (covariance[0, 0] + ERROR**2 * max(ERROR_S / max(seconds, 1e-9), 1))
        self.state = (self.state + gain * (position - self.position)).tolist()
        self.covariance = (covariance - gain * covariance[0]).tolist()
        if np.linalg.norm(self.position - self.rest) > STILL_WITHIN:
            self.rest, self.rested, self.has_walked = self.state[0], 0.0, True


@dataclass
class Tracks:
    tracks: list[Track] = field(default_factory=list)
    issued: int = 0  # the number of ids given out

    @property
    def confirmed(self) -> list[Track]:
        return [track for track in self.tracks if track.id is not None]

    def update(self, positions: Array, strengths: Array, seconds: float, may_confirm: bool) -> None:
        """Update the tracks with one frame's detections, which come `seconds` after the last."""
        free = list(range(len(positions)))
        for group in (self.confirmed, [track for track in self.tracks if track.id is None]):
            for track in group:
                track.predict(seconds)
            assigned = _associate(group, positions, free)
            for index, track in enumerate(group):
                seen = 0.0
                if index in assigned:
                    track.correct(positions[assigned[index]], seconds)
                    seen = float(strengths[assigned[index]])
                    free.remove(assigned[index])
                track.strength += (seen - track.strength) * max(1 / track.frames, -float(np.expm1(-seconds / FADE_S)))
        self.tracks = [track for track in self.tracks if track.strength > KEEP]
        for track in self.tracks:
            is_due = track.id is None and track.age > CONFIRM_S and track.frames >= CONFIRM_FRAMES
            if may_confirm and is_due and track.strength > CONFIRM and _is_apart(track.position, self.confirmed):
                track.id, self.issued = self.issued, self.issued + 1
        for index in free:
            if strengths[index] > START and _is_apart(place := positions[index], self.tracks):
                self.tracks.append(Track([place.tolist(), [0.0, 0.0]], float(strengths[index]), place.tolist()))


def _is_apart(position: Array, tracks: list[Track]) -> bool:
    return all(np.linalg.norm(position - track.position) > APART for track in tracks)


def _associate(tracks: list[Track], positions: Array, free: list[int]) -> dict[int, int]:
    """Assign `free` detections to tracks by least total squared distance, as {track: detection}."""
    from scipy.optimize import linear_sum_assignment

    if not tracks or not free:
        return {}
    gaps = np.linalg.norm(np.array([track.position for track in tracks])[:, None] - positions[free], axis=2)
    pairs = zip(*linear_sum_assignment(np.minimum(gaps, GATE) ** 2), strict=True)
    return {int(row): free[column] for row, column in pairs if gaps[row, column] < GATE}
