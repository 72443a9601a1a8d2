"""Score the targets that a run lists against the true ones, and against the Cramér-Rao bound."""

from dataclasses import dataclass, fields

import numpy as np

from dsisd.arrays import Array
from dsisd.frame import FrameLayout
from dsisd.geometry import LIGHT_SPEED, in_space
from dsisd.imaging.bound import joint_bounds
from dsisd.simulation import Simulation

FOUND_WITHIN = 1 / 6  # wavelengths; a target that is listed this close lies on the right interference fringe


@dataclass(frozen=True)
class TargetScores:
    """Sums over frames. The squares are over the targets that were `placed`."""

    frames: int = 0
    present: int = 0
    found: int = 0
    listed: int = 0
    placed: int = 0  # found, and with a bound so small that being found does not cut their errors short
    squared_error: float = 0.0
    squared_bound: float = 0.0

    def __add__(self, other: "TargetScores") -> "TargetScores":
        return TargetScores(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


def matches(true: Array, listed: Array, within: float) -> tuple[Array, Array]:
    """Pair true and listed targets one to one. Returns the indices of the pairs that are `within` this in x and y."""
    from scipy.optimize import linear_sum_assignment

    gaps = np.linalg.norm(true[:, None, :2] - listed[:, :2], axis=2)
    rows, columns = linear_sum_assignment(np.where(gaps < within, gaps, 1e3 * within))
    close = gaps[rows, columns] < within
    return rows[close], columns[close]


def true_bounds(made: Simulation, frame: int) -> Array:
    """The position bound of each scatterer that is present in a frame, as if all the symbols were known."""
    model, truth = made.model, made.truth
    assert model.grid is not None
    there = truth["amplitudes"][frame] != 0
    length = model.tone_pilots.shape[-1] + truth["symbols"].shape[-1] if "symbols" in truth else 1
    noise = np.maximum(truth["noise_power"][frame] / FrameLayout.of(model, length).energy, 1e-200)
    if not there.any():
        return np.zeros(0)
    places = in_space(truth["targets"][frame, there], model.grid.z)
    return joint_bounds(model, places, truth["amplitudes"][frame, there], noise)


def score_targets(made: Simulation, targets: Array) -> TargetScores:
    within, total = FOUND_WITHIN * LIGHT_SPEED / np.max(np.asarray(made.model.frequencies)), TargetScores()
    for frame, (places, amplitudes) in enumerate(zip(made.truth["targets"], made.truth["amplitudes"], strict=True)):
        true, listed = places[amplitudes != 0], targets[targets[:, 0] == frame, 1:3]
        rows, columns = matches(true, listed, within)
        errors, bounds = np.linalg.norm(true[rows] - listed[columns], axis=1), true_bounds(made, frame)[rows]
        placed = bounds < within / 2
        squares = (float(np.sum(each[placed] ** 2)) for each in (errors, bounds))
        total += TargetScores(1, len(true), len(rows), len(listed), int(placed.sum()), *squares)
    return total
