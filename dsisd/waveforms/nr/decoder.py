"""The NR receive chain.

At each station, in `station.receiver`:

1. `front_end` finds the slot's timing and carrier frequency offset (CFO), and takes the FFT, for time samples.
2. `segments` divides the band among the grants.
3. `estimation.Estimator` estimates each layer's channel from the demodulation reference signal (DMRS).
4. `matching.z_and_g` forms Z and G, which go up the tree.

At the root, in `root.passes`:

5. `statistics.combine` adds up the stations' Z and G.
6. `detector.Detector` equalises, and demaps to log-likelihood ratios (LLRs).
7. `transport.Transport.decode_quickly` decodes the low-density parity-check (LDPC) code in 8 bits, and tests the
   cyclic redundancy check (CRC).
8. For a failed block or a retransmission, `cancellation.cancel_in_turn` adds any earlier LLRs from `harq`, and decodes
   in 16 bits with soft interference cancellation.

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
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.outcome import Outcome
from dsisd.waveforms.nr.root.harq import Harq
from dsisd.waveforms.nr.root.passes import Root, Verdict
from dsisd.waveforms.nr.segments import Cluster, clusters_of, runs_of
from dsisd.waveforms.nr.station.estimation import HEARD
from dsisd.waveforms.nr.station.receiver import SlotReceiver
from dsisd.waveforms.nr.statistics import Received

ANSWERED = 5.0  # standard deviations of evidence for a grant's DMRS, below which it is idle unless its block passes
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
        nr, layouts = self._nr, [clusters_of(self._nr.dmrs, slot.grants) for slot in slots]
        silent, snrs = _heard(slots, layouts, entries)
        root = Root(nr, self._harq, self.settings.soft_bits)
        received = Received(entries, self.settings.bits is not None)
        verdicts, number = list[Verdict](), 0
        for rows in runs_of(nr, len(slots), () if nr.is_cell else received.edges()):
            slot, found = slots[rows[0]], dict[int, list[Verdict]]()
            own = silent[len(verdicts) : len(verdicts) + len(rows) * len(slot.grants)]
            for cluster in layouts[rows[0]]:
                outputs = [received.outputs(it, range(number, number := number + len(rows))) for it in cluster.segments]
                members = [share.member for share in cluster.shares]
                decoded = root.decode(slot.number, cluster, outputs, [own[n :: len(slot.grants)] for n in members])
                found |= zip(members, decoded, strict=True)
            verdicts += [found[member][row] for row in range(len(rows)) for member in range(len(found))]
        outcomes, capacities, ample, llrs, blocks, data = zip(*verdicts, strict=True)
        arrays: dict[str, Array] = {
            "outcomes": np.array(outcomes, np.uint8),
            "graphs": np.array([block.graph if block else 0 for block in blocks], np.uint8),
            "lengths": np.array([*map(len, data)], np.int64),
            "data": np.frombuffer(b"".join(data), np.uint8),
            "sinr": np.array([2**each - 1 for each in capacities], np.float32),
            "ample": np.array(ample, bool),
            "station_snr": snrs,
        }
        return arrays | ({"llrs": np.concatenate(llrs)} if self.settings.soft_bits else {})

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


def _heard(
    slots: Sequence[Slot], layouts: Sequence[list[Cluster]], entries: Sequence[StationStatistics]
) -> tuple[list[Outcome | None], Array]:
    """For each grant, why no station heard its DMRS or else None, and its SNR at each station."""
    owners, first, segments = [], 0, 0
    for slot, clusters in zip(slots, layouts, strict=True):
        for segment in (segment for cluster in clusters for segment in cluster.segments):
            owners += [first + member for member in segment.members]
            segments += 1
        first += len(slot.grants)
    is_held, sums = np.zeros(len(slots), bool), np.zeros((first, len(entries), 2))
    for column, entry in enumerate(entries):
        levels, users = np.asarray(entry.levels), np.asarray(entry.users)
        if (count_rows(entry.rows, segments), levels.shape, users.shape) != (
            len(entry.parts),
            (len(slots), 2),
            (len(owners), 2),
        ):
            raise ProtocolError(f"expected {len(slots)} slots from {entry.station}, found others")
        is_held |= levels[:, 0] > 0
        np.add.at(sums[:, column], owners, users)
    counts = np.bincount(owners)[:, None]
    snrs, evidence = sums[..., 0] / counts, sums[..., 1] / counts**0.5
    # Either one station is sure, or all together are.
    is_heard = np.maximum(evidence.sum(axis=1) / len(entries) ** 0.5, evidence.max(axis=1) - 1) > ANSWERED
    pairs = zip(is_heard.tolist(), np.repeat(is_held, [len(slot.grants) for slot in slots]).tolist(), strict=True)
    silent = [None if heard else Outcome.IDLE if held else Outcome.UNRECORDED for heard, held in pairs]
    return silent, (snrs * (evidence > HEARD)).astype(np.float32)
