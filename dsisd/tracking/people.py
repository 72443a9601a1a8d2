"""The tracker of people, which fuses the stations' maps. It never sees a channel estimate."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.imaging.area import inner_cells, lattice
from dsisd.model import Model
from dsisd.tracking.agreement import Agreement
from dsisd.tracking.area import MOST_BLUR, blur, search_grid
from dsisd.tracking.beams import Beams
from dsisd.tracking.maps import MOVING_DB, STEP_S, Map, motion_db
from dsisd.tracking.mixture import Mixture
from dsisd.tracking.motion import predict
from dsisd.tracking.standing import has_gone, watch_moving
from dsisd.tracking.tracks import CONFIRM, START, Track, Tracks
from dsisd.tracking.views import FLOOR, Observation, View, Views

MOST_TRACKS, MOST_TENTATIVE = 12, 2
SILENT_S, LOST_S = 0.45, 1.5  # With no map for the first time, tracks fade. After the second, they are lost.
SHARPNESS = 1.3  # the exponent of each step's likelihood
# A new track has a component at each place that is nearly as likely as the best, so far from the others.
NEARLY, COMPONENTS_APART, MOST_COMPONENTS = 0.6, 0.9, 48
POSITION_SPREAD, BLURRED_SPREAD, VELOCITY_SPREAD = 0.25, 0.5, 0.4
START_APART = 0.5  # metres from any moving track
RESUMING_LOG_ODDS = 5.0  # that the one person who was standing is the one who now moves
UNPLACED_AFTER_S = 1.2  # of motion that no track accounts for
UNSETTLED = 0.5  # A moving echo above this share of the background's power is more than people can add.
STORED = "people"  # the key of the stored state

_SPEEDS = 0.3 * np.mgrid[-5:6, -5:6].reshape(2, -1).T
VELOCITIES = np.ascontiguousarray(
    _SPEEDS[(np.linalg.norm(_SPEEDS, axis=1) > 0.2) & (np.linalg.norm(_SPEEDS, axis=1) < 1.6)]
)


@dataclass(frozen=True, eq=False)
class Sighting:
    """The confirmed tracks at one frame."""

    rows: Array  # (tracks, 7): id, position and velocity
    covariances: Array  # (tracks, 4, 4)


class People:
    def __init__(self, model: Model) -> None:
        assert model.grid is not None
        self._model, self._fine = model, search_grid(model.grid)
        self.grid = lattice(self._fine, 2 * self._fine.pitch)  # where the image is formed, and where tracks start
        self._places, self._is_inner = np.ascontiguousarray(self.grid.positions()[:, :2]), inner_cells(self.grid)
        self._views: dict[str, View] = {}
        self._stacked: dict[tuple[str, ...], tuple[Views, float]] = {}
        self._tracks, self.agreement = Tracks(), Agreement()
        self._time: float | None = None  # of the last update
        self._age = self._unplaced_for = 0.0
        self.image = np.zeros(self.grid.cells, np.float32)
        self.is_coarse = False  # whether the stations that sent the last maps are too few to place anyone
        self.blur = 0.0

    @property
    def fits(self) -> bool:
        """Whether the tracks account for the motion that the stations see."""
        return self._unplaced_for < UNPLACED_AFTER_S

    def introduce(self, name: str, frequencies: Array, centres: Array) -> None:
        """Learn a station's beams, before its first map."""
        if name not in self._views or not np.array_equal(centres, self._views[name].beams.centres):
            self._views[name], self._stacked = View(Beams(self._model, name, frequencies, centres)), {}

    def step(self, maps: Mapping[str, Map], time: float) -> Sighting:
        """Process a frame, with the maps that were made at it. Times must never decrease."""
        seconds = STEP_S if self._time is None else time - self._time
        if maps or seconds > SILENT_S:
            self._time = time
            for track in self._tracks.moving:
                track.state = track.state.predicted(seconds)
                if seconds > LOST_S:
                    self._tracks.all.remove(track)
            self._observe(maps, seconds) if maps else self._fade(seconds)
        return self._sighting(time)

    def _fade(self, seconds: float) -> None:
        for track in self._tracks.moving:
            track.score(0, seconds)
        self._tracks.review(seconds, False, True)
        self.image = np.zeros_like(self.image)

    def _observe(self, maps: Mapping[str, Map], seconds: float) -> None:
        names = tuple(maps)
        views, self.blur = self._views_of(names)
        tells_apart, self.is_coarse = self.blur < MOST_BLUR, self.blur >= MOST_BLUR and len(names) < 3
        seen, used = Observation(views, list(maps.values()), tells_apart), self.agreement.used(names)
        self._age = float(np.median([each.age for each in maps.values()]))
        moving = self._tracks.moving
        echoes = {track: seen.echo(track.state.mean) for track in moving}
        claims = {track: echoes[track][1] for track in moving if track.id is not None or track.strength > CONFIRM}
        for track in moving:
            likelihoods = seen.likelihoods([claim for other, claim in claims.items() if other is not track])
            exponent = SHARPNESS * min(seconds / STEP_S, 1.5) * used
            track.state = track.state.updated(views, _raised(likelihoods, exponent))
            agreement = views.agreement(likelihoods, track.state.likeliest)
            track.score(float(np.average(np.sqrt(agreement.clip(0)), weights=used)) ** 2, seconds)
            if track in claims:
                self.agreement.add(names, views, likelihoods, track.state.likeliest, seconds / len(claims))
            watch_moving(track, seen, names, echoes[track][0], seconds)
        self._tracks.all = [track for track in self._tracks.all if not has_gone(track, seen, names)]
        is_settled = np.median([each.change for each in maps.values()]) < UNSETTLED
        self._tracks.review(seconds, bool(is_settled), tells_apart)
        self.agreement.review(names, views)
        self.image = self._joint(views, seen.likelihoods(), used)[0].astype(np.float32)
        moving = self._tracks.moving
        if len(moving) < (MOST_TRACKS if tells_apart else 1) and sum(it.id is None for it in moving) < MOST_TENTATIVE:
            self._start(views, seen.likelihoods([echoes[track][1] for track in moving]), used, tells_apart)
        has_motion = np.median([motion_db(each) for each in maps.values()]) > 2 * MOVING_DB
        is_placed = is_settled and any(track.id is not None for track in self._tracks.all)
        self._unplaced_for = self._unplaced_for + seconds if has_motion and not is_placed else 0.0

    def _views_of(self, names: tuple[str, ...]) -> tuple[Views, float]:
        if names not in self._stacked:
            views = [self._views[name] for name in names]
            alike = blur(self._fine, lambda *cells: np.mean([view.beams.likeness(*cells) for view in views], axis=0))
            is_blind = all(len(view.overlaps) == 1 for view in views)
            self._stacked = dict(list(self._stacked.items())[-3:])
            self._stacked[names] = Views(views, self._fine), 1.0 if is_blind else alike
        return self._stacked[names]

    def _joint(self, views: Views, likelihoods: Array, used: Array) -> tuple[Array, Array]:
        """The geometric mean of the stations' likelihoods at each place's likeliest velocity, and that velocity."""
        best, chosen = views.scan(_raised(likelihoods, used), self._places, VELOCITIES)
        return (best ** (1 / used.sum()) - FLOOR).clip(0), VELOCITIES[chosen]

    def _start(self, views: Views, likelihoods: Array, used: Array, tells_apart: bool) -> None:
        """Start a track on what the others leave, if some place and velocity explain it."""
        places, (joint, velocities) = self._places, self._joint(views, likelihoods, used)
        for track in self._tracks.moving:
            joint[np.linalg.norm(places - track.state.mean[:2], axis=1) < START_APART] = 0
        # A wall's mirror image of someone lies outside, and so peaks on the edge.
        if (best := float(joint.max())) < START or (tells_apart and not self._is_inner[joint.argmax()]):
            return
        apart = max(COMPONENTS_APART, np.sqrt(np.prod(views.high - views.low) / MOST_COMPONENTS))
        chosen: list[int] = []
        while joint.max() > NEARLY * best and len(chosen) < MOST_COMPONENTS:
            chosen.append(int(joint.argmax()))
            joint[abs(places - places[chosen[-1]]).max(axis=1) < apart] = 0
        means, log_weights = np.hstack([places, velocities])[chosen], np.zeros(len(chosen))
        spreads = [POSITION_SPREAD if tells_apart else BLURRED_SPREAD] * 2 + [VELOCITY_SPREAD] * 2
        covariances = np.tile(np.diag(spreads) ** 2, (len(chosen), 1, 1))
        for before in [] if tells_apart else [track.state for track in self._tracks.standing]:
            velocity = velocities[np.linalg.norm(places - before.mean[:2], axis=1).argmin()]
            means, covariances = (
                np.vstack([means, [*before.mean[:2], *velocity]]),
                np.vstack([covariances, before.covariances]),
            )
            log_weights = np.append(log_weights, RESUMING_LOG_ODDS)
        self._tracks.all.append(Track.begun(Mixture(means, covariances, log_weights), best))

    def _sighting(self, time: float) -> Sighting:
        """A map shows the middle of its window, so each moving track is predicted from then to the frame's time."""
        rows, covariances = [], []
        for track in sorted((it for it in self._tracks.all if it.id is not None), key=lambda it: it.id or 0):
            mean, covariance = track.state.mean, track.state.covariance
            if track.stood is None:
                mean, covariance = predict(mean, covariance, time - (self._time or 0.0) + self._age)
            rows.append([track.id, *mean[:2], self.grid.z, *mean[2:], 0])
            covariances.append(covariance)
        return Sighting(np.array(rows, float).reshape(-1, 7), np.array(covariances).reshape(-1, 4, 4))

    def state(self) -> dict[str, Array]:
        plain = {"tracks": [track.to_json() for track in self._tracks.all], "agreement": vars(self.agreement)}
        numbers = [self._tracks.issued, self._time, self._age, self._unplaced_for, self.is_coarse, self.blur]
        return {STORED: np.frombuffer(json.dumps(plain | {"numbers": numbers}).encode(), np.uint8), "image": self.image}

    def restore(self, state: Mapping[str, Array]) -> None:
        if STORED not in state:  # A run of release 0.3 starts its tracks afresh, with ids that it has not used.
            self._tracks.issued = json.loads(state["json"].tobytes())["issued"] if "json" in state else 0
            return
        plain = json.loads(state[STORED].tobytes())
        issued, self._time, self._age, self._unplaced_for, self.is_coarse, self.blur = plain["numbers"]
        self._tracks = Tracks(list(map(Track.from_json, plain["tracks"])), issued)
        self.agreement, self.image = Agreement(**plain["agreement"]), state["image"]


def _raised(likelihoods: Array, exponents: Sequence[float] | Array) -> Array:
    """Each station's likelihoods, with their floor, to its own power. A station with the exponent 0 has no say."""
    return (FLOOR + likelihoods) ** np.asarray(exponents, np.float32)[:, None, None]
