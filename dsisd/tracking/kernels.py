"""The tracker's inner loops, which look up the stations' likelihoods at many positions and velocities.

`likelihoods` is (stations, beams, rates). `nearest` and `weights`, (stations, cells, 3), interpolate beams to cells.
`ends` is (stations, 2, 3): the user and the station, each as x, y and its squared height over a person.
`axes` holds the first x and y, the cells' two sides, their two counts, the first rate, and the step between rates.
"""

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import Array

VIEWS = "f4:3 i8:3 f4:3 f8:3 f8:1 f4:2 f8:2"  # the last two are scratch, of (stations, rates) and (stations, 2)


@helper
def _visit(
    likelihoods: Array,
    nearest: Array,
    weights: Array,
    ends: Array,
    axes: Array,
    rows: Array,
    gradients: Array,
    x: float,
    y: float,
) -> None:
    """Fill each station's likelihood over the rates at one position, and the gradient of its path's length there."""
    column = int(min(max((x - axes[0]) / axes[2] + 0.5, 0.0), axes[4] - 1))
    cell = int(min(max((y - axes[1]) / axes[3] + 0.5, 0.0), axes[5] - 1)) * int(axes[4]) + column
    for station in range(len(rows)):
        for rate in range(rows.shape[1]):
            rows[station, rate] = 0
        for near in range(nearest.shape[2]):
            beam, weight = nearest[station, cell, near], weights[station, cell, near]
            for rate in range(rows.shape[1]):
                rows[station, rate] += weight * likelihoods[station, beam, rate]
        gradients[station, 0] = gradients[station, 1] = 0
        for end in range(2):
            along, across = x - ends[station, end, 0], y - ends[station, end, 1]
            length = np.sqrt(along * along + across * across + ends[station, end, 2]) * axes[7]
            gradients[station, 0] += along / length
            gradients[station, 1] += across / length


@helper
def _product(rows: Array, gradients: Array, axes: Array, vx: float, vy: float) -> float:
    """The joint likelihood of a velocity at the position that was last visited."""
    product, zero = 1.0, -axes[6] / axes[7]
    for station in range(len(rows)):
        at = min(max(zero + gradients[station, 0] * vx + gradients[station, 1] * vy, 0.0), rows.shape[1] - 1.001)
        below = int(at)
        product *= rows[station, below] + (at - below) * (rows[station, below + 1] - rows[station, below])
    return product


@kernel(f"{VIEWS} f8:2 f8:2 f8:1 i8:1")
def scan(
    likelihoods: Array,
    nearest: Array,
    weights: Array,
    ends: Array,
    axes: Array,
    rows: Array,
    gradients: Array,
    places: Array,
    velocities: Array,
    best: Array,
    chosen: Array,
) -> None:
    """Find the likeliest of the velocities at each place."""
    for place in range(len(places)):
        _visit(likelihoods, nearest, weights, ends, axes, rows, gradients, places[place, 0], places[place, 1])
        most, index = -1.0, 0
        for at in range(len(velocities)):
            value = _product(rows, gradients, axes, velocities[at, 0], velocities[at, 1])
            if value > most:
                most, index = value, at
        best[place], chosen[place] = most, index


@kernel(f"{VIEWS} f8:2 f8:3 f8:2 f8:3")
def weigh(
    likelihoods: Array,
    nearest: Array,
    weights: Array,
    ends: Array,
    axes: Array,
    rows: Array,
    gradients: Array,
    means: Array,
    factors: Array,
    nodes: Array,
    values: Array,
) -> None:
    """Evaluate Gaussians over x, y, vx and vy at each pair of `nodes`: one for the position and one for the velocity.

    `factors` are the covariances' Cholesky factors, and `values` is (Gaussians, nodes, nodes).
    """
    for one in range(len(means)):
        for first in range(len(nodes)):
            a, b = nodes[first, 0], nodes[first, 1]
            x = means[one, 0] + factors[one, 0, 0] * a
            y = means[one, 1] + factors[one, 1, 0] * a + factors[one, 1, 1] * b
            vx = means[one, 2] + factors[one, 2, 0] * a + factors[one, 2, 1] * b
            vy = means[one, 3] + factors[one, 3, 0] * a + factors[one, 3, 1] * b
            _visit(likelihoods, nearest, weights, ends, axes, rows, gradients, x, y)
            for second in range(len(nodes)):
                a, b = nodes[second, 0], nodes[second, 1]
                own_vx, own_vy = vx + factors[one, 2, 2] * a, vy + factors[one, 3, 2] * a + factors[one, 3, 3] * b
                values[one, first, second] = _product(rows, gradients, axes, own_vx, own_vy)
