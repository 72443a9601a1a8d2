"""The root's work on one cluster in a few slots: from the stations' Z and G to each grant's outcome.

The DMRS is the demodulation reference signal, HARQ is hybrid automatic repeat request, and an LLR is a
log-likelihood ratio.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.phy.matched_filter import unpacked
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.nr.root.cancellation import Reception, cancel_in_turn
from dsisd.waveforms.nr.root.detector import Detector
from dsisd.waveforms.nr.root.harq import Buffer, Harq
from dsisd.waveforms.nr.segments import Cluster, Share
from dsisd.waveforms.nr.sizes import Block
from dsisd.waveforms.nr.statistics import Output, Sums, combine, restored
from dsisd.waveforms.nr.transport import Decoding, Transport, soft_bits, transport_of

MOST_SUSPECTS = 3  # stations that are left out in turn
FEW_COLUMNS = 10  # of parity, which the quick pass takes where those bits alone have an ample SINR
NARROW = 12  # resource blocks, up to which the DC subcarrier may be needed
SECOND_TRY = 0.95  # the share of a block that other sums must be able to carry, for it to be tried again

Outputs = Sequence[Mapping[int, Output]]  # by segment, and then by station
Silences = Sequence[Outcome | None]  # in each slot, why no station heard a grant's DMRS, or None if one did


class Verdict(NamedTuple):
    """What became of one grant. Its figures are from all stations, before any cancellation."""

    outcome: Outcome
    capacity: float  # the bits that a symbol could carry
    is_ample: bool
    llrs: Array | None = None
    block: Block | None = None  # once it has passed
    data: bytes = b""

    def passing(self, block: Block, data: bytes) -> "Verdict":
        return Verdict(Outcome.PASSED, self.capacity, self.is_ample, self.llrs, block, data)


class Root:
    """With `harq`, it takes one slot at a time. Without, every grant is a first transmission."""

    def __init__(self, nr: Nr, harq: Harq | None = None, soft_bits: bool = False) -> None:
        self._nr, self._harq, self._soft_bits, self._dc = nr, harq, soft_bits, (nr.lowest_block, nr.dc_subcarrier)

    def decode(self, slot: int, cluster: Cluster, outputs: Outputs, silent: Sequence[Silences]) -> list[list[Verdict]]:
        """The verdicts by share, and then by slot."""
        count, erased = len(silent[0]), [segment.dc_at(*self._dc) for segment in cluster.segments]
        buffers = [self._harq.earlier(slot, share.grant) if self._harq else None for share in cluster.shares]
        detector = Detector(self._nr, cluster, _sums(cluster, count, outputs), erased)
        verdicts = [self._quick_pass(detector, *each) for each in zip(cluster.shares, buffers, silent, strict=True)]
        words: list[Array | None] = [None] * len(buffers)
        for row, first in enumerate(zip(*verdicts, strict=True) if any(outputs) else ()):
            if all(each.outcome in (Outcome.PASSED, Outcome.REPEATED) for each in first):
                continue
            own = [{station: it.part(slice(row, row + 1)) for station, it in each.items()} for each in outputs]
            receptions = [self._reception(*each) for each in zip(cluster.shares, buffers, first, strict=True)]
            last = self._slow_pass(slot, detector.at(row), own, receptions, first)
            for index, (each, verdict) in enumerate(zip(receptions, first, strict=True)):
                if each.passed is not None:
                    verdicts[index][row] = verdict.passing(each.passed.transport.block, each.data or b"")
                elif self._harq and each in last and verdict.outcome == Outcome.FAILED:
                    (words[index],) = each.decodings[0].transport.words(last[each], each.decodings[0].earlier)
        if self._harq:
            for share, buffer, (verdict,), summed in zip(cluster.shares, buffers, verdicts, words, strict=True):
                self._keep(self._harq, slot, share.grant, buffer, verdict, summed)
        return verdicts

    def _quick_pass(self, detector: Detector, share: Share, buffer: Buffer | None, silent: Silences) -> list[Verdict]:
        """Detect a grant, and try its blocks once, unless they are to be combined with earlier transmissions."""
        grant, sizes = share.grant, self._nr.sizes(share.grant)
        llrs, capacities = detector.detect(share)
        failure = Outcome.REPEATED if buffer and buffer.has_passed else Outcome.FAILED
        needed = sizes.efficiency(sizes.block) if sizes.block and grant.new_data else np.inf
        pairs = zip(silent, figures := capacities.tolist(), strict=True)
        verdicts = [Verdict(why or failure, shannon, with_margin > needed) for why, (shannon, with_margin) in pairs]
        if self._soft_bits:
            verdicts = [
                it._replace(llrs=soft_bits(self._nr, grant, own)) for it, own in zip(verdicts, llrs, strict=True)
            ]
        if buffer is None and sizes.block is not None:
            least, short = sizes.efficiency(sizes.block), transport_of(self._nr, grant, sizes.block, FEW_COLUMNS)
            rows: dict[Transport, list[int]] = {short: [], (whole := transport_of(self._nr, grant, sizes.block)): []}
            for row, (shannon, with_margin) in enumerate(figures):
                if shannon >= least:
                    rows[short if with_margin * short.share > least else whole].append(row)
            for transport, own in rows.items():
                for row, data in transport.decode_quickly(llrs, own) if own else ():
                    verdicts[row] = verdicts[row].passing(sizes.block, data)
        return verdicts

    def _reception(self, share: Share, buffer: Buffer | None, verdict: Verdict) -> Reception:
        nr, grant = self._nr, share.grant
        sizes, decodings = nr.sizes(grant), []
        if buffer is None:
            decodings = [Decoding(transport_of(nr, grant, block)) for block in sizes.readings]
        elif not buffer.has_passed:  # A retransmission is also read alone, in case its buffer is spoilt.
            transport = transport_of(nr, grant, buffer.block)
            decodings = [Decoding(transport, buffer.words), *[Decoding(transport)] * (buffer.words is not None)]
            if buffer.words is None and sizes.block not in (None, buffer.block):
                # A user who missed the first grant takes the block's size from this one.
                decodings.append(Decoding(transport_of(nr, grant, sizes.readings[0])))
        return Reception(share, sizes, decodings, sizes.carried(verdict.capacity), buffer.capacity if buffer else 0.0)

    def _keep(
        self, harq: Harq, slot: int, grant: Grant, buffer: Buffer | None, verdict: Verdict, words: Array | None
    ) -> None:
        """`words` are the LLRs of all the block's transmissions, if this one added to them."""
        sizes = self._nr.sizes(grant)
        if verdict.block is not None:
            harq.keep(grant, Buffer(slot, verdict.block, has_passed=True))
        elif (buffer := buffer or (sizes.block and Buffer(slot, sizes.block))) is not None:
            if words is not None:
                buffer = buffer._replace(capacity=buffer.capacity + sizes.carried(verdict.capacity), words=words)
            harq.keep(grant, buffer._replace(slot=slot))

    def _slow_pass(
        self, slot: int, detector: Detector, outputs: Outputs, receptions: list[Reception], first: Sequence[Verdict]
    ) -> dict[Reception, Array]:
        """Try all that may pass one slot's blocks. Return the LLRs to keep for their retransmissions."""
        failed = [each for each, verdict in zip(receptions, first, strict=True) if verdict.outcome == Outcome.FAILED]
        kept, suspect = cancel_in_turn(detector, receptions), self._harq.suspect(slot) if self._harq else None
        others = _other_detectors(detector, outputs, suspect)
        while (waiting := sum(each.is_open for each in failed)) and (other := next(others, None)):
            without, last = other[0], cancel_in_turn(other[1], receptions, SECOND_TRY)
            if without is not None and without == suspect:
                kept = last
            if self._harq and without is not None and sum(each.is_open for each in failed) < waiting:
                self._harq.blame(slot, without)
        return kept


def _sums(cluster: Cluster, slots: int, outputs: Outputs, without: int = -1) -> list[Sums]:
    return [
        combine(segment, slots, [each for station, each in own.items() if station != without])
        for segment, own in zip(cluster.segments, outputs, strict=True)
    ]


def _other_detectors(first: Detector, outputs: Outputs, suspect: int | None) -> Iterator[tuple[int | None, Detector]]:
    """What else may pass a block that has failed: a narrow grant's DC subcarrier, or leaving out one station."""
    cluster, erased = first.cluster, first.erased
    if any(each is not None for each in erased) and min(it.grant.resource_blocks for it in cluster.shares) <= NARROW:
        yield None, first.like(first.sums, [None] * len(erased))
    stations = sorted({station for own in outputs for station in own})
    if len(stations) > MOST_SUSPECTS:
        misfits = _misfits(first, outputs)
        stations.sort(key=lambda station: (station != suspect, -misfits[station]))
    for station in stations[:MOST_SUSPECTS] if len(stations) > 1 else ():
        yield station, first.like(_sums(cluster, 1, outputs, station))


def _misfits(detector: Detector, outputs: Outputs) -> dict[int, float]:
    """How far each station's Z is from its G times the symbols that all give, over what its noise would explain."""
    misfits: dict[int, float] = {}
    for segment, own, (symbols,) in zip(detector.cluster.segments, outputs, detector.symbols(), strict=True):
        for station, output in own.items():
            packed, gains = restored(segment, output.sparse[0])
            gram, (values,) = unpacked(np.moveaxis(packed, 2, 0)), output.values
            if output.errors is None:
                left = values - np.einsum("elm,me->le", gram, symbols)
            else:  # U is near the station's own estimate.
                left = np.einsum("elm,me->le", gram, values - symbols)
            misfit = float(energy(left).sum()) / max(float(gains.sum()) * len(gram), 1e-9)
            misfits[station] = max(misfits.get(station, 0), misfit)
    return misfits
