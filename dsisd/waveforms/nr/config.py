"""The [nr] waveform. Each key has its range here, and `checks` has the rules between keys.

DMRS is the demodulation reference signal.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.model import Model
from dsisd.schema import Within, checked, one_of
from dsisd.validation import shown
from dsisd.waveforms.interface import CodedWaveform, FrameSpec, StreamSpec
from dsisd.waveforms.nr.allocation import Dmrs
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.sizes import Sizes, sizes_of
from dsisd.waveforms.nr.tables import MCS, MOST_BLOCKS, MOST_OFFSET, SPACINGS_KHZ, SYMBOLS, TONES

if TYPE_CHECKING:
    from dsisd.files.arrayfile import ArrayFile
    from dsisd.protocol.program import Plan
    from dsisd.recording import Frames, Layout
    from dsisd.settings import Settings
    from dsisd.simulation.link import Link
    from dsisd.waveforms.decoding import CodedBatch, Decoder
    from dsisd.waveforms.report import Report
    from dsisd.waveforms.scheduling import Scheduler

# The keys of features that this receiver lacks, each with the value that turns the feature off.
NOT_SERVED = {
    "transform_precoding": False,
    "redundancy_version": 0,
    "rv": 0,
    "retransmissions": 0,
    "harq": False,
    "ptrs": False,
    "uci": False,
    "frequency_hopping": False,
    "limited_buffer": False,
    "cyclic_prefix": "normal",
}
SPELLINGS = {"xOverhead": "x_overhead", "stream": "as_stream"}  # keys whose fields have other names


@dataclass(frozen=True)
class NrUser:
    rnti: Annotated[int, Within(0, 2**16 - 1)]
    dmrs_ports: tuple[int, ...]  # one for each layer
    mcs: int
    mcs_table: Annotated[int, one_of(MCS)] = 1
    scrambling_id: Annotated[int, Within(0, 1023)] | None = None


@dataclass(frozen=True)
class Nr(CodedWaveform):
    """A scenario's [nr] table, which docs/nr.md explains. A frame is a slot."""

    name, subject = "nr", "NR slots"
    kernels = (
        "dsisd.waveforms.nr.station.kernels",
        "dsisd.waveforms.nr.kernels",
        "dsisd.waveforms.nr.sync.kernels",
        "dsisd.phy.sample_kernels",
        "dsisd.phy.kernels",
        "dsisd.phy.mimo_kernels",
        "dsisd.phy.ldpc_kernels",
        "dsisd.streams.kernels",
    )
    flags = ("--soft-bits", "--pcap")

    subcarrier_spacing_khz: Annotated[int, one_of(SPACINGS_KHZ)]
    cell_id: Annotated[int, Within(0, 1007)]
    resource_blocks: Annotated[int, Within(0, MOST_BLOCKS)] = 0
    users: tuple[NrUser, ...] = ()
    first_slot: int = 0
    slot_step: Annotated[int, Within(1, 10**6)] = 1
    first_resource_block: int = 0
    carrier_resource_blocks: int | None = None
    mapping_type: Annotated[str, one_of(("A", "B"))] = "A"
    first_symbol: int = 0
    symbols: int = 14
    dmrs_type: Annotated[int, Within(1, 2)] = 1
    dmrs_length: Annotated[int, Within(1, 2)] = 1
    dmrs_type_a_position: Annotated[int, Within(2, 3)] = 2
    dmrs_additional_position: int = 1
    dmrs_cdm_groups_without_data: int = 2
    dmrs_scrambling_id: Annotated[int, Within(0, 2**16 - 1)] | None = None
    n_scid: Annotated[int, Within(0, 1)] = 0
    fft: int | None = None  # None where stations hold grids
    carrier_hz: float | None = None
    phase_compensation: bool = False
    sensed_rnti: int | None = None
    offset_to_carrier: Annotated[int, Within(0, MOST_OFFSET)] = 0
    x_overhead: Annotated[int, one_of((0, 6, 12, 18))] = 0
    grants: str | None = None  # where the table of grants is, which only the orchestrator reads
    mcs_table: Annotated[int, one_of(MCS)] = 1  # This and the next are for rows of that table that give none.
    scrambling_id: Annotated[int, Within(0, 1023)] | None = None
    as_stream: bool = False  # the key `stream`: stations hold streams, in whose slots `users` send
    sample_rate_hz: float | None = None
    duplex: Annotated[str, one_of(("fdd", "tdd"))] | None = None

    @classmethod
    def from_table(cls, table: Any) -> Self:
        if isinstance(table := _served("nr", table), dict) and isinstance(users := table.get("users"), list):
            table["users"] = [_served(f"nr.users[{index}]", user) for index, user in enumerate(users)]
        for key, name in SPELLINGS.items():
            if isinstance(table, dict) and key in table:
                require(name not in table, f"nr.{key}", f"this or nr.{name}", "both")
                table[name] = checked(f"nr.{key}", table.pop(key), cls.__annotations__[name])
        return super().from_table(table).checked()

    @classmethod
    def from_arguments(cls, table: Any) -> Self:
        """`grants` may be a path, or the rows themselves. Those are no part of the waveform, which only says so."""
        if isinstance(table, Mapping) and not isinstance(grants := table.get("grants"), str | None):
            table = {**table, "grants": os.fspath(grants) if isinstance(grants, os.PathLike) else "(a list)"}
        return super().from_arguments(table)

    def to_table(self) -> dict[str, Any]:
        return {"stream" if key == "as_stream" else key: value for key, value in super().to_table().items()}

    def checked(self) -> Self:
        from dsisd.waveforms.nr.checks import check_nr

        check_nr(self)
        return self

    @property
    def is_cell(self) -> bool:
        """Whether stations hold continuous streams, and find the slots themselves. Otherwise a frame is a slot."""
        return self.as_stream or self.grants is not None

    @property
    def slots_in_frame(self) -> int:
        return 10 * self.subcarrier_spacing_khz // 15

    @property
    def interval(self) -> float:
        """Seconds from one of the run's frames to the next."""
        return self.slot_step * 0.01 / self.slots_in_frame

    def slot_of(self, frame: int) -> int:
        return (self.first_slot + int(frame) * self.slot_step) % self.slots_in_frame

    def slot(self, frame: int) -> Slot:
        """The slot that is one of the run's frames."""
        return Slot(self.first_slot + int(frame) * self.slot_step, self.standing_grants)

    def slots_of(self, batch: "CodedBatch") -> list[Slot]:
        """The batch's slots, one for each of its numbers, and then any that follow as look-ahead."""
        if batch.schedule is None:
            return [self.slot(number) for number in batch.numbers.tolist()]
        from dsisd.waveforms.nr.cell.schedule import unpacked

        slots = unpacked(self, batch.schedule)
        require(len(slots) >= len(batch.numbers), "Start.schedule", f"{len(batch.numbers)} slots", len(slots))
        return slots

    @cached_property
    def standing_grants(self) -> tuple[Grant, ...]:
        """The grant that each of `users` has in every slot."""
        place = self.first_resource_block, self.resource_blocks, self.first_symbol, self.symbols
        return tuple(
            Grant(it.rnti, *place, it.mcs, it.dmrs_ports, 0, 1, 0, it.mcs_table, self.mapping_type, it.scrambling_id)
            for it in self.users
        )

    @cached_property
    def dmrs(self) -> Dmrs:
        identity = self.cell_id if self.dmrs_scrambling_id is None else self.dmrs_scrambling_id
        places = self.dmrs_type, self.dmrs_length, self.dmrs_type_a_position, self.dmrs_additional_position
        return Dmrs(*places, self.dmrs_cdm_groups_without_data, identity, self.n_scid)

    def sizes(self, grant: Grant) -> Sizes:
        return sizes_of(self.dmrs, grant, self.x_overhead)

    @property
    def held_blocks(self) -> int:
        """The resource blocks that stations' data span."""
        return self.carrier_resource_blocks or self.resource_blocks

    @property
    def lowest_block(self) -> int:
        """The first of those, counted from point A."""
        return self.offset_to_carrier if self.carrier_resource_blocks else self.first_resource_block

    @property
    def dc_subcarrier(self) -> int | None:
        """The carrier's centre among the held subcarriers. Grids of only the allocation do not say where it is."""
        return TONES * self.held_blocks // 2 if self.carrier_resource_blocks or self.fft else None

    @property
    def first_bin(self) -> int:
        """The allocation's lowest subcarrier, counted from the carrier's centre."""
        return TONES * (self.first_resource_block - self.lowest_block) - TONES * self.held_blocks // 2

    @property
    def frequencies(self) -> Array | None:
        """The frequency at the middle of each resource block, in hertz."""
        bins = self.first_bin + 5.5 + 12 * np.arange(self.resource_blocks)
        return None if self.carrier_hz is None else self.carrier_hz + 1e3 * self.subcarrier_spacing_khz * bins

    @property
    def sensed(self) -> list[int]:
        """The users whose channels are estimated from their blocks, by index."""
        return [index for index, user in enumerate(self.users) if self.sensed_rnti in (None, user.rnti)]

    @property
    def stream(self) -> StreamSpec | None:
        if not self.is_cell:
            return None
        from dsisd.waveforms.nr.ofdm import stream_spec

        return stream_spec(self, self.sample_rate_hz)

    def frame_spec(self, model: Model) -> FrameSpec:
        """A channel estimate has a subcarrier for each resource block. A cell gives no frames."""
        if self.is_cell:
            return FrameSpec(1, 1, carrier_hz=self.carrier_hz)
        layers = sum(len(user.dmrs_ports) for user in self.users)
        return FrameSpec(
            sum(len(self.users[index].dmrs_ports) for index in self.sensed),
            self.resource_blocks,
            time_samples=self.fft is not None,
            held_subcarriers=TONES * self.held_blocks,
            carrier_hz=self.carrier_hz,
            backhaul_bytes=TONES * self.resource_blocks * self.symbols * (8 * layers + 4 * layers**2),
        )

    def complete(self, model: Model) -> Model:
        """Frames are a step of slots apart, unless the scenario times them."""
        if self.is_cell:
            return model
        is_timed = model.frame_interval is not None or model.frame_times is not None
        frequencies = self.frequencies if model.frequencies is None else model.frequencies
        return replace(
            model, frequencies=frequencies, frame_interval=model.frame_interval if is_timed else self.interval
        )

    def check(self, model: Model) -> None:
        self.checked()
        if model.grid is not None or model.learns_background:
            self.require_sensed_user()
            require(self.carrier_hz, "nr.carrier_hz", "the carrier's centre, which sensing needs", "none")
            require(len(self.sensed) == 1, "nr.sensed_rnti", "the rnti of the user that stands at [user]", "none")
        if model.user is not None and len(self.sensed) == 1:
            expected = f"a position for each of the sensed user's {model.user_antennas} layers"
            require(len(model.user) == model.user_antennas, "user.antennas", expected, len(model.user))

    def require_sensed_user(self) -> None:
        if self.is_cell:
            key = "nr.stream = true" if self.grants is None else "nr.grants"
            raise InputError(f"a cell with {key} is only decoded. Channels and scenes need slots as frames")

    def check_settings(self, settings: "Settings") -> None:
        if self.is_cell and settings.soft_bits:
            raise InputError("--soft-bits needs slots as frames, since the grants of a cell differ in size")

    def check_frames(self, model: Model, shape: tuple[int, ...]) -> None:
        from dsisd.waveforms.nr.ofdm import slot_lengths

        if self.fft is None:
            rows, lengths = TONES * self.held_blocks, sorted({self.symbols, SYMBOLS})
            require(shape[1] == rows, "", f"{rows} subcarriers, for {self.held_blocks} resource blocks", shape[1])
            require(shape[-1] in lengths, "", f"{' or '.join(map(str, lengths))} symbols", shape[-1])
        else:
            longest, found = max(slot_lengths(self)), shape[-1]
            require(longest <= found < 1.5 * longest, "", f"one slot's {longest:,} time samples in a frame", found)

    def open_frames(self, file: "ArrayFile", layout: "Layout", source: str) -> "Frames | None":
        from dsisd.waveforms.nr.slots import open_slots

        return None if self.fft is None else open_slots(self, file, layout, source)

    def frame_label(self, number: int) -> str:
        return f"slot {self.slot_of(number)}"

    def decoder(self, plan: "Plan", search: object) -> "Decoder[Any]":
        from dsisd.waveforms.nr.decoder import SlotDecoder

        return SlotDecoder(self, plan)

    @classmethod
    def transmitter(cls) -> type["Link"]:
        from dsisd.waveforms.nr.simulator.slots import SlotLink

        return SlotLink

    @classmethod
    def reports(cls) -> tuple[type["Report"], ...]:
        from dsisd.waveforms.nr.cell.report import CellReport
        from dsisd.waveforms.nr.report import BlockReport

        return BlockReport, CellReport

    def report(self) -> type["Report"]:
        return self.reports()[self.is_cell]

    def scheduler(self) -> "Scheduler[Slot] | None":
        if not self.is_cell:
            return None
        from dsisd.waveforms.nr.cell.scheduler import CellScheduler

        return CellScheduler(self)


def _served(key: str, table: Any) -> Any:
    """The table without the keys of `NOT_SERVED`, each of which must be off."""
    if not isinstance(table, dict):
        return table
    for name, off in NOT_SERVED.items():
        if table.get(name, off) != off:
            raise InputError(
                f"{key}: {name} = {shown(table[name])} is not served; the receiver takes only {shown(off)}"
            )
    return {name: value for name, value in table.items() if name not in NOT_SERVED}
