"""From channel estimates to tracks, in a room that is learned as the frames arrive."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.geometry import path_matrix
from dsisd.model import Model
from dsisd.phy.delay import tone_offsets
from dsisd.tracking.background import Background
from dsisd.tracking.beams import Beams, blur, search_grid
from dsisd.tracking.detection import Looks, detect
from dsisd.tracking.tracker import Channels, Step
from dsisd.tracking.tracks import Track, Tracks

WINDOW_S, MOST_FRAMES = 0.115, 16  # limits on the window of frames that are detected from together
LEVELS = (0.25, 0.6)  # the room's level is clipped to this range
LEVEL_S = 1.0  # the time over which the level is averaged
UNPLACED_BELOW, UNPLACED_AFTER_S = 0.17, 0.5
KEPT, KEPT_EVERY_S = 3, 0.5  # how many earlier backgrounds are kept to go back to, and how far apart
# An echo is the chains' drift if gains explain the first share of it, and it is under the second of the background.
DRIFT_SHARE, DRIFT_MOST = 0.7, 0.015
UNSETTLED = 0.5  # an echo above this share of the background's power is more than people can add
ROUNDING = 1e-12  # an echo below this share of the background's energy is only single-precision rounding
_BACKGROUND = [field.name for field in fields(Background)]


@dataclass
class _Level:
    """The running mean of the best place's share, over the time in which anything moved."""

    mean: float = 0.4
    seconds: float = 0.0

    @property
    def is_too_low(self) -> bool:
        return self.seconds > UNPLACED_AFTER_S and self.mean < UNPLACED_BELOW

    def add(self, share: float, seconds: float) -> None:
        self.seconds += seconds
        self.mean += (share - self.mean) * min(seconds / max(min(self.seconds, LEVEL_S), 1e-9), 1)


class _Station:
    def __init__(self, model: Model, name: str, beams: Beams) -> None:
        frequencies = np.asarray(model.frequencies)
        self.beams, self._offsets = beams, tone_offsets(model, len(frequencies))
        self._direct = path_matrix(np.asarray(model.station(name).antennas), np.asarray(model.user), frequencies)
        self._seconds_per_delay = 1 / (2 * np.pi * (np.ptp(frequencies) or 1))
        self.backgrounds: list[Background] = []  # a few earlier ones, and then the one in use
        self.recent = np.zeros((0, 4))  # each frame's time, energy, noise, and the energy that gains would explain
        self.coefficients = np.zeros((0, len(beams.steering), model.user_antennas), complex)

    def add_frame(self, frame: Array, time: float, learns: bool) -> tuple[complex, float]:
        """Take in a frame, and give its gain and its delay in seconds."""
        if not self.backgrounds:
            self.backgrounds = [Background.timed(frame, 1, time, self._direct, self._offsets)]
        learns |= len(self.backgrounds) == 1  # the first background has not settled, so it must go on learning
        if not learns:
            # Someone has stopped, and the newer backgrounds already hold their echo, so the oldest is used.
            self.backgrounds = [self.backgrounds[0], replace(self.backgrounds[0], time=time)]
        known = self.backgrounds[-1]
        echo, gain, delay = known.echo(frame, self._offsets)
        if (energy := squared(echo).sum()) > ROUNDING * squared(known.channel).sum():
            if not len(self.recent) or time - self.recent[-1, 0] >= WINDOW_S / MOST_FRAMES:
                row = [time, energy, self.beams.noise(echo), known.in_gains(echo)]
                self.recent = np.vstack([self.recent, row])
                self.coefficients = np.concatenate([self.coefficients, self.beams.project(echo)[None]])
            if learns:
                self._learn(known.channel + known.weight(time) * echo, time)
        return gain, delay * self._seconds_per_delay

    def _learn(self, channel: Array, time: float) -> None:
        *earlier, known = self.backgrounds
        if known.is_settled(time) and (not earlier or time - earlier[-1].time > KEPT_EVERY_S):
            earlier = [*earlier[1 - KEPT :], known]
        self.backgrounds = [*earlier, Background.timed(channel, known.count + 1, time, self._direct, self._offsets)]

    @property
    def change(self) -> float:
        """The recent echo's power, over the background's."""
        return float(self.recent[:, 1].mean() / squared(self.backgrounds[-1].channel).sum()) if len(self.recent) else 0

    def looks(self, time: float) -> Looks | None:
        """Return the recent echoes, or None if there are none or they are only the receive chains' drift."""
        kept = self.recent[:, 0] > time - WINDOW_S
        self.recent, self.coefficients = self.recent[kept], self.coefficients[kept]
        if not (count := len(self.recent)):
            return None
        (_, energy, noise, in_gains), values = self.recent.mean(axis=0), self._direct.size
        echoes = np.hstack(list(self.coefficients))
        looks = Looks(self.beams.steering, echoes, self._blind(), count * energy, count * values, noise)
        as_drift = (in_gains - noise * self._direct.shape[1]) / energy
        if self.change < DRIFT_MOST and as_drift > DRIFT_SHARE * (1 - noise * values / energy):
            # Someone near the line of sight also looks like gains, but one place then explains as much.
            return looks if looks.shares([])[0].max() > DRIFT_SHARE * as_drift else None
        return looks

    def _blind(self) -> Array:
        """The directions that the fit of gain and delay removes. With several user antennas, it removes none wholly."""
        channel = self.backgrounds[-1].channel
        if channel.shape[2] > 1:
            return np.zeros((len(self.beams.steering), 0), complex)
        return np.hstack([self.beams.project(each) for each in (channel, channel * self._offsets[:, None, None])])


class People:
    def __init__(self, model: Model) -> None:
        self.grid = search_grid(model)
        self._stations = {name: _Station(model, name, Beams(model, name, self.grid)) for name in model.names}
        self.blur = blur(self.grid, [station.beams.steering for station in self._stations.values()])
        self._tracks, self._level = Tracks(), _Level()
        self._time: float | None = None

    def step(self, channels: Channels, time: float | None) -> Step:
        assert time is not None
        seconds, self._time = 0.0 if self._time is None else time - self._time, time
        learns = not any(track.is_standing for track in self._tracks.tracks)
        drifts = {
            name: self._stations[name].add_frame(frame.astype(complex), time, learns)
            for name, frame in channels.items()
        }
        direct_shares = {name: self._stations[name].backgrounds[-1].direct_share for name in channels}
        looks = [found for station in self._stations.values() if (found := station.looks(time)) is not None]
        seen = detect(looks, self.grid, float(np.clip(self._level.mean, *LEVELS)))
        if seen.best is not None:
            self._level.add(seen.best, seconds)
        unplaced = seen.best is not None and self._level.is_too_low
        if self._level.seconds > UNPLACED_AFTER_S / 2:
            unplaced |= bool(np.median([station.change for station in self._stations.values()]) > UNSETTLED)
        self._tracks.update(seen.positions, seen.shares / np.clip(self._level.mean, *LEVELS), seconds, not unplaced)
        rows = [[track.id, *track.state[0], self.grid.z, *track.state[1], 0] for track in self._tracks.confirmed]
        return Step(seen.image, np.array(rows, float).reshape(-1, 7), not unplaced, drifts, direct_shares)

    def state(self) -> dict[str, Array]:
        plain = {"tracks": list(map(vars, self._tracks.tracks)), "issued": self._tracks.issued, "time": self._time}
        arrays = {"json": np.frombuffer(json.dumps(plain | {"level": vars(self._level)}).encode(), np.uint8)}
        for index, station in enumerate(self._stations.values()):
            parts = {key: np.array([getattr(each, key) for each in station.backgrounds]) for key in _BACKGROUND}
            parts |= {"recent": station.recent, "coefficients": station.coefficients}
            arrays |= {f"{key}_{index}": values for key, values in parts.items()}
        return arrays

    def restore(self, state: Mapping[str, Array]) -> None:
        plain = json.loads(state["json"].tobytes())
        self._tracks = Tracks([Track(**track) for track in plain["tracks"]], plain["issued"])
        self._level, self._time = _Level(**plain["level"]), plain["time"]
        for index, station in enumerate(self._stations.values()):
            station.backgrounds = list(map(Background, *(state[f"{key}_{index}"] for key in _BACKGROUND)))
            station.recent, stored = state[f"recent_{index}"], state[f"coefficients_{index}"]
            # An earlier release kept fewer of the weakest dimensions, which come first.
            station.coefficients = np.pad(stored, [(0, 0), (len(station.beams.steering) - stored.shape[1], 0), (0, 0)])
