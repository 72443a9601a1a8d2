"""The unbiased linear minimum mean square error (LMMSE) equaliser, from Z and G."""

import numpy as np

from dsisd import linear
from dsisd.arrays import Array
from dsisd.phy import kernels


def equalise(packed: Array, matched: Array, priors: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
    """Each symbol's estimate and SINR, where every resource element has its own G.

    `packed` is Re G + Im G, (elements, streams, streams). The other arrays are (elements, streams). `priors` are the
    symbols' means and variances, as far as a decoder knows them, with which each stream is cleared of the others.
    """
    streams = matched.shape[1]
    if streams == 1:
        return equalise_one(packed[..., 0], matched)
    means, variances = priors or (np.zeros_like(matched), np.ones(matched.shape, np.float32))
    assert packed.shape[:2] == matched.shape == means.shape == variances.shape
    estimates, sinr = np.empty(matched.shape, np.complex64), np.empty(matched.shape, np.float32)
    given = map(np.ascontiguousarray, (packed, matched, means, variances))
    kernels.equalise(*given, estimates, sinr, np.empty((streams, 2 * streams + 1), complex))
    return estimates, sinr


def equalise_one(gains: Array, matched: Array) -> tuple[Array, Array]:
    """Each symbol's estimate and SINR for a single stream, whose G and Z have any one shape."""
    assert gains.shape == matched.shape
    estimates, sinr = np.empty(matched.shape, np.complex64), np.empty(matched.shape, np.float32)
    kernels.equalise_one(gains.ravel(), matched.ravel(), estimates.ravel(), sinr.ravel())
    return estimates, sinr


def block_equalise(gram: Array, matched: Array) -> Array:
    """The estimates alone, where one G (..., streams, streams) serves all of Z (..., streams, symbols)."""
    inverse = linear.inverse(gram, 1.0 if np.iscomplexobj(gram) else 0.5, share=1e-6)
    gain = np.maximum(np.einsum("...ij,...ji->...i", inverse, gram).real, 1e-6)
    return linear.product(inverse / gain[..., None], matched)
