"""From channel estimates to tracks, in a room that is learned as the frames arrive."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.geometry import path_matrix
from dsisd.model import Model
from dsisd.radio.delay import tone_offsets
from dsisd.sensing.background import Background
from dsisd.sensing.beams import Beams, blur, search_grid
from dsisd.sensing.detection import Looks, detect
from dsisd.sensing.follower import Channels, Step
from dsisd.sensing.tracks import Track, Tracks

WINDOW_S, MOST_FRAMES = 0.115, 16  # that are looked at together
LEVELS = (0.25, 0.6)  # between which the room's level counts
LEVEL_S = 1.0  # over which it is averaged
UNPLACED_BELOW, UNPLACED_AFTER_S = 0.2, 0.5
BODY = 0.25  # metres round a track that the background does not learn
ROUNDING = 1e-12  # of a background's energy: single precision's, which is all the echo of a still, noiseless room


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
        self.background: Background | None = None
        self.recent = np.zeros((0, 3))  # each frame's time, energy and noise
        self.coefficients = np.zeros((0, len(beams.steering), model.user_antennas), complex)

    def hear(self, frame: Array, time: float, bodies: list[Array]) -> tuple[complex, float]:
        """Take in a frame, and give its gain and delay. `bodies` are the cells round each person who is known."""
        if (known := self.background) is None:
            self.background = Background.timed(frame, 1, time, self._direct, self._offsets)
            return self.background.echo(frame, self._offsets)[1:]
        echo, gain, delay = known.echo(frame, self._offsets)
        coefficients, energy = self.beams.project(echo), squared(echo).sum()
        if energy > ROUNDING * squared(known.channel).sum():
            self.recent = np.vstack([self.recent, [time, energy, self.beams.noise(echo)]])
            self.coefficients = np.concatenate([self.coefficients, coefficients[None]])
        if bodies:
            span = np.linalg.qr(np.hstack([self.beams.span_of(cells) for cells in bodies]))[0]
            echo = echo - self.beams.expand(span @ (adjoint(span) @ coefficients))
        channel = known.channel + known.weight(time) * echo
        self.background = Background.timed(channel, known.count + 1, time, self._direct, self._offsets)
        return gain, delay

    def in_seconds(self, delay: float) -> float:
        return delay * self._seconds_per_delay

    def looks(self, time: float) -> Looks | None:
        kept = np.flatnonzero(self.recent[:, 0] > time - WINDOW_S)[-MOST_FRAMES:]
        self.recent, self.coefficients = self.recent[kept], self.coefficients[kept]
        if not len(kept):
            return None
        energy, noise = self.recent[:, 1].sum(), self.recent[:, 2].mean()
        coefficients = np.hstack(list(self.coefficients))
        return Looks(self.beams.steering, coefficients, energy, len(kept) * self._direct.size, noise)


class People:
    def __init__(self, model: Model) -> None:
        self.grid = search_grid(model)
        self._places = self.grid.positions()[:, :2]
        self._stations = {name: _Station(model, name, Beams(model, name, self.grid)) for name in model.names}
        self.blur = blur(self.grid, [station.beams.steering for station in self._stations.values()])
        self._tracks, self._level = Tracks(), _Level()
        self._time: float | None = None

    def step(self, channels: Channels, time: float | None) -> Step:
        assert time is not None
        seconds, self._time = 0.0 if self._time is None else time - self._time, time
        bodies = [self._body(track) for track in self._tracks.tracks if track.is_kept_from_background]
        drifts, direct_shares = {}, {}
        for name, frame in channels.items():
            station = self._stations[name]
            gain, delay = station.hear(frame.astype(complex), time, bodies)
            assert station.background is not None
            drifts[name], direct_shares[name] = (gain, station.in_seconds(delay)), station.background.direct_share
        looks = [found for station in self._stations.values() if (found := station.looks(time)) is not None]
        seen = detect(looks, self.grid, float(np.clip(self._level.mean, *LEVELS)))
        if seen.best is not None:
            self._level.add(seen.best, seconds)
        self._tracks.update(seen.positions, seen.shares / np.clip(self._level.mean, *LEVELS), seconds)
        rows = [[track.id, *track.state[0], self.grid.z, *track.state[1], 0] for track in self._tracks.confirmed]
        unplaced = seen.best is not None and self._level.is_too_low
        return Step(np.sqrt(seen.image), np.array(rows, float).reshape(-1, 7), not unplaced, drifts, direct_shares)

    def _body(self, track: Track) -> Array:
        gaps = np.linalg.norm(self._places - track.position, axis=1)
        return np.flatnonzero(gaps <= max(BODY, gaps.min()))

    def state(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        backgrounds = {}
        for index, station in enumerate(self._stations.values()):
            if (known := station.background) is not None:
                backgrounds[index] = known.count, known.time, known.direct_share
                arrays |= {f"background_{index}": known.channel, f"recent_{index}": station.recent}
                arrays[f"coefficients_{index}"] = station.coefficients
        plain = {"tracks": list(map(vars, self._tracks.tracks)), "issued": self._tracks.issued, "time": self._time}
        plain |= {"level": vars(self._level), "backgrounds": backgrounds}
        return arrays | {"json": np.frombuffer(json.dumps(plain).encode(), np.uint8)}

    def restore(self, state: Mapping[str, Array]) -> None:
        plain = json.loads(state["json"].tobytes())
        self._tracks = Tracks([Track(**track) for track in plain["tracks"]], plain["issued"])
        self._level, self._time = _Level(**plain["level"]), plain["time"]
        for index, station in enumerate(self._stations.values()):
            if known := plain["backgrounds"].get(str(index)):
                station.background = Background(state[f"background_{index}"], *known)
                station.recent, station.coefficients = state[f"recent_{index}"], state[f"coefficients_{index}"]
