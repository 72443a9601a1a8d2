"""The root's work on one slot: equalise, demap and decode, with soft interference cancellation while a CRC fails.

A CRC is a cyclic redundancy check, and an LLR is a log-likelihood ratio.
"""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.demapper import demap, soft_symbols
from dsisd.phy.equaliser import equalise
from dsisd.waveforms.nr.transport import Progress
from dsisd.waveforms.nr.uplink import Uplink

PASSES = 4
HOPELESS = 0.7  # a block is not tried while its elements can carry less than this share of it
LARGEST_LLR = 1e3


@dataclass(eq=False)
class Reception:
    """The outcome for one user's transport block. `block` is None until its CRC passes."""

    sinr: float  # this and `llrs` are from before any interference cancellation
    llrs: Array  # log p(1)/p(0) of the coded bits, unscrambled
    block: Array | None = None
    graph: int = 0


def capacity(sinr: Array) -> float:
    """The mean Shannon capacity of a resource element, in bits."""
    return float(np.log2(1 + sinr).mean())


def decode_slot(uplink: Uplink, packed: Array, matched: Array) -> list[Reception]:
    """Decode the blocks from G, as Re G + Im G (data elements, layers, layers), and Z (data elements, layers)."""
    means, variances = np.zeros_like(matched), np.ones(matched.shape, np.float32)
    estimates, sinr = equalise(packed, matched, (means, variances))
    found = []
    for layers, sizes, transports in zip(uplink.layers, uplink.sizes, uplink.transports, strict=True):
        llrs = demap(estimates[:, layers], sinr[:, layers], sizes.mcs.bits, LARGEST_LLR)
        found.append(Reception(2 ** capacity(sinr[:, layers]) - 1, -llrs * transports[sizes.graph].signs))
    progress = [{graph: each.begin() for graph, each in transports.items()} for transports in uplink.transports]
    easiest = sorted(range(len(found)), key=lambda n: (2 ** uplink.sizes[n].efficiency - 1) / (found[n].sinr + 1e-9))
    is_stale = False
    for _ in range(PASSES if len(uplink.ports) > 1 else 1):
        for user in (user for user in easiest if found[user].block is None):
            layers, sizes = uplink.layers[user], uplink.sizes[user]
            if is_stale:
                (estimates, sinr), is_stale = equalise(packed, matched, (means, variances)), False
            if capacity(sinr[:, layers]) < HOPELESS * sizes.efficiency:
                continue
            llrs = demap(estimates[:, layers], sinr[:, layers], sizes.mcs.bits, LARGEST_LLR)
            posterior = _decode(uplink, user, llrs, progress[user], found[user])
            if all(each.block is not None for each in found):
                return found
            soft = soft_symbols(posterior, sizes.mcs.bits)
            means[:, layers], variances[:, layers] = (each.reshape(len(means), -1) for each in soft)
            is_stale = True
    return found


def _decode(uplink: Uplink, user: int, llrs: Array, progress: dict[int, Progress], found: Reception) -> Array:
    """Return the posterior LLRs of the sent bits, and fill in `found` if the block passes."""
    posteriors = []
    for graph, transport in uplink.transports[user].items():
        found.block = transport.decode(llrs, progress[graph])
        posteriors.append(transport.posterior(progress[graph]))
        if found.block is not None:
            found.graph = graph
            return np.copysign(LARGEST_LLR, posteriors[-1])
    return max(posteriors, key=lambda posterior: float(abs(np.tanh(posterior / 2)).sum()))
