"""The unbiased linear minimum mean square error (LMMSE) equaliser, from Z and G."""

import numpy as np

from dsisd import linear
from dsisd.arrays import Array
from dsisd.phy import kernels, mimo_kernels


def equalise(packed: Array, matched: Array, priors: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
    """Each symbol's estimate and SINR, where every resource element has its own G.

    `packed` is Re G + Im G, (slots, streams, streams, elements), and the others are (slots, streams, elements).
    `priors` are the symbols' means and variances, as far as a decoder knows them, with which each stream is cleared of
    the others.
    """
    slots, streams, elements = matched.shape
    if streams == 1:
        return equalise_one(packed[:, 0], matched)
    assert packed.shape == (slots, streams, streams, elements) and streams <= mimo_kernels.MOST
    assert priors is None or priors[0].shape == priors[1].shape == matched.shape
    estimates, sinr = np.empty(matched.shape, np.complex64), np.empty(matched.shape, np.float32)
    mimo_kernels.equalise(packed, matched, *(priors or (estimates[:, :0], sinr[:, :0])), estimates, sinr)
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
