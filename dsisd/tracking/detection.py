"""Detects people on a grid from a few frames' echoes, by successive cancellation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.imaging.area import inner_cells
from dsisd.model import Grid

MOST_PLACED = 8
SEEN_THROUGH = 0.03  # keeps a cell that the others' echoes mask from counting for too much
LEFT_OVER = 0.015  # the share of a cancelled echo that is assumed to remain, since a person is no point
MEAN_EXPONENT = 0.5  # of the power mean over stations; below 1, it penalises a place that only one station favours
LEAST_ECHO = 0.15  # the floor on the echo's share of the power, which shares are divided by
NOISE_DEVIATIONS = 7.0
# Fractions of the room's level, from which a detection is cancelled, and from which the others are placed again.
TAKEN_FROM, MOVES_FROM = 0.3, 0.7


class Looks:
    """One station's recent echoes: their `coefficients` (rank, looks), and the `energy` of all their `values`.

    What lies in the span of `blind`, (rank, any), was fitted as the station's drift, and so is in no echo.
    """

    def __init__(
        self, steering: Array, coefficients: Array, blind: Array, energy: float, values: int, noise: float
    ) -> None:
        span = np.linalg.qr(blind)[0].astype(np.complex64)
        steering, unseen = steering - span @ (adjoint(span) @ steering), adjoint(span) @ coefficients
        energy = max(energy - float(squared(unseen).sum()), 0) or 1.0
        self._steering, self._sizes = steering, squared(steering).sum(axis=0)
        self._echoes = ((coefficients - span @ unseen) / energy**0.5).astype(np.complex64)
        self._matches = adjoint(self._echoes) @ steering
        self._freedom, self._noise = values // coefficients.shape[1], noise * coefficients.shape[1] / energy

    def shares(self, taken: Sequence[int]) -> tuple[Array, float, float]:
        """Return each cell's and the whole echo's share of the power that is left once `taken` cells are cancelled.

        Both are net of noise. The third result is the standard deviation that noise gives a cell's share.
        """
        matches, left, unmasked = self._matches, 1.0, self._sizes
        if taken:
            span = np.linalg.qr(self._steering[:, list(taken)])[0]
            overlaps, within = adjoint(span) @ self._steering, adjoint(span) @ self._echoes
            matches, left = matches - adjoint(within) @ overlaps, max(1 - float(squared(within).sum()), 1e-5)
            unmasked = np.maximum(self._sizes - squared(overlaps).sum(axis=0), 0)
        freedom = max(self._freedom - len(taken), 1)
        noise = min(self._noise, left / freedom)
        whole = (left + LEFT_OVER * (1 - left)) * (unmasked + SEEN_THROUGH)
        shares = (squared(matches).sum(axis=0) - noise * unmasked) / whole
        return shares, 1 - freedom * noise / left, 1 / freedom / len(matches) ** 0.5


@dataclass(frozen=True, eq=False)
class Detections:
    positions: Array  # (n, 2)
    shares: Array  # each detection's share of the echo that the others leave
    best: float | None  # the greatest share of any place, or None if all is quiet
    image: Array  # each cell's share of the whole echo


def detect(looks: Sequence[Looks], grid: Grid, level: float) -> Detections:
    """`level` is the share that a person usually has in this room. Clutter lowers it."""
    if not looks:
        return Detections(np.zeros((0, 2)), np.zeros(0), None, np.zeros(grid.cells))
    inner = inner_cells(grid)
    cells: list[int] = []
    shares, is_clear = _shares(looks, cells)
    image = shares
    while len(cells) < MOST_PLACED and is_clear and shares.max() > TAKEN_FROM * level:
        cells.append(int(shares.argmax()))
        if len(cells) > 1 and inner[cells[-1]] and shares.max() > MOVES_FROM * level:
            for index in range(len(cells)):
                cells[index] = int(_shares(looks, cells[:index] + cells[index + 1 :])[0].argmax())
        shares, is_clear = _shares(looks, cells)
    strengths = np.array([_shares(looks, cells[:n] + cells[n + 1 :])[0][cell] for n, cell in enumerate(cells)])
    # A wall's mirror image of someone lies outside, and so peaks on the edge.
    inside = inner[cells]
    best = float(strengths.max()) if cells else float(image.max()) if is_clear else None
    return Detections(grid.positions(np.array(cells, int))[inside, :2], strengths[inside], best, image.clip(0))


def _shares(looks: Sequence[Looks], taken: Sequence[int]) -> tuple[Array, bool]:
    """The mean over stations, as shares of the echo alone, and whether the greatest is more than noise can give."""
    shares, echo, deviations = zip(*(each.shares(taken) for each in looks), strict=True)
    total = np.sum(shares, axis=0)
    is_clear = total.max() - total.min().clip(0) > NOISE_DEVIATIONS * np.linalg.norm(deviations)
    mean = np.mean(np.clip(shares, 0, None) ** MEAN_EXPONENT, axis=0) ** (1 / MEAN_EXPONENT)
    return mean / max(np.mean(echo), LEAST_ECHO), bool(is_clear)
