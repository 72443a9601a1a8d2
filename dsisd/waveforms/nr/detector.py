"""From a cluster's sums in a few slots to each grant's log-likelihood ratios (LLRs)."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.phy.demapper import demap, soft_symbols
from dsisd.phy.equaliser import equalise
from dsisd.waveforms.nr import root_kernels
from dsisd.waveforms.nr.segments import Cluster, Share
from dsisd.waveforms.nr.statistics import Sums

AMPLE = 10**0.5  # an SINR is ample if it could carry the block when divided by this
SAMPLED = 512  # about so many elements give a grant's capacity


class Detector:
    """Equalises a cluster's segments. `erased` is the DC subcarrier of each, where that is to be ignored."""

    def __init__(self, cluster: Cluster, sums: Sequence[Sums], erased: Sequence[int | None]) -> None:
        self.cluster, self.sums, self.erased = cluster, sums, erased
        self._priors: list[tuple[Array, Array]] | None = None
        self._equalised: list[tuple[Array, Array]] | None = None
        if not all(segment.is_full or len(segment.grants) == 1 for segment in cluster.segments):
            self._begin_priors()

    def at(self, row: int) -> "Detector":
        """That of one slot."""
        if len(self.sums[0].matched) == 1:
            return self
        return Detector(self.cluster, [Sums(*(each[row : row + 1] for each in it)) for it in self.sums], self.erased)

    def detect(self, share: Share, symbol_bits: int) -> tuple[Array, Array]:
        """A grant's LLRs, with the other layers cancelled as far as they are known, and its capacity (slots, 2).

        That is the bits in a resource element, by Shannon's formula and then with a margin of `AMPLE`.
        """
        self._equalised = self._equalised or [self._equalise(index) for index in range(len(self.sums))]
        estimates, sinr = map(share.collect, zip(*self._equalised, strict=True))
        capacity, step = np.empty((len(sinr), 2)), sinr[0].size // SAMPLED // 6 * 6 + 1  # It has no factor of 12's.
        root_kernels.capacities(sinr.reshape(len(sinr), -1), step, AMPLE, 2.0**symbol_bits, capacity)
        return demap(estimates, sinr, symbol_bits), capacity

    def cancel(self, share: Share, posterior: Array) -> None:
        """From now on, take a grant's symbols in the only slot to be as these LLRs say."""
        priors = self._priors or self._begin_priors()
        for values, arrays in zip(soft_symbols(posterior[None]), zip(*priors, strict=True), strict=True):
            share.distribute(values, arrays)
        self._equalised = None

    def _begin_priors(self) -> list[tuple[Array, Array]]:
        """Where a grant has no data, its symbols are known to be zero."""
        self._priors = [(np.zeros_like(it.matched), np.empty(it.matched.shape, np.float32)) for it in self.sums]
        for segment, (_, variances) in zip(self.cluster.segments, self._priors, strict=True):
            for user, layers in enumerate(segment.layers):
                variances[:, layers] = segment.is_full or segment.carries(user).ravel()
        return self._priors

    def _equalise(self, index: int) -> tuple[Array, Array]:
        estimates, sinr = equalise(*self.sums[index], self._priors[index] if self._priors else None)
        if self.erased[index] is not None:
            sinr[..., self.erased[index] :: self.cluster.segments[index].subcarriers] = 0
        return estimates, sinr
