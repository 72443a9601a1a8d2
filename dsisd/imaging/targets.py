"""From a sparse image's cells to a list of point targets, which may lie between the cells."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.model import Grid

MERGE_WITHIN = 1 / 3  # wavelengths
LONGEST_STEP = 1 / 8
REFINEMENTS = 8

Responses = Callable[[Array], Array]  # points (n, 3) to what they would give, (measurements, n)


def find_targets(
    responses: Responses, observed: Array, starts: Array, least: float, grid: Grid, wavelength: float
) -> tuple[Array, Array]:
    """Positions (n, 3) and complex amplitudes, strongest first.

    `starts` are cell centres, strongest first. A target stays only if it explains an energy of `least` that the
    others cannot. Listed points are known positions, and are neither merged nor moved.
    """
    positions, movable = starts, grid.points is None
    for _ in range(2 if movable else 0):
        positions = _merged(positions, MERGE_WITHIN * wavelength)[: len(observed) // 2]
        positions = _significant(responses, observed, positions, least / 3)
        positions = _refined(responses, observed, positions, grid, wavelength)
    positions = _significant(responses, observed, positions, least)
    if len(positions) == 0:
        return positions, observed[:0]
    amplitudes = _fit(responses(positions), observed)[0]
    order = np.argsort(-abs(amplitudes))
    return positions[order], amplitudes[order]


def _merged(positions: Array, within: float) -> Array:
    kept: list[int] = []
    for index, position in enumerate(positions):
        if (np.linalg.norm(positions[kept] - position, axis=1) > within).all():
            kept.append(index)
    return positions[kept]


def _fit(columns: Array, observed: Array) -> tuple[Array, Array]:
    """The least-squares amplitudes, and the inverse of the columns' Gram matrix."""
    product = adjoint(columns) @ columns
    inverse = np.linalg.inv(plus_diagonal(product, 1e-9 * product.diagonal().real))
    return inverse @ (adjoint(columns) @ observed), inverse


def _significant(responses: Responses, observed: Array, positions: Array, least: float) -> Array:
    columns = responses(positions) if len(positions) else None
    while columns is not None and len(positions):
        amplitudes, inverse = _fit(columns, observed)
        worth = squared(amplitudes) / inverse.diagonal().real
        if worth.min() >= least:
            break
        positions, columns = np.delete(positions, worth.argmin(), 0), np.delete(columns, worth.argmin(), 1)
    return positions


def _refined(responses: Responses, observed: Array, positions: Array, grid: Grid, wavelength: float) -> Array:
    """Damped Gauss-Newton on x and y, with the amplitudes solved for at each step."""
    assert grid.x is not None and grid.y is not None
    if len(positions) == 0:
        return positions
    lowest, highest = ([bound(grid.x), bound(grid.y), grid.z] for bound in (np.min, np.max))
    nudge, damping = 1e-4 * wavelength, 1e-3

    def state(points: Array) -> tuple[Array, Array, Array, Array]:
        columns = responses(points)
        amplitudes, inverse = _fit(columns, observed)
        return columns, amplitudes, inverse, observed - columns @ amplitudes

    columns, amplitudes, inverse, left = state(positions)
    for _ in range(REFINEMENTS):
        slopes = np.hstack([(responses(positions + nudge * axis) - columns) * amplitudes for axis in np.eye(3)[:2]])
        slopes = (slopes - columns @ (inverse @ (adjoint(columns) @ slopes))) / nudge
        normal = (adjoint(slopes) @ slopes).real
        step = np.linalg.solve(
            plus_diagonal(normal, damping * normal.diagonal() + 1e-30), (adjoint(slopes) @ left).real
        )
        moves = step.reshape(2, -1).T.clip(-LONGEST_STEP * wavelength, LONGEST_STEP * wavelength)
        moved = (positions + np.pad(moves, ((0, 0), (0, 1)))).clip(lowest, highest)
        trial = state(moved)
        if squared(trial[-1]).sum() < squared(left).sum():
            positions, (columns, amplitudes, inverse, left) = moved, trial
        else:
            damping *= 30
    return positions
