"""The root's work on one cluster's sums: a quick pass, and then soft interference cancellation while a block fails.

An LLR is a log-likelihood ratio, and HARQ is hybrid automatic repeat request.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.phy import ldpc
from dsisd.phy.demapper import demap, soft_symbols
from dsisd.phy.equaliser import equalise
from dsisd.waveforms.nr import root_kernels
from dsisd.waveforms.nr.segments import Cluster, Share
from dsisd.waveforms.nr.sizes import Sizes
from dsisd.waveforms.nr.statistics import Sums
from dsisd.waveforms.nr.transport import Decoding

PASSES = 4
HOPELESS = 0.7  # a block is not tried while its elements can carry less than this share of it
AMPLE = 10**0.5  # an SINR is ample if it could carry the block when divided by this
SAMPLED = 1024  # about so many elements give a grant's capacity


class Capacity(NamedTuple):
    """Of a resource element, in bits."""

    shannon: float
    with_margin: float  # at an SINR that is less by `AMPLE`, and at most the bits in a symbol


@dataclass(eq=False)
class Reception:
    """One grant as it is decoded. `decodings` are the ways to read it, and there are none if it is not wanted."""

    share: Share
    sizes: Sizes
    decodings: list[Decoding]
    earlier_bits: float = 0.0  # what the transmissions in its HARQ buffer could carry
    data: bytes | None = None
    passed: Decoding | None = None
    # These are from all stations. The capacity and `first_llrs` are from before any cancellation.
    capacity: Capacity = Capacity(0.0, 0.0)
    first_llrs: Array | None = None
    last_llrs: Array | None = field(default=None, repr=False)

    @property
    def is_open(self) -> bool:
        return self.passed is None and bool(self.decodings)

    @property
    def is_ample(self) -> bool:
        """Whether the SINR was far more than a first transmission needs."""
        block = self.sizes.block
        return bool(self.share.grant.new_data and block and self.capacity.with_margin > self.sizes.efficiency(block))

    @property
    def soft_bits(self) -> Array:
        if self.first_llrs is None or not self.decodings:
            return np.zeros(self.sizes.coded_bits, np.float32)
        return self.decodings[0].transport.soft_bits(self.first_llrs)

    def bits(self, capacity: Capacity) -> float:
        """What this transmission could carry."""
        return min(capacity.shannon, self.sizes.symbol_bits) * self.sizes.elements * self.sizes.layers

    def hopeful(self, capacity: Capacity, share: float) -> list[Decoding]:
        """The decodings for which at least this share of the block could have been carried."""
        own = self.bits(capacity)
        return [
            it
            for it in self.decodings
            if own + self.earlier_bits * (it.earlier is not None) >= share * it.transport.block.bits
        ]

    def attempt(self, decodings: Sequence[Decoding], llrs: Array, precision: ldpc.Precision) -> None:
        for decoding in decodings:
            if (data := decoding.decode(llrs, precision)) is not None:
                self.data, self.passed = data, decoding
                return


class Detector:
    """Equalises a cluster's segments. `erased` is the DC subcarrier of each, where that is to be ignored."""

    def __init__(self, cluster: Cluster, sums: Sequence[Sums], erased: Sequence[int | None]) -> None:
        self._segments, self._sums, self._erased = cluster.segments, sums, erased
        self._priors: list[tuple[Array, Array]] | None = None
        self._equalised: tuple[list[Array], list[Array]] | None = None
        if not all(segment.is_full or len(segment.grants) == 1 for segment in cluster.segments):
            self._begin_priors()

    def detect(self, reception: Reception) -> tuple[Array, Capacity]:
        """The grant's LLRs, with the other layers cancelled as far as they are known."""
        if self._equalised is None:
            self._equalised = self._equalise()
        estimates, sinr = map(reception.share.collect, self._equalised)
        bits, found = reception.sizes.symbol_bits, np.empty(2)
        step = sinr.size // SAMPLED // 6 * 6 + 1  # It has no factor in common with a resource block's subcarriers.
        root_kernels.capacities(sinr.reshape(-1), step, AMPLE, 2.0**bits, found)
        return demap(estimates, sinr, bits), Capacity(*found.tolist())

    def cancel(self, reception: Reception, posterior: Array) -> None:
        """From now on, take the grant's symbols to be as these LLRs say."""
        priors = self._priors or self._begin_priors()
        for values, arrays in zip(soft_symbols(posterior), zip(*priors, strict=True), strict=True):
            reception.share.distribute(values, list(arrays))
        self._equalised = None

    def _begin_priors(self) -> list[tuple[Array, Array]]:
        """Where a grant has no data, its symbols are known to be zero."""
        self._priors = [(np.zeros(it.shape, np.complex64), np.empty(it.shape, np.float32)) for it in self._segments]
        for segment, (_, variances) in zip(self._segments, self._priors, strict=True):
            for user, layers in enumerate(segment.layers):
                variances[layers] = segment.is_full or segment.carries(user).ravel()
        return self._priors

    def _equalise(self) -> tuple[list[Array], list[Array]]:
        all_estimates, all_sinr = [], []
        for index, (segment, erased) in enumerate(zip(self._segments, self._erased, strict=True)):
            estimates, sinr = equalise(*self._sums[index], self._priors[index] if self._priors else None)
            if erased is not None:
                sinr[:, erased :: segment.subcarriers] = 0
            all_estimates.append(estimates)
            all_sinr.append(sinr)
        return all_estimates, all_sinr


def decode_cluster(detector: Detector, receptions: Sequence[Reception], least_share: float = HOPELESS) -> None:
    """Fill in the `receptions`. Nothing is tried unless some open block could be carried to this share."""
    is_first, hopes = receptions[0].first_llrs is None, []
    for each in receptions:
        llrs, capacity = detector.detect(each)
        if is_first:
            each.first_llrs, each.last_llrs, each.capacity = llrs, llrs, capacity
        if each.is_open and each.hopeful(capacity, least_share):
            each.attempt(each.hopeful(capacity, 1.0), llrs, ldpc.QUICK)
            hopes.append(each)
    if hopes and any(each.is_open for each in receptions):
        _cancel_in_turn(detector, receptions, is_first)


def _cancel_in_turn(detector: Detector, receptions: Sequence[Reception], keeps_llrs: bool) -> None:
    for each in receptions:
        if each.passed is not None:
            detector.cancel(each, _certain(each.passed))
    waiting = [each for each in receptions if each.is_open]
    waiting.sort(key=lambda each: -each.bits(each.capacity) / each.decodings[0].transport.block.bits)
    for _ in range(PASSES if sum(each.sizes.layers for each in receptions) > 1 else 1):
        for each in (each for each in waiting if each.is_open):
            llrs, capacity = detector.detect(each)
            if keeps_llrs:
                each.last_llrs = llrs
            if not (decodings := each.hopeful(capacity, HOPELESS)):
                continue
            each.attempt(decodings, llrs, ldpc.FULL)
            if not any(other.is_open for other in waiting):
                return
            detector.cancel(each, _certain(each.passed) if each.passed else _surest(decodings))


def _certain(decoding: Decoding) -> Array:
    return decoding.transport.planes(np.where(decoding.posterior > 0, np.int16(ldpc.CERTAIN), np.int16(-ldpc.CERTAIN)))


def _surest(decodings: Sequence[Decoding]) -> Array:
    posteriors = [each.transport.planes(each.posterior) for each in decodings]
    return (
        posteriors[0] if len(posteriors) == 1 else max(posteriors, key=lambda it: abs(it).clip(0, 4 * ldpc.STEPS).sum())
    )
