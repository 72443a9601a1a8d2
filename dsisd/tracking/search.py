"""Searches the floor and the walking velocities for what the stations see, to form the image and to start tracks."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.imaging.area import inner_cells, lattice
from dsisd.model import Grid
from dsisd.tracking.mixture import Mixture
from dsisd.tracking.observation import Observation
from dsisd.tracking.tracks import START, Track, Tracks
from dsisd.tracking.views import FLOOR, Views, tempered

# A new track has a mixture component at each peak above this share of the best. They are at least so many metres apart.
NEARLY, COMPONENTS_APART, MOST_COMPONENTS = 0.6, 0.9, 48
POSITION_SPREAD, VELOCITY_SPREAD = 0.25, 0.4  # a new component's standard deviations, in m and m/s
DOPPLER_ONLY_SPREAD = 0.55  # With Doppler alone, that of the position is this share of the components' spacing.
RADAR_MISFIT = 3.0  # how far a place's negative log-likelihood may exceed the least
START_APART = 0.65  # metres from any moving track
RESUMING_LOG_ODDS = 5.0  # that the one person who was standing is the one who now moves

_LATTICE = 0.3 * np.mgrid[-5:6, -5:6].reshape(2, -1).T
VELOCITIES = np.array([each for each in _LATTICE if 0 < np.linalg.norm(each) < 1.6])


class Search:
    def __init__(self, fine: Grid) -> None:
        self.grid = lattice(fine, 2 * fine.pitch)
        self._places, self._is_inner = np.ascontiguousarray(self.grid.positions()[:, :2]), inner_cells(self.grid)

    def scan(self, views: Views, likelihoods: Array, used: Array) -> tuple[Array, Array]:
        """The geometric mean of the `used` stations' likelihoods at each place's best velocity, and that velocity."""
        best, chosen = views.scan(tempered(likelihoods, used), self._places, VELOCITIES)
        return (best ** (1 / used.sum()) - FLOOR).clip(0), VELOCITIES[chosen]

    def new_track(self, seen: Observation, joint: Array, velocities: Array, tracks: Tracks) -> Track | None:
        """Start a track at the peaks of a `scan` with the other tracks masked, if the best is high enough."""
        views, places, is_near = seen.views, self._places, np.ones(len(self._places), bool)
        joint = joint.copy()
        if not views.resolves_people:  # In a large area, the echo's power rules out most places.
            misfit = views.radar_misfit(seen.changes, places)
            joint *= (is_near := misfit < misfit.min() + RADAR_MISFIT)
        for track in tracks.moving:
            joint[np.linalg.norm(places - track.state.mean[:2], axis=1) < START_APART] = 0
        # A wall's mirror image of someone lies outside, and so peaks on the edge.
        if (best := float(joint.max())) < START or (views.resolves_people and not self._is_inner[joint.argmax()]):
            return None
        apart = max(COMPONENTS_APART, np.sqrt(np.prod(views.high - views.low) * is_near.mean() / MOST_COMPONENTS))
        chosen: list[int] = []
        while joint.max() > NEARLY * best and len(chosen) < MOST_COMPONENTS:
            chosen.append(int(joint.argmax()))
            joint[abs(places - places[chosen[-1]]).max(axis=1) < apart] = 0
        spread = (
            np.diag(
                [POSITION_SPREAD if views.resolves_people else DOPPLER_ONLY_SPREAD * apart] * 2 + [VELOCITY_SPREAD] * 2
            )
            ** 2
        )
        components = [([*places[cell], *velocities[cell]], spread, 0.0) for cell in chosen]
        components += self._resuming([] if views.resolves_people else tracks.standing, velocities)
        return Track.begun(Mixture(*map(np.array, zip(*components, strict=True))), best)

    def _resuming(self, standing: Sequence[Track], velocities: Array) -> list[tuple[list[float], Array, float]]:
        """Doppler shifts do not say where a walk begins, so it most likely begins where the last one ended."""
        states = [track.state for track in standing]
        cells = [np.linalg.norm(self._places - state.mean[:2], axis=1).argmin() for state in states]
        pairs = zip(states, velocities[cells], strict=True)
        return [([*state.mean[:2], *velocity], state.covariance, RESUMING_LOG_ODDS) for state, velocity in pairs]
