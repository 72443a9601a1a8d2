"""The unbiased linear minimum mean square error (LMMSE) equaliser, from Z and G.

An LLR is a log-likelihood ratio, and LDPC is low-density parity-check.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsisd import linear
from dsisd.arrays import Array
from dsisd.phy import kernels, ldpc, mimo_kernels
from dsisd.phy.demapper import amplitude_unit
from dsisd.simd.lanes import WIDE, aligned


class Gram(NamedTuple):
    """G as Re G + Im G at a few times. A symbol's is its `weights` times the `nodes` from its `firsts` on."""

    nodes: Array  # (slots, streams, streams, times, tones)
    firsts: Array  # (symbols,)
    weights: Array  # (symbols, the nodes that each takes)


def detect(
    gram: Gram, matched: Array, bits: tuple[int, ...], priors: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Equalise Z (slots, streams, elements), whose elements are the tones of one symbol after another, and demap it.

    Each stream has QAM symbols of so many `bits`, with the labels of `dsisd.constellation`. `priors` are their means
    and variances, as far as a decoder knows them, with which each stream is cleared of the others.

    It gives max-log LLRs as the LDPC decoder takes them, (slots, streams, the most bits, elements), and the SINRs.
    """
    (slots, streams, elements), symbols = matched.shape, len(gram.firsts)
    shape, most = (slots, streams, symbols, gram.nodes.shape[4]), max(bits)
    assert gram.nodes.shape[:3] == (slots, streams, streams) and len(bits) == streams <= mimo_kernels.MOST
    llrs, sinr = np.empty((slots, streams, most, *shape[2:]), np.int16), np.empty(shape, np.float32)
    means, variances = (
        (each.reshape(shape) for each in priors) if priors else (np.empty((slots, 0, 0, 0), "c8"), sinr[:, :0])
    )
    work = (aligned(np.float32, streams, rows, -(-shape[3] // WIDE) * WIDE) for rows in (streams, 3))
    given = *gram, matched.reshape(shape), means, variances, *_scales(bits), ldpc.LARGEST_LLR
    mimo_kernels.detect(*given, *work, llrs, sinr)
    return llrs.reshape(slots, streams, most, elements), sinr.reshape(matched.shape)


@lru_cache(256)
def _scales(bits: tuple[int, ...]) -> tuple[Array, Array]:
    return np.array(bits), np.array(
        [(1 / unit, unit**2 * ldpc.STEPS) for unit in map(amplitude_unit, bits)], np.float32
    )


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
