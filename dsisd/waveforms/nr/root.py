"""The root's work on one slot: from the stations' Z and G to each grant's outcome.

The DMRS is the demodulation reference signal, and HARQ is hybrid automatic repeat request.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dsisd.arrays import energy
from dsisd.phy.equaliser import equalise
from dsisd.phy.matched_filter import unpacked
from dsisd.protocol.messages import Statistic
from dsisd.waveforms.nr.cancellation import Detector, Reception, decode_cluster
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.harq import Buffer, Harq
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.nr.segments import Cluster, Share
from dsisd.waveforms.nr.statistics import Sums, combine
from dsisd.waveforms.nr.transport import Decoding, transport_of

MOST_SUSPECTS = 3  # stations that are left out in turn
NARROW = 12  # resource blocks, up to which the DC subcarrier may be needed
SECOND_TRY = 0.95  # the share of a block that other sums must be able to carry, for it to be tried again

Outputs = Sequence[Sequence[Statistic | None]]  # by segment, and then by station


class Root:
    """Without `harq`, every grant is a first transmission."""

    def __init__(self, nr: Nr, harq: Harq | None) -> None:
        self._nr, self._harq, self._dc = nr, harq, (nr.lowest_block, nr.dc_subcarrier)

    def decode(
        self, slot: int, cluster: Cluster, outputs: Outputs, silent: Sequence[Outcome | None]
    ) -> list[tuple[Outcome, Reception]]:
        """`silent` says for each share why no station heard its DMRS, or is None if one did."""
        buffers = [self._harq and self._harq.earlier(slot, share.grant) for share in cluster.shares]
        receptions = [self._reception(share, buffer) for share, buffer in zip(cluster.shares, buffers, strict=True)]
        if any(map(any, outputs)):
            erased = [segment.dc_at(*self._dc) for segment in cluster.segments]
            sums = _sums(cluster, outputs)
            decode_cluster(Detector(cluster, sums, erased), receptions)
            others = _other_detectors(cluster, outputs, sums, erased)
            while any(each.is_open and not why for each, why in zip(receptions, silent, strict=True)) and (
                detector := next(others, None)
            ):
                decode_cluster(detector, receptions, SECOND_TRY)
        found = []
        for each, buffer, why in zip(receptions, buffers, silent, strict=True):
            is_repeat = buffer is not None and buffer.has_passed
            outcome = Outcome.PASSED if each.passed else why or (Outcome.REPEATED if is_repeat else Outcome.FAILED)
            if self._harq is not None and (kept := _kept(slot, each, buffer, outcome)) is not None:
                self._harq.keep(each.share.grant, kept)
            found.append((outcome, each))
        return found

    def _reception(self, share: Share, buffer: Buffer | None) -> Reception:
        """A retransmission is also read alone, in case its buffer is spoilt."""
        nr, grant = self._nr, share.grant
        sizes = nr.sizes(grant)
        if buffer is None:
            return Reception(share, sizes, [Decoding(transport_of(nr, grant, block)) for block in sizes.readings])
        if buffer.has_passed:
            return Reception(share, sizes, [])
        transport = transport_of(nr, grant, buffer.block)
        combined = [] if buffer.words is None else [Decoding(transport, buffer.words)]
        return Reception(share, sizes, [*combined, Decoding(transport)], buffer.capacity)


def _kept(slot: int, reception: Reception, buffer: Buffer | None, outcome: Outcome) -> Buffer | None:
    if reception.passed is not None:
        return Buffer(slot, reception.passed.transport.block, has_passed=True)
    if not reception.decodings:
        return buffer and buffer._replace(slot=slot)
    transport = reception.decodings[0].transport
    buffer = buffer or Buffer(slot, transport.block)
    if outcome != Outcome.FAILED or reception.last_llrs is None:
        return buffer._replace(slot=slot)
    capacity = buffer.capacity + reception.bits(reception.capacity)
    return Buffer(slot, buffer.block, False, capacity, transport.words(reception.last_llrs, buffer.words))


def _sums(cluster: Cluster, outputs: Outputs, without: int = -1) -> list[Sums]:
    return [
        combine(segment, [each for station, each in enumerate(own) if each is not None and station != without])
        for segment, own in zip(cluster.segments, outputs, strict=True)
    ]


def _other_detectors(
    cluster: Cluster, outputs: Outputs, sums: list[Sums], erased: list[int | None]
) -> Iterator[Detector]:
    """What else may pass a block that has failed: a narrow grant's DC subcarrier, or leaving out one station."""
    if any(each is not None for each in erased) and min(it.grant.resource_blocks for it in cluster.shares) <= NARROW:
        yield Detector(cluster, sums, [None] * len(erased))
    stations = [station for station, own in enumerate(zip(*outputs, strict=True)) if any(own)]
    if len(stations) > MOST_SUSPECTS:
        stations.sort(key=lambda station: -_misfit(cluster, outputs, sums, station))
    for station in stations[:MOST_SUSPECTS] if len(stations) > 1 else ():
        yield Detector(cluster, _sums(cluster, outputs, station), erased)


def _misfit(cluster: Cluster, outputs: Outputs, sums: list[Sums], station: int) -> float:
    """How far a station's Z is from G times the symbols that all stations give, over what its noise would explain."""
    left = expected = 1e-9
    for segment, own, total in zip(cluster.segments, outputs, sums, strict=True):
        if (output := own[station]) is not None:
            (packed, matched), (estimates, sinr) = combine(segment, [output]), equalise(*total)
            gram = unpacked(np.moveaxis(packed, 2, 0))
            left += float(energy(matched - np.einsum("elm,me->le", gram, estimates * (sinr / (1 + sinr)))).sum())
            expected += float(np.einsum("lle->", packed))
    return left / expected
