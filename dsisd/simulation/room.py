"""A room with four walls, furniture, and people or a user who walk about in it.

Walls are mirrors. The direct path meets up to two, and each leg of an echo up to one. Nobody casts a shadow.
"""

from itertools import product

import numpy as np

from dsisd.arrays import Array
from dsisd.geometry import path_matrix
from dsisd.imaging.area import corners
from dsisd.model import Model
from dsisd.simulation.draws import Stream, draw, generator
from dsisd.simulation.setup import Setup

BEHIND_ANTENNAS = 0.2  # metres to the walls
CROSS_SECTION = 1.0  # square metres, of a person or a piece of furniture
LIMBS, GIRTH = 4, 0.15  # a person's scatterers, and the metres within which they lie
FURNITURE = 6
SPEED = (0.7, 1.2)  # metres a second, as an rms
# A visitor walks, stands, walks on, and is then gone for a while. Each comes this much later than the last.
WALK_S, STAND_S, GONE_S, LATER_S = 3.0, 5.0, 3.0, 2.0


def frame_times(setup: Setup, numbers: range) -> Array:
    """In seconds. A sender that must wait for a clear channel is late by a random part of its interval."""
    jitter = setup.transmitter.jitter
    waits = jitter and draw(setup.seed, Stream.ARRIVAL, numbers, lambda rng: jitter * rng.random(()))
    return (np.array(numbers) + waits) * setup.interval_s


class Room:
    def __init__(self, setup: Setup, model: Model, frequencies: Array) -> None:
        assert model.grid is not None and model.user is not None
        self._setup, self._frequencies, self._user, self._roams = setup, frequencies, model.user, model.user_moves
        self._receivers = np.concatenate([np.asarray(station.antennas) for station in model.stations])
        self._low, self._high = corners(model.grid)
        inside = np.vstack([self._receivers, self._low, self._high, *([] if self._roams else [self._user])])
        self._walls = np.stack([inside.min(axis=0) - BEHIND_ANTENNAS, inside.max(axis=0) + BEHIND_ANTENNAS])
        walkers = [generator(setup.seed, Stream.WALKS, n) for n in range(1 if self._roams else setup.people)]
        self._gaits = np.array([random.random((4, 2)) for random in walkers]).reshape(-1, 4, 2)
        self._limbs = np.array([random.random((LIMBS, 3)) for random in walkers]).reshape(-1, LIMBS, 3)
        drawn = generator(setup.seed, Stream.FURNITURE).random((FURNITURE, 4))
        self._furniture = self._low + (self._high - self._low) * drawn[:, :3], np.exp(2j * np.pi * drawn[:, 3])

    def channels(self, numbers: range) -> tuple[Array, dict[str, Array]]:
        """(frames, tones, all antennas, user antennas), and the truth. Whoever is absent is at NaN."""
        paths = self._paths(frame_times(self._setup, numbers))
        if self._roams:
            return np.stack([self._static_channel(self._user + place) for place in paths[:, 0]]), {
                "user": paths[:, 0, :2]
            }
        around = GIRTH * np.sqrt(self._limbs[..., 0]) * np.exp(2j * np.pi * self._limbs[..., 1])
        bodies = paths[:, :, None] + np.stack([around.real, around.imag, np.zeros(around.shape)], axis=-1)
        sizes = np.exp(2j * np.pi * self._limbs[..., 2]) / np.sqrt(LIMBS)
        echoes = [
            self._echo(self._user, body[here].reshape(-1, 3), sizes[here].ravel())
            for body, here in zip(bodies, np.isfinite(paths[..., 0]), strict=True)
        ]
        return self._static_channel(self._user) + np.stack(echoes), {"paths": paths[..., :2]}

    def _paths(self, times: Array) -> Array:
        """Lissajous curves, (frames, people, 3), which cross each other now and then."""
        size, phase, heading, speed = self._gaits.swapaxes(0, 1)
        walked = np.repeat(times[:, None], len(size), axis=1)
        if self._setup.scene == "visitors":
            since = walked - LATER_S * (np.arange(len(size)) + 0.5)
            visits, within = np.divmod(since, 2 * WALK_S + STAND_S + GONE_S)
            walked = 3 * WALK_S * visits + within - (within - WALK_S).clip(0, STAND_S)
            walked[(since < 0) | (within > 2 * WALK_S + STAND_S)] = np.nan
        reach = (0.6 + 0.3 * size) * (self._high - self._low)[:2] / 2
        angle = np.pi / 8 + np.pi / 4 * heading[:, :1]
        top_speeds = np.sqrt(2) * np.interp(speed[:, :1], (0, 1), SPEED) * np.hstack([np.cos(angle), np.sin(angle)])
        plane = reach * np.sin(top_speeds / reach * walked[..., None] + 2 * np.pi * phase)
        return (self._low + self._high) / 2 + np.pad(plane, ((0, 0), (0, 0), (0, 1)))

    def _static_channel(self, user: Array) -> Array:
        return self._reflected(self._receivers, user, bounces=2) + self._echo(user, *self._furniture)

    def _echo(self, user: Array, points: Array, sizes: Array) -> Array:
        back, out = (self._reflected(antennas, points, bounces=1) for antennas in (self._receivers, user))
        return back @ (out * sizes * np.sqrt(4 * np.pi * CROSS_SECTION)).swapaxes(1, 2)

    def _reflected(self, antennas: Array, sources: Array, bounces: int) -> Array:
        """The path matrix, with the sources' mirror images."""
        total = np.zeros((len(self._frequencies), len(antennas), len(sources)), complex)
        for counts in product(range(-bounces, bounces + 1), repeat=2):
            if (met := sum(map(abs, counts))) <= bounces:
                images = sources.copy()
                for axis, count in enumerate(counts):
                    low, high = self._walls[:, axis]
                    flipped = low + high - sources[:, axis] if count % 2 else sources[:, axis]
                    images[:, axis] = flipped + count * (high - low)
                total += (-self._setup.walls) ** met * path_matrix(antennas, images, self._frequencies)
        return total
