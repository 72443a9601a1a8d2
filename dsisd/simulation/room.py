"""A room with four walls, furniture, and people or a user who walk about in it.

Walls are mirrors. The direct path meets up to two, and each leg of an echo up to one. A person shadows every
path but those of their own echo.
"""

from functools import cached_property

import numpy as np

from dsisd.arrays import Array
from dsisd.imaging.area import corners
from dsisd.model import Model
from dsisd.simulation.cards import true_antennas
from dsisd.simulation.draws import Stream, draw, generator
from dsisd.simulation.gait import SHARES, STRIDE, Odometer, body_parts
from dsisd.simulation.setup import Setup
from dsisd.simulation.walls import Walls

BEHIND_ANTENNAS = 0.2  # metres to the walls
CROSS_SECTION = 1.0  # square metres, of a person or a piece of furniture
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
        self._setup, self._user, self._roams = setup, model.user, model.user_moves
        self._receivers = true_antennas(setup, model, float(frequencies.mean()))
        low, high = corners(model.grid)
        inside = np.vstack([self._receivers, low, high, *([] if self._roams else [self._user])])
        outline = np.stack([inside.min(axis=0) - BEHIND_ANTENNAS, inside.max(axis=0) + BEHIND_ANTENNAS])
        self._walls = Walls(outline, setup.walls, frequencies)
        drawn = generator(setup.seed, Stream.FURNITURE).random((FURNITURE, 4))
        self._furniture, self._furniture_sizes = low + (high - low) * drawn[:, :3], np.exp(2j * np.pi * drawn[:, 3])

        # Everyone walks a Lissajous curve. The curves cross each other now and then.
        walkers = [generator(setup.seed, Stream.WALKS, n) for n in range(1 if self._roams else setup.people)]
        curves = np.array([random.random((4, 2)) for random in walkers]).reshape(-1, 4, 2)
        size, phase, heading, speed = curves.swapaxes(0, 1)
        self._centre, self._reach = (low + high) / 2, (0.6 + 0.3 * size) * (high - low)[:2] / 2
        angle = np.pi / 8 + np.pi / 4 * heading[:, :1]
        top_speeds = np.sqrt(2) * np.interp(speed[:, :1], (0, 1), SPEED) * np.hstack([np.cos(angle), np.sin(angle)])
        self._rates, self._phases = top_speeds / self._reach, 2 * np.pi * phase
        self._odometer = Odometer(top_speeds, self._rates, self._phases)
        bodies = np.array([random.random(1 + len(SHARES)) for random in walkers]).reshape(-1, 1 + len(SHARES))
        self._head_starts, self._part_sizes = (
            STRIDE * bodies[:, 0],
            np.sqrt(SHARES) * np.exp(2j * np.pi * bodies[:, 1:]),
        )

    def channels(self, numbers: range) -> tuple[Array, dict[str, Array]]:
        """(frames, tones, all antennas, user antennas), and the truth. Whoever is absent is at NaN."""
        places, parts = self.people(frame_times(self._setup, numbers))
        if self._roams:
            return np.stack([self._empty(self._user + place) for place in places[:, 0]]), {"user": places[:, 0, :2]}
        if not self._setup.people:
            return np.repeat(self._still_empty[None], len(numbers), axis=0), {"paths": places[..., :2]}
        return self.occupied(places, parts).astype(complex), {"paths": places[..., :2]}

    def people(self, times: Array) -> tuple[Array, Array]:
        """Where everyone is, (frames, people, 3), and the parts of their bodies, (frames, people, parts, 3)."""
        walked = np.repeat(times[:, None], len(self._reach), axis=1)
        if self._setup.scene == "visitors":
            since = walked - LATER_S * (np.arange(len(self._reach)) + 0.5)
            visits, within = np.divmod(since, 2 * WALK_S + STAND_S + GONE_S)
            walked = 3 * WALK_S * visits + np.minimum(within, WALK_S) + np.maximum(within - WALK_S - STAND_S, 0)
            walked[(since < 0) | (within > 2 * WALK_S + STAND_S)] = np.nan
        angles = self._rates * walked[..., None] + self._phases
        places = self._centre + np.pad(self._reach * np.sin(angles), ((0, 0), (0, 0), (0, 1)))
        velocities = self._reach * self._rates * np.cos(angles)
        return places, body_parts(places, velocities, self._head_starts + self._odometer.distances(walked))

    def occupied(self, places: Array, parts: Array) -> Array:
        """The channels with people where `people` puts them, as complex64 (frames, tones, antennas, user antennas)."""
        walls, (frames, people), here = self._walls, places.shape[:2], np.isfinite(places[..., 0])
        # Whoever is absent waits at the centre, with no echo and no shadow.
        places, parts = (
            np.where(here[..., None], places, self._centre),
            np.where(here[..., None, None], parts, self._centre),
        )
        antennas, count = np.vstack([self._receivers, self._user]), len(self._receivers)
        scatterers = np.concatenate([np.broadcast_to(self._furniture, (frames, FURNITURE, 3)), places], axis=1)
        direct, furniture = self._static_paths
        direct_gains = np.ones((len(direct), frames, count, len(self._user)), np.float32)
        gains = np.ones((len(furniture), frames, len(antennas), FURNITURE + people), np.float32)
        for person, body in enumerate(places.swapaxes(0, 1)):
            present, others = here[:, person, None, None], np.arange(FURNITURE + people) != FURNITURE + person
            direct_gains *= np.where(present, walls.shadows(self._receivers, self._user[None], body, bounces=2), 1)
            gains[..., others] *= np.where(present, walls.shadows(antennas, scatterers[:, others], body, bounces=1), 1)
        # A person's parts all take the shadow that falls on the torso.
        part_gains = np.repeat(gains[..., FURNITURE:] * here[:, None], len(SHARES), axis=-1)
        moving = walls.moving_paths(antennas, parts.reshape(frames, -1, 3), part_gains)
        legs = np.concatenate([_weighted(furniture, gains[..., :FURNITURE]), moving], axis=-1)
        sizes = np.append(self._furniture_sizes, self._part_sizes) * np.sqrt(4 * np.pi * CROSS_SECTION)
        echoes = legs[:, :, :count] @ (legs[:, :, count:] * sizes.astype(np.complex64)).swapaxes(2, 3)
        return _weighted(direct, direct_gains) + echoes

    @cached_property
    def _static_paths(self) -> tuple[Array, Array]:
        """The paths from the user to the stations, and those from the furniture to the stations and then the user."""
        direct = self._walls.paths(self._receivers, self._user, bounces=2)
        furniture = self._walls.paths(np.vstack([self._receivers, self._user]), self._furniture, bounces=1)
        return direct.astype(np.complex64), furniture.astype(np.complex64)

    @cached_property
    def _still_empty(self) -> Array:
        return self._empty(self._user)

    def _empty(self, user: Array) -> Array:
        """The channel of the room with nobody in it, (tones, antennas, user antennas)."""
        back, out = (
            self._walls.paths(each, self._furniture, bounces=1).sum(axis=0) for each in (self._receivers, user)
        )
        echo = back @ (out * self._furniture_sizes * np.sqrt(4 * np.pi * CROSS_SECTION)).swapaxes(1, 2)
        return self._walls.paths(self._receivers, user, bounces=2).sum(axis=0) + echo


def _weighted(paths: Array, gains: Array) -> Array:
    """The sum over paths (paths, tones, ...) times their gains (paths, frames, ...), as (frames, tones, ...)."""
    total = np.zeros((gains.shape[1], *paths.shape[1:]), np.complex64)
    for path, gain in zip(paths, gains.astype(np.complex64), strict=True):
        total += path * gain[:, None]
    return total
