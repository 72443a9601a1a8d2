"""The NR receive chain.

At each station, in `receiver`:

1. `front_end` finds the slot's timing and carrier frequency offset (CFO), and takes the FFT, for time samples.
2. `segments` divides the band among the grants.
3. `estimation.Estimator` estimates each layer's channel from the demodulation reference signal (DMRS).
4. `matching.z_and_g` forms Z and G, which go up the tree.

At the root, in `root`:

5. `statistics.combine` adds up the stations' Z and G.
6. `cancellation.decode_cluster` equalises, and demaps to log-likelihood ratios (LLRs).
7. `transport.Decoding` adds the LLRs of any earlier transmissions from `harq`, decodes the low-density parity-check
   (LDPC) code, and tests the cyclic redundancy checks (CRCs).

If channels are wanted, the blocks come down the tree, and `data_aided` estimates the channels from whole slots.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import CONJUGATE
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.protocol.messages import Payloads, StationStatistics
from dsisd.protocol.program import Plan, ProtocolError, Steps
from dsisd.protocol.solution import Decoded
from dsisd.waveforms.decoding import ROOT, CodedBatch, Decoder, States, count_rows
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.estimation import HEARD
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.harq import Harq
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.nr.receiver import SlotReceiver
from dsisd.waveforms.nr.root import Root
from dsisd.waveforms.nr.segments import Cluster, clusters_of
from dsisd.waveforms.nr.statistics import check

UNSENSED = f"The sensed user's block failed in {FRAMES}, so there is no scene from there."


class SlotDecoder(Decoder[SlotReceiver]):
    def __init__(self, nr: Nr, plan: Plan) -> None:
        super().__init__(plan)
        self._nr = nr
        self._harq: Harq | None = None

    def receiver(self, batch: CodedBatch) -> SlotReceiver:
        return SlotReceiver(self.place.name, self._nr, self._nr.slots_of(batch), batch)

    def decode(self, receiver: SlotReceiver | None, batch: CodedBatch) -> Steps[Decoded | None]:
        entries = yield from self.gather(receiver.statistics(self.settings.bits) if receiver else None)
        if not self.is_root:
            return None
        nr, slots = self._nr, self._nr.slots_of(batch)[: len(batch.numbers)]
        self._harq = Harq(100 * nr.slots_in_frame, batch.states.get(ROOT, {})) if nr.is_cell else None
        arrays = self._decode_slots(slots, entries)
        firsts = np.cumsum([0, *(len(slot.grants) for slot in slots[:-1])])
        passed, failed = (
            np.logical_or.reduceat(arrays["outcomes"] == it, firsts) for it in (Outcome.PASSED, Outcome.FAILED)
        )
        levels = np.stack([np.asarray(entry.levels) for entry in entries], axis=1)
        findings = self._findings(entries, batch.numbers, arrays["outcomes"], levels[..., 0].max(axis=1) > 0)
        return Decoded(np.arange(len(slots)), arrays, passed & ~failed, levels, tuple(findings))

    def states(self, receiver: SlotReceiver | None) -> States:
        own = {self.place.name: receiver.state()} if receiver else {}
        return own | ({ROOT: self._harq.state()} if self._harq else {})

    def payloads(self, decoded: Decoded) -> Payloads:
        return Payloads(decoded.rows, {key: decoded.arrays[key] for key in ("data", "graphs")})

    def _decode_slots(self, slots: Sequence[Slot], entries: Sequence[StationStatistics]) -> dict[str, Array]:
        """The arrays that `outcome` describes."""
        layouts = [clusters_of(self._nr.dmrs, slot.grants) for slot in slots]
        is_held, snrs, evidence = _by_grant(slots, layouts, entries)
        is_heard, root, rows, blocks, llrs = iter((evidence > HEARD).tolist()), Root(self._nr, self._harq), [], [], []
        parts = zip(*(entry.parts for entry in entries), strict=True)
        for slot, clusters, held in zip(slots, layouts, is_held.tolist(), strict=True):
            silent = [None if next(is_heard) else Outcome.IDLE if held else Outcome.UNRECORDED for _ in slot.grants]
            found = {}
            for cluster in clusters:
                outputs = [
                    [check(segment, *pair) for pair in zip(self.model.names, next(parts), strict=True)]
                    for segment in cluster.segments
                ]
                members = [share.member for share in cluster.shares]
                found |= zip(
                    members, root.decode(slot.number, cluster, outputs, [silent[n] for n in members]), strict=True
                )
            for outcome, each in map(found.__getitem__, range(len(found))):
                graph = each.passed.transport.block.graph if each.passed else 0
                rows.append((outcome, graph, len(each.data or b""), 2**each.capacity.shannon - 1, each.is_ample))
                blocks.append(each.data or b"")
                llrs += [each.soft_bits] if self.settings.soft_bits else []
        kinds = {"outcomes": "u1", "graphs": "u1", "lengths": "i8", "sinr": "f4", "ample": "?"}
        arrays = {
            key: np.array(column, kind)
            for (key, kind), column in zip(kinds.items(), zip(*rows, strict=True), strict=True)
        }
        arrays |= {"data": np.frombuffer(b"".join(blocks), np.uint8), "station_snr": snrs}
        return arrays | ({"llrs": np.concatenate(llrs)} if llrs else {})

    def _findings(
        self, entries: Sequence[StationStatistics], numbers: Array, outcomes: Array, heard: Array
    ) -> list[Finding]:
        findings = [finding for entry in entries for finding in entry.findings]
        if (
            outcomes == Outcome.PASSED
        ).any():  # Then the scenario is right, and only a station's samples can need a cure.
            findings = [each if CONJUGATE in each.cures else replace(each, cures=()) for each in findings]
        if self.model.grid is not None or self.model.learns_background:
            failed = outcomes.reshape(len(numbers), -1)[:, self._nr.sensed] == Outcome.FAILED
            findings += found_in(numbers[heard & failed.all(axis=1)], "unsensed_slots", UNSENSED)
        return findings


def _by_grant(
    slots: Sequence[Slot], layouts: Sequence[list[Cluster]], entries: Sequence[StationStatistics]
) -> tuple[Array, Array, Array]:
    """Whether any station holds each slot, each grant's SNR at each station, and the evidence that it was answered."""
    owners, first, segments = [], 0, 0
    for slot, clusters in zip(slots, layouts, strict=True):
        owners += [first + member for cluster in clusters for segment in cluster.segments for member in segment.members]
        first, segments = first + len(slot.grants), segments + sum(len(cluster.segments) for cluster in clusters)
    is_held, sums = np.zeros(len(slots), bool), np.zeros((first, len(entries), 2))
    for column, entry in enumerate(entries):
        if (len(entry.parts), np.shape(entry.levels), np.shape(entry.users)) != (
            segments,
            (len(slots), 2),
            (len(owners), 2),
        ):
            raise ProtocolError(f"expected {len(slots)} slots from {entry.station}, found others")
        count_rows(entry.rows, len(slots))
        is_held[entry.rows] = True
        np.add.at(sums[:, column], owners, entry.users)
    counts = np.bincount(owners)[:, None]
    snrs, evidence = sums[..., 0] / counts, sums[..., 1] / counts**0.5
    # Either one station is sure, or all together are.
    together = np.maximum(evidence.sum(axis=1) / len(entries) ** 0.5, evidence.max(axis=1) - 1)
    return is_held, (snrs * (evidence > HEARD)).astype(np.float32), together
