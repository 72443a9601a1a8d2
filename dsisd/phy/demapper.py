"""From equalised symbols to log-likelihood ratios (LLRs) of their bits, for Gray-mapped BPSK and square QAM."""

from functools import cache

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc, mimo_kernels

UNLIMITED = 1e30


@cache
def amplitude_unit(bits: int) -> float:
    """Half the distance between neighbouring points, at unit mean energy."""
    return 1.0 if bits == 1 else (1.5 / (2**bits - 1)) ** 0.5


def demap_into(
    llrs: Array, order: Array, estimates: Array, sinr: Array, exact: bool, largest: float = UNLIMITED
) -> None:
    """Write each row's LLRs to that row of `llrs`, at the columns that `order` gives.

    `estimates` and `sinr` are (rows, symbols), and `order` is uint64 (axes, bits on an axis, symbols). So a decoder
    can deinterleave in the same pass. An axis's first LLR is positive for positive amplitudes, and each later one is
    positive for the inner of the amplitudes that it parts.

    `exact` gives max-log LLRs. Otherwise each grows linearly with the distance to the bit's boundary, which trusts an
    outlier less, and so loses fewer packets to interference.
    """
    assert estimates.shape == sinr.shape == (len(llrs), order.shape[2])
    given = np.ascontiguousarray(estimates, np.complex64), np.ascontiguousarray(sinr, np.float32)
    unit = amplitude_unit(order.shape[0] * order.shape[1])
    mimo_kernels.demap(*given, unit, largest, int(exact), order, llrs, np.empty(order.shape, np.float32))


def soft_symbols(llrs: Array) -> tuple[Array, Array]:
    """Each QAM symbol's mean and variance, (..., symbols), from LLRs as `equaliser.detect` gives them."""
    *rows, bits, count = llrs.shape
    signs, unit = np.tanh(llrs * np.float32(0.5 / ldpc.STEPS)).reshape(-1, bits // 2, 2, count), amplitude_unit(bits)
    mean, power = signs[:, -1], np.ones_like(signs[:, -1])
    for level in range(1, bits // 2):
        mean, power = signs[:, -1 - level] * (2**level - mean), 4**level - 2 ** (level + 1) * mean + power
    means, variances = (mean[:, 0] + 1j * mean[:, 1]) * unit, (power - mean**2).clip(0).sum(axis=1) * unit**2
    return means.reshape(*rows, count), variances.reshape(*rows, count)
