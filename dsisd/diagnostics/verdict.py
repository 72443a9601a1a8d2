"""Whether a frame can be trusted. These tests look for no cause, so they also catch faults that have no name."""

from functools import reduce

import numpy as np

from dsisd.arrays import Array, energy, squared
from dsisd.constellation import BITS_PER_SYMBOL, Constellation, constellation

MOST_ERRORS = 0.1  # the expected symbol error rate from which a frame is unreliable
POOR_SHARE = 0.75  # an image is poor if it explains less than this share of the echo
BLURRED = ((0.5, 0.005), (0.3, 0.045))  # pairs of limits: distortion over `_half_distance`, and error rate
STRAY = 0.8  # the limit on the channel's relative change from the pilots' estimate, over `_half_distance`
BETTER_BY = 0.3  # nats a symbol by which another modulation must fit better
MOST_COMPARED = 512  # symbols


def expected_errors(llr: Array, bits: Array) -> Array:
    """Each frame's mean chance that a symbol has a wrong bit, given log p(1)/p(0) and the bits that were decided."""
    odds = np.exp((llr * (1 - 2 * bits.astype(np.int8))).clip(-30, 30))  # against each decided bit
    right = reduce(np.multiply, np.moveaxis(1 / (1 + odds), -1, 0))
    return 1 - right.reshape(len(llr), -1).mean(axis=1)


def is_blurred(distortion: Array, least_errors: Array, points: Constellation) -> Array:
    """Whether some stream's error beyond the noise, (frames, streams), blurs the constellation.

    Errors are measured from the nearest points, so heavy distortion and its `least_errors` both read low.
    """
    scatter = np.sqrt(distortion.max(axis=1) / 2) / _half_distance(points)
    return np.max([(scatter > most) & (least_errors > errors) for most, errors in BLURRED], axis=0)


def departs_from_pilots(from_pilots: Array, decided: Array, error: Array, points: Constellation) -> Array:
    """Whether the channel that the decisions give is too far from the pilots' for both to be right.

    `error` is the energy of the difference that noise alone would give.
    """
    return energy(decided - from_pilots) - 3 * error > (STRAY * _half_distance(points)) ** 2 * energy(from_pilots)


def _half_distance(points: Constellation) -> float:
    """The distance from a constellation point to its decision boundary."""
    return float(points.amplitudes[1] - points.amplitudes[0]) / 2


def unreliable_symbols(expected: Array, misfit: Array) -> Array:
    return (expected >= MOST_ERRORS) | misfit


def poor_images(explained: Array, standard_error: Array, empty: Array) -> Array:
    """The frames whose image surely leaves much of the echo unexplained."""
    return ~empty & (explained + 2 * standard_error < POOR_SHARE)


def likelier_modulation(soft: Array, declared: str) -> Array:
    """For each frame of equalised symbols, a modulation that fits far better than `declared`, or "".

    Each is scored by the log-likelihood of its nearest points, against that of plain Gaussian noise.
    """
    values = soft.reshape(len(soft), -1)
    values = values[:, :: values.shape[1] // MOST_COMPARED + 1 | 1]
    values = values / np.sqrt(squared(values).mean(axis=1, keepdims=True) + 1e-30)

    def score(points: Constellation) -> Array:
        error = squared(values - points.symbols(points.nearest(values))).mean(axis=1)
        return -np.log(len(points.points) * (error + 1e-4))

    names = np.array(list(BITS_PER_SYMBOL))
    scores = np.stack([score(constellation(name)) for name in names], axis=1)
    needed = np.maximum(scores[:, names == declared][:, 0], 0) + BETTER_BY + 4 / np.sqrt(values.shape[1])
    return np.where(scores.max(axis=1) > needed, names[scores.argmax(axis=1)], "")
