"""A station's noise power before anything is decided, from the directions that no signal can fill."""

import numpy as np

from dsisd import linear
from dsisd.arrays import Array


def subspace_noise(matrices: Array, most_rank: int) -> Array:
    """The noise variance in (frames, blocks, rows, columns), where each block's signal has at most this rank.

    Eigenvalues that noise alone could reach (the Marchenko-Pastur edge) count as noise, so that a weak signal
    does not make the estimate read low. Both sides of a block must be longer than `most_rank`.
    """
    if matrices.shape[-2] > matrices.shape[-1]:
        matrices = matrices.swapaxes(-1, -2)
    rows, columns = matrices.shape[-2:]
    # Eigenvalues go on the first axis, along which NumPy is quick.
    rising = np.ascontiguousarray(np.moveaxis(linear.eigenvalues(linear.correlation(matrices, matrices)), -1, 0))
    ranks = np.arange(most_rank + 1)[:, None, None]
    powers = rising[::-1][: most_rank + 1]
    tails = np.cumsum(rising, axis=0)[::-1][: most_rank + 1] / ((rows - ranks) * (columns - ranks))
    edge = 1.15 * (np.sqrt(rows - ranks) + np.sqrt(columns - ranks)) ** 2
    is_noise, noise = powers <= edge * np.minimum(tails, 2 * tails[-1]), tails[-1]
    for rank in reversed(range(most_rank)):
        noise = np.where(is_noise[rank], tails[rank], noise)
    return noise.mean(axis=1)
