"""The tracker of people, which fuses the stations' maps. It never sees a channel estimate."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.tracking.agreement import Agreement
from dsisd.tracking.area import SMALLEST_SIDE, search_grid
from dsisd.tracking.beams import Beams
from dsisd.tracking.maps import MOVING_DB, STEP_S, Map, motion_db
from dsisd.tracking.motion import predict
from dsisd.tracking.observation import Observation
from dsisd.tracking.search import Search
from dsisd.tracking.standing import has_gone, watch_moving
from dsisd.tracking.tracks import CONFIRM, Track, Tracks
from dsisd.tracking.views import View, Views, tempered

MOST_TRACKS, MOST_TENTATIVE = 12, 2
SILENT_S, LOST_S = 0.45, 1.5  # the seconds without a map after which tracks fade, and after which they are lost
LIKELIHOOD_EXPONENT = 1.35  # Each step's likelihood is raised to this power.
FEWEST_FOR_DOPPLER = 3  # Doppler alone needs this many stations, since two fit some velocity at any position.
UNPLACED_AFTER_S = 1.2  # Motion that no track accounts for is reported after this long.
# A track ends this many metres outside the area. With Doppler alone, the next seconds are then unreliable.
LEFT_BY, DOUBTED_FOR_S = 0.5, 3.0
# The echo's power hints at where a walk begins. Its errors last, so it counts only over a track's first seconds.
RADAR_S, RADAR_WEIGHT = 5.0, 2.5
# With Doppler alone, a faulty card or a second person lowers the track's mean strength, and the frames are unreliable.
USUAL_STRENGTH, LEAST_STRENGTH, STRENGTH_S = 0.7, 0.56, 1.5
UNSETTLED = 0.5  # A moving echo above this share of the background's power is more than people can add.
STORED = "people"  # the key of the stored state


@dataclass(frozen=True, eq=False)
class Confirmed:
    """The confirmed tracks at one frame."""

    rows: Array  # (tracks, 7): id, position and velocity
    covariances: Array  # (tracks, 4, 4)


@dataclass
class Status:
    """How the last update went, in JSON's types."""

    time: float | None = None
    age: float = 0.0  # of its maps, in seconds
    is_coarse: bool = False  # whether its stations were too few, or the area too small, to place anyone
    few_for: float = 0.0  # seconds with too few stations; a brief dropout is not reported
    unplaced_for: float = 0.0
    doubted_for: float = 0.0
    strength: float = USUAL_STRENGTH  # the recent mean for the one track that Doppler shifts alone can give

    @property
    def fits(self) -> bool:
        """Whether the tracks account for the motion that the stations see."""
        return self.unplaced_for < UNPLACED_AFTER_S and not self.doubted_for and self.strength > LEAST_STRENGTH


class People:
    def __init__(self, model: Model) -> None:
        assert model.grid is not None
        self._model, self._fine = model, search_grid(model.grid)
        self._search = Search(self._fine)
        self._views: dict[str, View] = {}
        self._stacked: dict[tuple[str, ...], Views] = {}
        self._tracks, self.agreement, self.status = Tracks(), Agreement(), Status()
        self.grid = self._search.grid
        self.image = np.zeros(self.grid.cells, np.float32)

    def introduce(self, name: str, frequencies: Array, centres: Array) -> None:
        """Learn a station's beams, before its first map."""
        if name not in self._views or not np.array_equal(centres, self._views[name].beams.centres):
            self._views[name], self._stacked = View(Beams(self._model, name, frequencies, centres)), {}

    def step(self, maps: Mapping[str, Map], time: float) -> Confirmed:
        """Process a frame, with the maps that were made at it. Times must never decrease."""
        status = self.status
        seconds = STEP_S if status.time is None else time - status.time
        if maps or seconds > SILENT_S:
            status.time, status.doubted_for = time, max(status.doubted_for - seconds, 0.0)
            if seconds > LOST_S:
                self._tracks.all = self._tracks.standing
            for track in self._tracks.moving:
                track.state = track.state.predicted(seconds)
            if maps:
                self._observe(maps, seconds)
            else:
                self._fade(seconds)
        return self._confirmed(time)

    def _fade(self, seconds: float) -> None:
        for track in self._tracks.moving:
            track.score(0, seconds)
        self._tracks.review(seconds, may_confirm=False, resolves_people=True)
        self.image = np.zeros_like(self.image)

    def _observe(self, maps: Mapping[str, Map], seconds: float) -> None:
        names, tracks = tuple(maps), self._tracks
        views, used = self._views_of(names), self.agreement.used(names)
        seen = Observation(views, list(maps.values()))
        echoes = self._update(seen, names, used, seconds)
        tracks.all = [track for track in tracks.all if not has_gone(track, seen, names)]
        self._end_outside(views)
        age, change, level = np.median([(it.age, it.change, motion_db(it)) for it in maps.values()], axis=0).tolist()
        tracks.review(seconds, change < UNSETTLED, views.resolves_people)
        self.agreement.review(maps)
        found = self._search.scan(views, seen.likelihoods(), used)
        self.image = found[0].astype(np.float32)
        has_room = len(tracks.moving) < (MOST_TRACKS if views.resolves_people else 1)
        if has_room and sum(track.id is None for track in tracks.moving) < MOST_TENTATIVE:
            if tracks.moving:  # With no track to mask, the image's scan serves again.
                found = self._search.scan(views, seen.likelihoods([echoes[track] for track in tracks.moving]), used)
            tracks.all += filter(None, [self._search.new_track(seen, *found, tracks)])
        self.status.age = age
        self._judge(views, used, level, change < UNSETTLED, seconds)

    def _judge(self, views: Views, used: Array, level: float, is_settled: bool, seconds: float) -> None:
        """Update the evidence for the warnings. `level` is the median station's level of motion, in decibels."""
        tracks, status = self._tracks, self.status
        is_placed = is_settled and any(track.id is not None for track in tracks.all)
        status.unplaced_for = status.unplaced_for + seconds if level > 2 * MOVING_DB and not is_placed else 0.0
        if not views.resolves_people and is_placed and level > 2 * MOVING_DB:
            strength = max((track.strength for track in tracks.moving), default=USUAL_STRENGTH)
            status.strength += (strength - status.strength) * min(seconds / STRENGTH_S, 1)
        elif level < MOVING_DB or views.resolves_people:
            status.strength = USUAL_STRENGTH
        is_few = not views.resolves_people and used.sum() < FEWEST_FOR_DOPPLER
        status.few_for = status.few_for + seconds if is_few else 0.0
        never_enough = len(self._model.names) < FEWEST_FOR_DOPPLER or (views.high - views.low).min() < SMALLEST_SIDE
        status.is_coarse = status.few_for > SILENT_S or bool(never_enough and not views.resolves_people)

    def _update(self, seen: Observation, names: tuple[str, ...], used: Array, seconds: float) -> dict[Track, Array]:
        """Update each moving track on what the others leave of the maps. Returns how each one's echo spreads."""
        views, moving = seen.views, self._tracks.moving
        echoes = {track: seen.echo(track.state.mean) for track in moving}
        masks = {track: echoes[track][1] for track in moving if track.id is not None or track.strength > CONFIRM}
        for track in moving:
            likelihoods = seen.likelihoods([mask for other, mask in masks.items() if other is not track])
            track.state = track.state.updated(
                views, tempered(likelihoods, LIKELIHOOD_EXPONENT * min(seconds / STEP_S, 1.5) * used)
            )
            if not views.resolves_people and track.age < RADAR_S:
                misfit = views.radar_misfit(seen.changes, track.state.means[:, :2])
                track.state = track.state.reweighted(-RADAR_WEIGHT * seconds / RADAR_S * misfit)
            agreement = views.agreement(likelihoods, track.state.likeliest)
            # A mean of square roots favours a state that all stations see over one that a few see well.
            track.score(float(np.average(np.sqrt(agreement.clip(0)), weights=used)) ** 2, seconds)
            if track in masks:
                self.agreement.add(names, views, likelihoods, track.state.likeliest, seconds)
            watch_moving(track, seen, names, echoes[track][0], seconds)
        return {track: spread for track, (_, spread) in echoes.items()}

    def _end_outside(self, views: Views) -> None:
        """End the tracks that have left. Doppler shifts alone cannot tell that from a station that is wrong."""
        for track in self._tracks.moving:
            position = track.state.mean[:2]
            if np.maximum(views.low - position, position - views.high).max() > LEFT_BY:
                self._tracks.all.remove(track)
                if track.id is not None and not views.resolves_people:
                    self.status.doubted_for = DOUBTED_FOR_S

    def _views_of(self, names: tuple[str, ...]) -> Views:
        """The last few sets of stations are cached, since a station that misses a step comes back."""
        if names not in self._stacked:
            self._stacked = dict(list(self._stacked.items())[-3:])
            self._stacked[names] = Views([self._views[name] for name in names], self._fine)
        return self._stacked[names]

    def _confirmed(self, time: float) -> Confirmed:
        """A map shows the middle of its window, so each moving track is predicted from then to the frame's time."""
        rows, covariances = [], []
        for track in sorted((it for it in self._tracks.all if it.id is not None), key=lambda it: it.id or 0):
            mean, covariance = track.state.mean, track.state.covariance
            if track.stood is None:
                mean, covariance = predict(mean, covariance, time - (self.status.time or 0.0) + self.status.age)
            rows.append([track.id, *mean[:2], self.grid.z, *mean[2:], 0])
            covariances.append(covariance)
        return Confirmed(np.array(rows, float).reshape(-1, 7), np.array(covariances).reshape(-1, 4, 4))

    def state(self) -> dict[str, Array]:
        plain = {"tracks": [track.to_json() for track in self._tracks.all], "issued": self._tracks.issued}
        plain |= {"agreement": vars(self.agreement), "status": vars(self.status)}
        return {STORED: np.frombuffer(json.dumps(plain).encode(), np.uint8), "image": self.image}

    def restore(self, state: Mapping[str, Array]) -> None:
        if STORED in state:
            plain = json.loads(state[STORED].tobytes())
            self._tracks = Tracks(list(map(Track.from_json, plain["tracks"])), plain["issued"])
            self.agreement, self.status = Agreement(**plain["agreement"]), Status(**plain["status"])
            self.image = state["image"]
        elif "json" in state:  # A run that release 0.3 began starts its tracks afresh, with ids that it has not used.
            self._tracks.issued = json.loads(state["json"].tobytes())["issued"]
