"""The DMRS of all a slot's grants at once, over the whole carrier.

A comb is one CDM group with one of the two cover codes, and has a channel estimate on each pair of its subcarriers.
A link joins two neighbouring pairs. Its estimates agree where one user sends on both, whatever the CFO.
Only the first symbol of a double DMRS is used.
"""

from collections.abc import Iterable

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.tables import TONES

COVERS = np.array([[1, 1], [1, -1]], np.float32)


class Pilots:
    def __init__(self, nr: Nr) -> None:
        self._nr, self._dmrs = nr, nr.dmrs
        groups = range(nr.dmrs.groups_without_data)
        self.tones = np.stack([nr.dmrs.tones(group, nr.held_blocks).reshape(-1, 2) for group in groups])
        self.distance = int(self.tones[0, 1, 0] - self.tones[0, 0, 0])  # the subcarriers that a link spans

    def symbols(self, grants: Iterable[Grant]) -> tuple[int, ...]:
        return tuple(sorted({each for grant in grants for each in self._dmrs.symbols(grant)[:: self._dmrs.length]}))

    def granted(self, slot: Slot, symbols: tuple[int, ...], span: int = 2) -> Array:
        """Which links lie within a grant, (symbols, groups, covers, links). With a `span` of 1, which pairs do."""
        groups, pairs, _ = self.tones.shape
        mask, each = np.zeros((len(symbols), groups, 2, pairs + 1 - span), bool), pairs // self._nr.held_blocks
        for grant in slot.grants:
            first, own = each * (grant.first_resource_block - self._nr.lowest_block), self.symbols([grant])
            rows = [symbol in own for symbol in symbols]
            band = slice(first, first + each * grant.resource_blocks + 1 - span)
            for port in grant.dmrs_ports:
                mask[rows, self._dmrs.group_of(port), port % 2, band] = True
        return mask

    def sequence(self, slot: int, symbols: tuple[int, ...]) -> Array:
        """(symbols, pairs, 2)"""
        blocks = range(self._nr.lowest_block, self._nr.lowest_block + self._nr.held_blocks)
        return self._dmrs.sequence(slot % self._nr.slots_in_frame, symbols, blocks).reshape(len(symbols), -1, 2)

    def estimates(self, values: Array, slot: int, symbols: tuple[int, ...]) -> Array:
        """(antennas, symbols, groups, covers, pairs), from the values (held subcarriers, antennas, these symbols)."""
        rows = values.transpose(1, 2, 0).astype(complex, order="C")
        rows[..., TONES * self._nr.held_blocks // 2] = 0  # Users leak their carrier there.
        pairs = rows.take(self.tones, axis=2) * self.sequence(slot, symbols).conj()[:, None]
        return np.stack([pairs[..., 0] + pairs[..., 1], pairs[..., 0] - pairs[..., 1]], axis=3)


def links(estimates: Array) -> Array:
    """Each link's product, over its power on both covers and all antennas, so that no loud user outweighs the rest."""
    power = squared(estimates).sum(axis=(0, 3), keepdims=True) + np.finfo(float).tiny
    return estimates[..., 1:] * estimates[..., :-1].conj() * (2 / (power[..., 1:] + power[..., :-1]))


def phasor(products: Array, floor: float) -> complex:
    """The direction of their sum, over the variance of its angle. That angle is never surer than `floor` radians."""
    if not (size := abs(total := complex(products.sum()))):
        return 0j
    across = (products * (total.conjugate() / size / size)).imag
    return total / size / (float(np.vdot(across, across)) + floor**2)
