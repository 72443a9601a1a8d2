"""The root's work on one slot: detect, decode, and cancel with the decoder's soft output while a CRC fails."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr import kernels
from dsisd.waveforms.nr.transport import Progress
from dsisd.waveforms.nr.uplink import Uplink

PASSES = 4
HOPELESS = 0.7  # a block is not tried while its elements can carry less than this share of it
LARGEST_SOFT = 1e3


@dataclass(eq=False)
class Reception:
    """Of one user."""

    sinr: float  # before any cancelling, as is `soft`
    soft: Array  # log p(1)/p(0) of the coded bits, unscrambled
    block: Array | None = None
    graph: int = 0


def matched_filter(channel: Array, grid: Array) -> tuple[Array, Array]:
    """Z and packed G on every element, from (symbols, subcarriers, layers, antennas) and the samples."""
    symbols, subcarriers, layers, antennas = channel.shape
    assert grid.shape == (symbols, subcarriers, antennas)
    matched = np.empty((symbols * subcarriers, layers), np.complex64)
    packed = np.empty((*matched.shape, layers), np.float32)
    channel, grid = np.ascontiguousarray(channel, np.complex64), np.ascontiguousarray(grid, np.complex64)
    kernels.match(channel.reshape(-1, layers, antennas), grid.reshape(-1, antennas), matched, packed)
    return matched, packed.reshape(symbols, subcarriers, layers, layers)


def equalise(packed: Array, matched: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """Each symbol's estimate and SINR. Arrays are (elements, layers, ...), in single precision."""
    assert packed.shape[:2] == matched.shape == means.shape == variances.shape
    estimates, sinr = np.empty(matched.shape, np.complex64), np.empty(matched.shape, np.float32)
    layers = matched.shape[1]
    given = map(np.ascontiguousarray, (packed, matched, means, variances))
    kernels.equalise(*given, estimates, sinr, np.empty((layers, 2 * layers + 1), complex))
    return estimates, sinr


def soft_bits(estimates: Array, sinr: Array, bits: int) -> Array:
    """Log p(0)/p(1), in the order in which they were sent."""
    assert estimates.shape == sinr.shape
    soft = np.empty((estimates.size, bits), np.float32)
    kernels.demap(estimates.ravel(), sinr.ravel(), _unit(bits), LARGEST_SOFT, soft)
    return soft.ravel()


def moments(soft: Array, bits: int) -> tuple[Array, Array]:
    """Each symbol's mean and variance, from its bits' log p(0)/p(1)."""
    signs = np.tanh(soft / 2).reshape(-1, bits // 2, 2)
    mean, power = signs[:, -1], np.ones_like(signs[:, -1])
    for level in range(1, bits // 2):
        mean, power = signs[:, -1 - level] * (2**level - mean), 4**level - 2 ** (level + 1) * mean + power
    spread = (power - mean**2).clip(0)
    return (mean * _unit(bits)).view(np.complex64)[:, 0], (spread[:, 0] + spread[:, 1]) * _unit(bits) ** 2


def _unit(bits: int) -> float:
    return (1.5 / (2**bits - 1)) ** 0.5


def capacity(sinr: Array) -> float:
    """Bits in one element, on average."""
    return float(np.log2(1 + sinr).mean())


def receive(uplink: Uplink, packed: Array, matched: Array) -> list[Reception]:
    """From the data elements' G and Z."""
    means, variances = np.zeros_like(matched), np.ones(matched.shape, np.float32)
    estimates, sinr = equalise(packed, matched, means, variances)
    found = []
    for own, sizes, transports in zip(uplink.layers, uplink.sizes, uplink.transports, strict=True):
        soft = soft_bits(estimates[:, own], sinr[:, own], sizes.mcs.bits)
        found.append(Reception(2 ** capacity(sinr[:, own]) - 1, -soft * transports[sizes.graph].signs))
    progress = [{graph: each.begin() for graph, each in transports.items()} for transports in uplink.transports]
    easiest = sorted(range(len(found)), key=lambda n: (2 ** uplink.sizes[n].efficiency - 1) / (found[n].sinr + 1e-9))
    is_stale = False
    for _ in range(PASSES if len(uplink.ports) > 1 else 1):
        for user in (user for user in easiest if found[user].block is None):
            own, sizes = uplink.layers[user], uplink.sizes[user]
            if is_stale:
                (estimates, sinr), is_stale = equalise(packed, matched, means, variances), False
            if capacity(sinr[:, own]) < HOPELESS * sizes.efficiency:
                continue
            soft = soft_bits(estimates[:, own], sinr[:, own], sizes.mcs.bits)
            posterior = _decode(uplink, user, soft, progress[user], found[user])
            if all(each.block is not None for each in found):
                return found
            means[:, own], variances[:, own] = (
                each.reshape(len(means), -1) for each in moments(posterior, sizes.mcs.bits)
            )
            is_stale = True
    return found


def _decode(uplink: Uplink, user: int, soft: Array, progress: dict[int, Progress], found: Reception) -> Array:
    """Fills in `found` if the block passes, and gives the sent bits' posterior."""
    posteriors = []
    for graph, transport in uplink.transports[user].items():
        found.block = transport.decode(soft, progress[graph])
        posteriors.append(transport.posterior(progress[graph]))
        if found.block is not None:
            found.graph = graph
            return np.copysign(LARGEST_SOFT, posteriors[-1])
    return max(posteriors, key=lambda posterior: float(abs(np.tanh(posterior / 2)).sum()))
