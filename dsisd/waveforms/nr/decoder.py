"""The NR receive chain.

At each station, in `receiver`:

1. `ofdm.to_grid` removes the cyclic prefixes and takes the FFT, if the station holds time samples.
2. `estimation.Estimator` estimates each layer's channel from the demodulation reference signal (DMRS).
3. `statistics.z_and_g` forms Z and G, which go up the tree.

At the root:

4. `statistics.combine` adds up the stations' Z and G.
5. `cancellation.decode_slot` equalises, demaps to log-likelihood ratios (LLRs), decodes the low-density parity-check
   (LDPC) code, and tests the cyclic redundancy check (CRC) of each user's block.

If channels are wanted, the blocks come down the tree, and `data_aided` estimates the channels from whole slots.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import CONJUGATE
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.protocol.messages import Payloads, StationStatistics
from dsisd.protocol.program import Plan, ProtocolError, Steps
from dsisd.protocol.solution import Decoded
from dsisd.waveforms.decoding import CodedBatch, Decoder
from dsisd.waveforms.nr.cancellation import decode_slot
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.estimation import Estimator
from dsisd.waveforms.nr.receiver import SlotReceiver
from dsisd.waveforms.nr.statistics import combine
from dsisd.waveforms.nr.uplink import Uplink

UNSENSED = f"The sensed user's block failed in {FRAMES}, so there is no scene from there."


class SlotDecoder(Decoder[SlotReceiver]):
    def __init__(self, nr: Nr, plan: Plan) -> None:
        super().__init__(plan)
        self._uplink = Uplink(nr)

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._uplink)

    def receiver(self, batch: CodedBatch) -> SlotReceiver:
        return SlotReceiver(self.place.name, self._uplink, batch.numbers, np.asarray(batch.frames))

    def decode(self, receiver: SlotReceiver | None, batch: CodedBatch) -> Steps[Decoded | None]:
        local = receiver.statistics(self._estimator, self.settings.bits, batch.diagnose) if receiver else None
        entries = yield from self.gather(local)
        if not self.is_root:
            return None
        count = len(batch.numbers)
        if any((len(entry.parts), np.shape(np.asarray(entry.levels))) != (count, (count, 2)) for entry in entries):
            raise ProtocolError(f"expected {count} slots from each of {', '.join(self.model.names)}, found others")
        arrays = self._decode_slots(entries, count)
        passed, levels = arrays["graphs"] > 0, np.stack([np.asarray(entry.levels) for entry in entries], axis=1)
        findings = self._findings(entries, batch.numbers, passed, levels[..., 0].max(axis=1) > 0)
        return Decoded(np.arange(count), arrays, passed.min(axis=1), levels, tuple(findings))

    def payloads(self, decoded: Decoded) -> Payloads:
        return Payloads(decoded.rows, {key: decoded.arrays[key] for key in ("blocks", "graphs")})

    def _decode_slots(self, entries: Sequence[StationStatistics], count: int) -> dict[str, Array]:
        """Decode every slot. Each array's first axes are (slots, users).

        blocks  the transport blocks' bytes, with zeros for a block that failed
        graphs  the LDPC base graph with which each passed, or 0
        sinr    the effective SINR, at which a flat channel has the same capacity, before any cancellation
        llrs    with `--soft-bits`: log p(1)/p(0) of the coded bits, unscrambled
        """
        uplink, shape = self._uplink, (count, len(self._uplink.sizes))
        blocks, graphs = np.zeros((*shape, max(uplink.block_bytes)), np.uint8), np.zeros(shape, np.uint8)
        arrays: dict[str, Array] = {"blocks": blocks, "graphs": graphs, "sinr": np.zeros(shape, np.float32)}
        if self.settings.soft_bits:
            arrays["llrs"] = np.zeros((*shape, max(sizes.coded_bits for sizes in uplink.sizes)), np.float32)
        for row in range(count):
            sums = combine(uplink, [(entry.station, entry.parts[row]) for entry in entries])
            for user, found in enumerate(decode_slot(uplink, *sums)):
                arrays["sinr"][row, user], graphs[row, user] = found.sinr, found.graph
                if found.block is not None:
                    blocks[row, user, : len(found.block)] = found.block
                if self.settings.soft_bits:
                    arrays["llrs"][row, user, : len(found.llrs)] = found.llrs
        return arrays

    def _findings(
        self, entries: Sequence[StationStatistics], numbers: Array, passed: Array, heard: Array
    ) -> list[Finding]:
        findings = [finding for entry in entries for finding in entry.findings]
        if passed.any():  # Then the scenario is right, and only a station's own samples can need a cure.
            findings = [each if CONJUGATE in each.cures else replace(each, cures=()) for each in findings]
        if self.model.grid is not None or self.model.learns_background:
            unsensed = heard & ~passed[:, self._uplink.nr.sensed].any(axis=1)
            findings += found_in(numbers[unsensed], "unsensed_slots", UNSENSED)
        return findings
