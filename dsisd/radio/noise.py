"""A station's noise power before anything is decided, from the directions that no signal can fill."""

import numpy as np

from dsisd.arrays import Array, adjoint


def subspace_noise(matrices: Array, most_rank: int) -> Array:
    """The noise variance in (frames, blocks, rows, columns), where each block's signal has at most this rank.

    Eigenvalues that noise alone could reach (the Marchenko-Pastur edge) count as noise, so that a weak signal
    does not make the estimate read low. Both sides of a block must be longer than `most_rank`.
    """
    if matrices.shape[-2] > matrices.shape[-1]:
        matrices = matrices.swapaxes(-1, -2)
    rows, columns = matrices.shape[-2:]
    powers = np.linalg.eigvalsh(matrices @ adjoint(matrices))[..., ::-1].clip(0, None)
    ranks = np.arange(most_rank + 1)
    tails = np.cumsum(powers[..., ::-1], axis=-1)[..., ::-1][..., ranks] / ((rows - ranks) * (columns - ranks))
    edge = 1.15 * (np.sqrt(rows - ranks) + np.sqrt(columns - ranks)) ** 2
    is_noise = powers[..., ranks] <= edge * np.minimum(tails, 2 * tails[..., -1:])
    is_noise[..., -1] = True
    return np.take_along_axis(tails, is_noise.argmax(axis=-1)[..., None], axis=-1)[..., 0].mean(axis=1)
