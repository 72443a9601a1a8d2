"""A grant: the scheduler's leave for one user to send one transport block in one slot."""

from typing import NamedTuple

SYSTEM_FRAMES = 1024  # the 10 ms frames after which their numbers wrap


class Grant(NamedTuple):
    rnti: int
    first_resource_block: int  # counted from point A
    resource_blocks: int
    first_symbol: int
    symbols: int
    mcs: int
    dmrs_ports: tuple[int, ...]  # one for each layer
    harq_id: int = 0
    new_data: int = 1  # 0 for a retransmission
    rv: int = 0  # the redundancy version
    mcs_table: int = 1
    mapping_type: str = "A"
    scrambling_id: int | None = None  # None for the cell's identity

    @property
    def blocks(self) -> range:
        return range(self.first_resource_block, self.first_resource_block + self.resource_blocks)

    @property
    def times(self) -> range:
        return range(self.first_symbol, self.first_symbol + self.symbols)

    def overlaps(self, other: "Grant") -> bool:
        pairs = (self.blocks, other.blocks), (self.times, other.times)
        return all(first.start < second.stop and second.start < first.stop for first, second in pairs)


class Slot(NamedTuple):
    number: int  # counted from slot 0 of a frame numbered 0, and never wrapped
    grants: tuple[Grant, ...]
