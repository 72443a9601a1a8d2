"""The scatterers in each frame, and the channel that they make."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.geometry import distances, path_matrix
from dsisd.model import Grid
from dsisd.simulation.draws import Stream, draw
from dsisd.simulation.setup import Setup

LAP_FRAMES = 200  # the moving target's period
# One scatterer makes a channel of rank 1, which cannot carry several streams. These fixed ones, in shares of the
# image's sides from its centre, give the scene "passing" the rank that it needs.
POSTS = np.array([[-0.42, y] for y in (-0.42, -0.14, 0.14, 0.42)])
POST_AMPLITUDE = 0.3
POINTS_APART = 1 / 7  # of the image's side, in the scene "points"


@dataclass(frozen=True, eq=False)
class CustomScene:
    """A user's scatterers or channels, in place of a setup's. Each array has frames first, and they repeat."""

    positions: Array | None = None  # (frames, n, 3)
    amplitudes: Array | None = None  # (frames, n); otherwise 1, with a random phase
    channels: Array | None = None  # (frames, tones, all antennas, user antennas)
    backgrounds: Array | None = None  # with channels: (data tones, all antennas, user antennas)

    @property
    def frames(self) -> int:
        parts = self.positions, self.amplitudes, self.channels
        return max((len(part) for part in parts if part is not None), default=1)

    def scatterers(self, setup: Setup, grid: Grid | None, frames: range) -> tuple[Array, Array]:
        if self.positions is None:
            assert grid is not None
            return scatterers(setup, grid, frames)
        positions = repeating(self.positions, frames)
        if self.amplitudes is not None:
            return positions, repeating(self.amplitudes, frames)
        cycles = draw(setup.seed, Stream.SCENE, frames, lambda rng: rng.random(positions.shape[1:2]))
        return positions, np.exp(2j * np.pi * cycles)


def repeating(values: Array, frames: range) -> Array:
    return values[np.array(frames) % len(values)]


def scatterers(setup: Setup, grid: Grid, frames: range) -> tuple[Array, Array]:
    """Positions (frames, n, 3) and complex amplitudes, (frames, n)."""
    outermost = grid.positions(np.array([0, grid.cells - 1])) if grid.points is None else grid.points
    low, high = outermost[:, :2].min(axis=0), outermost[:, :2].max(axis=0)
    count, draw_scene = setup.scatterers, partial(draw, setup.seed, Stream.SCENE, frames)
    cycles = np.zeros((len(frames), 1))
    if setup.scene == "cells":
        drawn = draw_scene(lambda rng: np.array([rng.choice(grid.cells, count, replace=False), rng.random(count)]))
        cells = grid.positions(drawn[:, 0].astype(int).ravel())
        return cells.reshape(len(frames), count, 3), np.exp(2j * np.pi * drawn[:, 1])
    if setup.scene == "points":
        drawn = draw_scene(lambda rng: _few_points(rng, count, high - low))
        places = np.dstack([low + (high - low) * drawn[..., :2], np.full((len(frames), count), grid.z)])
        return places, drawn[..., 2] * np.exp(2j * np.pi * drawn[..., 3])
    if setup.scene == "between":
        drawn = draw_scene(lambda rng: rng.random((count, 3)))
        plane, cycles = low + (high - low) * drawn[..., :2], drawn[..., 2]
    elif setup.scene in ("moving", "passing"):
        angle = 2 * np.pi * np.array([[frame % LAP_FRAMES] for frame in frames]) / LAP_FRAMES
        plane = (low + high) / 2 + 0.3 * (high - low) * np.stack([np.cos(angle), np.sin(2 * angle)], axis=-1)
    elif setup.scene == "point":
        plane = np.tile(np.array(setup.position, float), (len(frames), 1, 1))
    else:
        plane, cycles = np.zeros((len(frames), 0, 2)), cycles[:, :0]
    amplitudes = np.exp(2j * np.pi * cycles)
    if setup.scene == "passing":
        plane = np.concatenate([plane, np.tile((low + high) / 2 + (high - low) * POSTS, (len(frames), 1, 1))], axis=1)
        amplitudes = np.concatenate([amplitudes, np.full((len(frames), len(POSTS)), POST_AMPLITUDE)], axis=1)
    height = np.full((*amplitudes.shape, 1), np.median(outermost[:, 2]))
    return np.concatenate([plane, height], axis=-1), amplitudes


def _few_points(rng: np.random.Generator, most: int, sides: Array) -> Array:
    """Rows of x and y (as shares of the image), amplitude and phase. Rows past a random count have amplitude 0."""
    for _ in range(100):  # so many may not fit, and then some are closer
        rows = rng.uniform([0.05, 0.05, 0.5, 0], [0.95, 0.95, 1, 1], (most, 4))
        places = np.pad(rows[:, :2] * sides, ((0, 0), (0, 1)))
        if not np.tril(distances(places, places) < POINTS_APART * sides.min(), -1).any():
            break
    rows[rng.integers(most + 1) :, 2] = 0
    return rows


def require_clear(setup: Setup, height: float, antennas: Array) -> None:
    """Refuse a point target on an antenna, where the path gain is infinite."""
    if setup.scene == "point" and distances(antennas, np.array([[*setup.position, height]])).min() < 1e-3:
        raise InputError(f"--position: expected a point at least 1 mm from every antenna, found {setup.position}")


def echo(receivers: Array, user: Array, positions: Array, amplitudes: Array, frequencies: Array) -> Array:
    """H = P_RX diag(f) P_TXᵀ over the scatterers alone, as (frames, frequencies, receivers, user antennas)."""

    def paths(antennas: Array) -> Array:
        matrix = path_matrix(antennas, positions.reshape(-1, 3), frequencies)
        by_frame = matrix.reshape(len(frequencies), len(antennas), *amplitudes.shape).transpose(2, 0, 1, 3)
        return np.ascontiguousarray(by_frame)

    return paths(receivers) @ (paths(user) * amplitudes[:, None, None]).swapaxes(-1, -2)
