"""From a cluster's sums in a few slots to each grant's log-likelihood ratios (LLRs)."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.demapper import soft_symbols
from dsisd.phy.equaliser import detect
from dsisd.waveforms.nr import kernels
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.segments import Cluster, Share
from dsisd.waveforms.nr.statistics import Sums

AMPLE = 10**0.5  # an SINR is ample if it could carry the block when divided by this
SAMPLED = 512  # about so many elements give a grant's capacity


class Detector:
    """Equalises a cluster's segments. `erased` is the DC subcarrier of each, where that is to be ignored."""

    def __init__(self, nr: Nr, cluster: Cluster, sums: Sequence[Sums], erased: Sequence[int | None]) -> None:
        self._nr, self.cluster, self.sums, self.erased = nr, cluster, sums, erased
        self._priors: list[tuple[Array, Array]] | None = None
        self._detected: list[tuple[Array, Array]] | None = None
        if not all(segment.is_full or len(segment.grants) == 1 for segment in cluster.segments):
            self._begin_priors()

    def like(self, sums: Sequence[Sums], erased: Sequence[int | None] | None = None) -> "Detector":
        return Detector(self._nr, self.cluster, sums, erased or self.erased)

    def at(self, row: int) -> "Detector":
        """That of one slot."""
        if len(self.sums[0].matched) == 1:
            return self
        rows = slice(row, row + 1)
        return self.like([Sums(gram._replace(nodes=gram.nodes[rows]), matched[rows]) for gram, matched in self.sums])

    def detect(self, share: Share) -> tuple[Array, Array]:
        """A grant's LLRs, with the other layers cancelled as far as they are known, and its capacity (slots, 2).

        That is the bits in a resource element, by Shannon's formula and then with a margin of `AMPLE`.
        """
        self._detected = self._detected or [self._detect(index) for index in range(len(self.sums))]
        bits = self._nr.sizes(share.grant).symbol_bits
        llrs = share.collect([it[:, :, :bits] for it, _ in self._detected])
        sinr = share.collect([it for _, it in self._detected])
        # A step that shares no factor with 12 meets every subcarrier of a resource block.
        capacity, step = np.empty((len(sinr), 2)), sinr[0].size // SAMPLED // 6 * 6 + 1
        kernels.capacities(sinr.reshape(len(sinr), -1), step, AMPLE, 2.0**bits, capacity)
        return llrs, capacity

    def symbols(self) -> list[Array]:
        """The means of each segment's symbols in the only slot, (1, layers, elements)."""
        means = [np.zeros_like(each.matched) for each in self.sums]
        for share in self.cluster.shares:
            share.distribute(soft_symbols(self.detect(share)[0])[0], means)
        return means

    def cancel(self, share: Share, posterior: Array) -> None:
        """From now on, take a grant's symbols in the only slot to be as these LLRs say."""
        priors = self._priors or self._begin_priors()
        for values, arrays in zip(soft_symbols(posterior[None]), zip(*priors, strict=True), strict=True):
            share.distribute(values, arrays)
        self._detected = None

    def _begin_priors(self) -> list[tuple[Array, Array]]:
        """Where a grant has no data, its symbols are known to be zero."""
        self._priors = [(np.zeros_like(it.matched), np.empty(it.matched.shape, np.float32)) for it in self.sums]
        for segment, (_, variances) in zip(self.cluster.segments, self._priors, strict=True):
            for user, layers in enumerate(segment.layers):
                variances[:, layers] = segment.is_full or segment.carries(user).ravel()
        return self._priors

    def _detect(self, index: int) -> tuple[Array, Array]:
        segment, erased = self.cluster.segments[index], self.erased[index]
        bits = tuple(self._nr.sizes(grant).symbol_bits for grant in segment.grants for _ in grant.dmrs_ports)
        found = detect(*self.sums[index], bits, self._priors[index] if self._priors else None)
        for values in found if erased is not None else ():
            values[..., erased :: segment.subcarriers] = 0
        return found
