"""Scheduled streams: nobody searches them for bursts, since a table of grants says what is sent in which slot."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Generic, Protocol, TypeVar

from dsisd.arrays import Array
from dsisd.waveforms.decoding import CodedBatch


class Numbered(Protocol):
    @property
    def number(self) -> int:
        """Slots' numbers rise, and never wrap."""


Slot = TypeVar("Slot", bound=Numbered)


class GrantReader(ABC, Generic[Slot]):
    """Checks a table's rows in turn, and gathers them into slots."""

    @abstractmethod
    def set_header(self, names: Sequence[str]) -> None:
        """Name the columns of the rows that follow. InputError says what is wrong with them."""

    @abstractmethod
    def add(self, cells: Sequence[str], waited: float = 0.0) -> Slot | None:
        """Take a row, and return the slot before it if the row begins another. A row that raises changes nothing.

        `waited` is the seconds since the last live row, which tell how often the slots' numbers have wrapped.
        """

    @abstractmethod
    def flush(self) -> Slot | None:
        """Return the latest slot as far as it has come. Further rows of it will make another with that number."""


class Scheduler(ABC, Generic[Slot]):
    source: str | None  # where the scenario says that its table is, or None if every slot has the same grants
    columns: Collection[str]  # that a table may have
    slot_seconds: float
    look_ahead: int  # the slots after a batch that nodes are told of
    look_ahead_s: float  # They need none after the first that is so long after the batch.

    @abstractmethod
    def standing(self, after: int | None) -> Iterator[Slot]:
        """With no `source`: the slots after this number, without end."""

    @abstractmethod
    def reader(self, after: int | None = None) -> GrantReader[Slot]:
        """A reader for rows that follow the slot with this number."""

    @abstractmethod
    def packed(self, slots: Sequence[Slot]) -> Array:
        """The slots as `CodedBatch.schedule`."""

    @abstractmethod
    def backhaul_bytes(self, slot: Slot) -> int:
        """About the most that one station sends for this slot."""

    @abstractmethod
    def reach(self, name: str, batch: CodedBatch) -> tuple[int, Mapping[str, Array]]:
        """At a live station: how many of the scheduled slots it can settle now, and its state after finding that."""

    @abstractmethod
    def figures(self, name: str, batch: CodedBatch) -> dict[str, Any]:
        """At a station: what its state says of its synchronisation, as docs/results.md lists it."""
