"""The scatterers in each frame, and the channel that they make."""

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.geometry import distances, path_matrix
from dsisd.model import Grid
from orchestrator.simulation.draws import Stream, draw
from orchestrator.simulation.setup import Setup

LAP_FRAMES = 200  # the moving target's period
# One scatterer makes a channel of rank 1, which cannot carry several streams. These fixed ones, in shares of the
# image's sides from its centre, give the scene "passing" the rank that it needs.
POSTS = np.array([[-0.42, y] for y in (-0.42, -0.14, 0.14, 0.42)])
POST_AMPLITUDE = 0.3


def scatterers(setup: Setup, grid: Grid, frames: range) -> tuple[Array, Array]:
    """Positions (frames, n, 3) and complex amplitudes, (frames, n)."""
    outermost = grid.positions(np.array([0, grid.cells - 1])) if grid.points is None else grid.points
    low, high = outermost[:, :2].min(axis=0), outermost[:, :2].max(axis=0)
    count = setup.scatterers
    turns = np.zeros((len(frames), 1))
    if setup.scene == "cells":
        drawn = draw(
            setup.seed,
            Stream.SCENE,
            frames,
            lambda rng: np.array([rng.choice(grid.cells, count, replace=False), rng.random(count)]),
        )
        plane = grid.positions(drawn[:, 0].astype(int).ravel())[:, :2].reshape(len(frames), count, 2)
        turns = drawn[:, 1]
    elif setup.scene == "between":
        drawn = draw(setup.seed, Stream.SCENE, frames, lambda rng: rng.random((count, 3)))
        plane, turns = low + (high - low) * drawn[..., :2], drawn[..., 2]
    elif setup.scene in ("moving", "passing"):
        angle = 2 * np.pi * np.array([[frame % LAP_FRAMES] for frame in frames]) / LAP_FRAMES
        plane = (low + high) / 2 + 0.3 * (high - low) * np.stack([np.cos(angle), np.sin(2 * angle)], axis=-1)
    elif setup.scene == "point":
        plane = np.tile(np.array(setup.position, float), (len(frames), 1, 1))
    else:
        plane, turns = np.zeros((len(frames), 0, 2)), turns[:, :0]
    amplitudes = np.exp(2j * np.pi * turns)
    if setup.scene == "passing":
        plane = np.concatenate([plane, np.tile((low + high) / 2 + (high - low) * POSTS, (len(frames), 1, 1))], axis=1)
        amplitudes = np.concatenate([amplitudes, np.full((len(frames), len(POSTS)), POST_AMPLITUDE)], axis=1)
    height = np.full((*amplitudes.shape, 1), np.median(outermost[:, 2]))
    return np.concatenate([plane, height], axis=-1), amplitudes


def require_clear(setup: Setup, grid: Grid, antennas: Array) -> None:
    """The path kernel is infinite on an antenna."""
    if setup.scene == "point" and distances(antennas, np.array([[*setup.position, grid.z]])).min() < 1e-3:
        raise InputError(f"--position: expected a point at least 1 mm from every antenna, found {setup.position}")


def echo(receivers: Array, user: Array, positions: Array, amplitudes: Array, frequencies: Array) -> Array:
    """H = P_RX diag(f) P_TXᵀ over the scatterers alone, as (frames, frequencies, receivers, user antennas)."""

    def paths(antennas: Array) -> Array:
        matrix = path_matrix(antennas, positions.reshape(-1, 3), frequencies)
        by_frame = matrix.reshape(len(frequencies), len(antennas), *amplitudes.shape).transpose(2, 0, 1, 3)
        return np.ascontiguousarray(by_frame)

    return paths(receivers) @ (paths(user) * amplitudes[:, None, None]).swapaxes(-1, -2)
