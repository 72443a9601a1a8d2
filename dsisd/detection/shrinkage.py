"""Denoises a channel estimate where there is no geometry to smooth it with."""

import numpy as np

from dsisd import linear
from dsisd.arrays import Array

LEAST_KEPT = 0.1


def shrink(estimate: Array, variance: Array) -> tuple[Array, Array]:
    """Scale each singular value of the whitened estimate by the share of it that is not noise.

    Left as it is, a least-squares estimate makes weak directions look stronger than they are. `estimate` is
    (frames, subcarriers, antennas, user antennas) and `variance` (frames, antennas). The second result is the
    matrix that the estimate was multiplied by, (frames, subcarriers, user antennas, user antennas).
    """
    whitened = estimate / np.sqrt(variance).astype(np.float32)[:, None, :, None]
    power, vectors = linear.eigensystem(linear.gram(whitened))
    kept = (1 - estimate.shape[2] / np.maximum(power, 1e-9)).clip(LEAST_KEPT, 1)
    matrix = linear.correlation(vectors * kept[..., None, :], vectors)
    return linear.product(estimate, matrix), matrix
