"""When each frame's symbols are decided, when the frame stops, and what each round reports.

Joint rounds on f and X go on until a frame's symbols have settled. The frame then waits for the rest of its batch.
After the decision, it spends the rest of its `--rounds` on f alone. So no frame's result depends on another's.
"""

from collections.abc import Iterator

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.methods.admm.links import Links
from dsisd.methods.common.node import Node
from dsisd.protocol.program import Batch, Report, Steps, still_running

CHECK_EVERY = 5  # exchanges with the slowest neighbour
SETTLED = 1e-3  # Symbols have settled once no station has changed more than this share of them since the last check.
RESIDUALS = ("image_consensus", "image_change", "symbol_consensus")

Pair = tuple[Array, Array]  # a difference, and what it is measured against


def latest_decision(rounds: int) -> int:
    """Soft symbols bias the image, so at least a third of the rounds follow the decision."""
    return max(2 * rounds // 3, 1)


class Schedule:
    """Steps `links` through the stretches of a batch. `running` marks the frames that take part in the current one."""

    def __init__(self, node: Node, batch: Batch, links: Links) -> None:
        self._links, self._rounds, self._has_image = links, node.settings.rounds or 0, node.spectra is not None
        self._has_symbols, self._to_tolerance = batch.layout.data_symbols > 0, node.settings.tolerance is not None
        self.spacing = CHECK_EVERY * (1 + node.settings.stale)
        self.running = np.ones(len(batch.numbers), bool)
        self.decision_rounds = np.zeros(len(batch.numbers), np.int64)
        self._waited = np.zeros(len(batch.numbers), np.int64)  # the batch's rounds that each frame sat out
        self._ends_in_check = False
        self.awaits_settling = False

    def joint_stretches(self) -> Iterator[Array]:
        """Yields the running frames at the start of each stretch."""
        limit = (latest_decision(self._rounds) if self._has_image else self._rounds) * self._has_symbols
        # With no image, the joint rounds are all that --tolerance could apply to.
        self.awaits_settling = self._has_image or not self._to_tolerance
        while self._links.last < limit and self.running.any():
            # The first check needs a full spacing to compare with, after the symbols have first taken shape.
            last = self._links.last + self.spacing * (1 + (self.awaits_settling and not self._links.last))
            self._begin(min(last, limit), ends_in_check=last < limit)
            self.decision_rounds[self.running] = self._links.last
            yield self.running
        self.awaits_settling = False

    def image_stretches(self) -> Iterator[Array]:
        self._waited = self._links.last - self.decision_rounds
        self.running, ends = np.full(len(self.running), self._has_image), self._rounds + self._waited
        check = self._links.last + self.spacing if self._to_tolerance else ends.max()
        while (running := self.running & (ends > self._links.last)).any():
            # Checks count from the decision, so a frame meets them in the same rounds in any batch.
            check += self.spacing * (check == self._links.last)
            self.running, last = running, int(min(check, ends[running].min()))
            self._begin(last, ends_in_check=bool(last == check < ends[running].max()))
            yield running

    def _begin(self, last: int, ends_in_check: bool) -> None:
        self._links.begin(last)
        self._ends_in_check = ends_in_check

    @property
    def own_rounds(self) -> Array:
        """The current round as each frame counts it, or 0 for one that is not running."""
        return (self._links.round - self._waited) * self.running

    def report(self, pairs: list[Pair | None], unsettled: Array | None = None) -> Steps[None]:
        """End a round. `pairs` follow RESIDUALS, and fusion has none. `unsettled` marks frames that should run on."""
        checkpoint = self._ends_in_check and self._links.round == self._links.last
        errors, sizes = np.zeros((2, self.running.sum(), len(pairs)), np.float32)
        for kind, pair in enumerate(pairs):
            if pair is not None:
                errors[:, kind], sizes[:, kind] = map(energy, pair)
        residuals = (errors, sizes, unsettled) if pairs else ()
        granted = yield Report(self._links.round, self.own_rounds, checkpoint, *residuals)
        self.running = still_running(self.running, granted)
