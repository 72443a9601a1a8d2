"""A node whose stations hold NR slots. Z and G go up the tree, and blocks come down if they are to serve as pilots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsisd import limits
from dsisd.detection.detectors import Detector
from dsisd.diagnostics.cures import CONJUGATE
from dsisd.imaging.prior import Prior
from dsisd.methods.common.node import Method, Node, Program
from dsisd.protocol import tree
from dsisd.protocol.control import Start
from dsisd.protocol.messages import Blocks, SlotOutputs, SlotStatistics
from dsisd.protocol.program import Plan, ProtocolError, Steps
from dsisd.protocol.solution import Slots, Solution
from dsisd.recording import Recording
from dsisd.waveforms.nr.cancellation import receive
from dsisd.waveforms.nr.estimation import Estimator
from dsisd.waveforms.nr.receiver import StationReceiver
from dsisd.waveforms.nr.statistics import pooled
from dsisd.waveforms.nr.uplink import Uplink


class SlotNode(Node):
    def __init__(self, plan: Plan, method: Method, program: Program, detector: Detector, prior: Prior) -> None:
        assert plan.model.nr is not None
        self._bits, self._uplink = plan.settings.bits, Uplink(plan.model.nr)
        # --bits is for Z alone, since a moving echo lies far below the direct path in a channel.
        super().__init__(replace(plan, settings=replace(plan.settings, bits=None)), method, program, detector, prior)

    def solve(self, start: Start, recording: Recording | None) -> Steps[Solution | None]:
        uplink, count, hearing, own = self._uplink, len(start.frames), None, []
        limits.require_within("bytes in a batch", 8 * count * len(uplink.data) * len(uplink.ports), limits.BATCH_BYTES)
        if recording is not None:
            hearing = StationReceiver(self.place.name, uplink, start.frames, np.asarray(recording.frames))
            own = [hearing.outputs(self.once("estimator", lambda: Estimator(uplink)), self._bits, start.diagnose)]
        entries, _ = yield from tree.gather(self.place, SlotStatistics, own)
        slots = None if self.place.parent is not None else self._decode(self._in_order(entries, count))
        sensed = None
        if self.model.grid is not None or self.settings.keep_channels:
            blocks = yield from tree.broadcast(self.place, Blocks, None if slots is None else slots.blocks)
            self._check(blocks, count)
            if recording is not None and hearing is not None:
                recording = replace(recording, samples=None, channels=hearing.channels(blocks))
            sensed = yield from super().solve(start, recording)
        if slots is None:
            return None
        solution = sensed or Solution(slots.levels[..., 0], slots.levels[..., 1])
        findings = [finding for entry in entries for finding in entry.findings]
        if slots.blocks.graphs.any():  # then the scenario is right, and only a station's own samples can need a cure
            findings = [each if CONJUGATE in each.cures else replace(each, cures=()) for each in findings]
        return replace(solution, slots=slots, causes=(*solution.causes, *findings))

    def _in_order(self, entries: Sequence[SlotOutputs], count: int) -> list[SlotOutputs]:
        """Of the stations, so that sums are the same on any graph."""
        named = {
            entry.station: entry for entry in entries if (len(entry.slots), entry.levels.shape) == (count, (count, 2))
        }
        if named.keys() != set(self.model.names):
            raise ProtocolError(f"expected {count} slots from each of {', '.join(self.model.names)}, found others")
        return [named[name] for name in self.model.names]

    def _decode(self, entries: Sequence[SlotOutputs]) -> Slots:
        uplink, shape = self._uplink, (len(entries[0].slots), len(self._uplink.sizes))
        data, graphs = np.zeros((*shape, max(uplink.block_bytes)), np.uint8), np.zeros(shape, np.uint8)
        sinr, soft = np.zeros(shape, np.float32), None
        if self.settings.soft_bits:
            soft = np.zeros((*shape, max(sizes.coded_bits for sizes in uplink.sizes)), np.float32)
        for row in range(shape[0]):
            sums = pooled(uplink, [(entry.station, entry.slots[row]) for entry in entries])
            for user, found in enumerate(receive(uplink, *sums)):
                sinr[row, user], graphs[row, user] = found.sinr, found.graph
                if found.block is not None:
                    data[row, user, : len(found.block)] = found.block
                if soft is not None:
                    soft[row, user, : len(found.soft)] = found.soft
        return Slots(Blocks(data, graphs), sinr, np.stack([entry.levels for entry in entries], axis=1), soft)

    def _check(self, blocks: Blocks, count: int) -> None:
        uplink = self._uplink
        shape = count, len(uplink.sizes), max(uplink.block_bytes)
        if (blocks.data.shape, blocks.graphs.shape, blocks.data.dtype) == (shape, shape[:2], np.uint8) and all(
            set(graphs.tolist()) <= {0, *known}
            for graphs, known in zip(blocks.graphs.T, uplink.transports, strict=True)
        ):
            return
        raise ProtocolError("Blocks: expected one for each slot and user")
