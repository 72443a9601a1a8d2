"""When the symbols are decided, and what each round reports."""

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.methods.common.node import Node
from dsisd.protocol.program import Batch, Report, Steps

DECISION_ROUND = 20
CHECK_EVERY = 5
RESIDUALS = ("image_consensus", "image_change", "symbol_consensus")

Pair = tuple[Array, Array]  # a residual, and the value that it is relative to


class Schedule:
    """Joint rounds on f and X, the decision, and then rounds on f alone. `running` are the frames that go on."""

    def __init__(self, node: Node, batch: Batch) -> None:
        rounds = node.settings.rounds or 0
        # Soft symbols bias the image, so a third of a short run, and the rest of a long one, follow the decision.
        decision = rounds if node.spectra is None else min(DECISION_ROUND, max(2 * rounds // 3, 1))
        decision *= batch.layout.data_symbols > 0
        self.joint_rounds, self.image_rounds = range(1, decision + 1), range(decision + 1, rounds + 1)
        self._checked = self.image_rounds or (self.joint_rounds if node.spectra is None else range(0))
        self._to_tolerance = node.settings.tolerance is not None
        self.running = np.arange(len(batch.numbers))

    def report(self, number: int, pairs: list[Pair | None]) -> Steps[Array | None]:
        """End a round. `pairs` follow RESIDUALS, and fusion has none. Returns a checkpoint's mask of `running`."""
        checkpoint = self._to_tolerance and number in self._checked[CHECK_EVERY - 1 :: CHECK_EVERY]
        errors, sizes = np.zeros((2, len(self.running), len(pairs)), np.float32)
        for kind, pair in enumerate(pairs):
            if pair is not None:
                errors[:, kind], sizes[:, kind] = (self._of_running(energy(part)) for part in pair)
        mask = yield Report(number, errors, sizes, checkpoint) if pairs else Report(number, checkpoint=checkpoint)
        if mask is not None:
            self.running = self.running[mask]
        return mask

    def latest(self, kept: Array | None, new: Array) -> Array:
        """Return `new` for the running frames, and `kept` for those that have met the tolerance."""
        if kept is None or len(self.running) == len(new):
            return new
        kept = kept.copy()
        kept[self.running] = new[self.running]
        return kept

    def _of_running(self, values: Array) -> Array:
        """Joint rounds go on for a whole batch, and image rounds only for its running frames."""
        return values if len(values) == len(self.running) else values[self.running]
