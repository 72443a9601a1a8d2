"""A cell's slots, as the orchestrator schedules them and as a station keeps up with them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from dsisd.arrays import Array
from dsisd.waveforms.decoding import CodedBatch
from dsisd.waveforms.nr.cell import schedule
from dsisd.waveforms.nr.cell.grant_table import COLUMNS, TableReader
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.station.front_end import own_state, with_state
from dsisd.waveforms.nr.sync.cell import LOOK_AHEAD, SPAN_FRAMES, CellFrontEnd
from dsisd.waveforms.nr.tables import TONES
from dsisd.waveforms.scheduling import Scheduler


class CellScheduler(Scheduler[Slot]):
    columns, look_ahead, look_ahead_s = COLUMNS, LOOK_AHEAD, SPAN_FRAMES / 100

    def __init__(self, nr: Nr) -> None:
        self._nr, self.source, self.slot_seconds = nr, nr.grants, 0.01 / nr.slots_in_frame

    def standing(self, after: int | None) -> Iterator[Slot]:
        nr = self._nr
        return map(nr.slot, count(0 if after is None else (after - nr.first_slot) // nr.slot_step + 1))

    def reader(self, after: int | None = None) -> TableReader:
        return TableReader(self._nr, after)

    def packed(self, slots: Sequence[Slot]) -> Array:
        return schedule.packed(slots)

    def backhaul_bytes(self, slot: Slot) -> int:
        """Z has 8 bytes for each element and layer. G and the root's own work are taken to double that."""
        return 16 * TONES * sum(it.resource_blocks * it.symbols * len(it.dmrs_ports) for it in slot.grants)

    def reach(self, name: str, batch: CodedBatch) -> tuple[int, Mapping[str, Array]]:
        front = self._front_end(name, batch)
        settled = front.reach(self._nr.slots_of(batch))
        return settled, with_state(batch.states.get(name, {}), front)

    def figures(self, name: str, batch: CodedBatch) -> dict[str, Any]:
        return self._front_end(name, batch).figures()

    def _front_end(self, name: str, batch: CodedBatch) -> CellFrontEnd:
        assert batch.stream is not None
        return CellFrontEnd(self._nr, name, batch.stream, own_state(name, batch))
