"""What a waveform adds to a result: its arrays, its figures in the summary, and its warnings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.protocol.solution import Decoded
from dsisd.settings import Settings
from dsisd.streams.search import Timeline
from dsisd.waveforms import registry


class Totals(Protocol):
    """A run's running totals, as `orchestrator.results.tally` keeps them."""

    frames: int
    sums: dict[str, list[float]]
    weights: dict[str, list[float]]
    stream: dict[str, Any]
    causes: list[dict[str, Any]]
    own: dict[str, Any]

    def note(self, key: str, values: Array, weights: Array | None = None) -> None: ...

    def mean(self, key: str) -> list[float | None] | None: ...


class SlotClock(NamedTuple):
    """Gives a scheduled stream's slots their times. Slot number `first` begins `first_s` seconds after `began`."""

    slot_seconds: float
    first: int = 0
    first_s: float = 0.0
    began: float | None = None  # seconds since 1970


class Report:
    """The default report, which only stores the decoder's arrays. Those have frames first."""

    axes: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # of each array that it adds
    truth_key: ClassVar[str] = ""  # the array of truth.npz that `score` is given
    link_type: ClassVar[int | None] = None  # of its pcap. Only a waveform that gives packets has one.
    longest_record: ClassVar[int] = 65_535  # bytes, in its pcap
    packet_columns: ClassVar[tuple[str, ...]] = ()  # of packets.csv

    def __init__(self, model: Model) -> None:
        self.model = model

    def fixed_arrays(self) -> dict[str, Array]:
        """The arrays that belong to the whole run."""
        return {}

    def arrays(self, decoded: Decoded | None, timeline: Timeline | None) -> dict[str, Array]:
        """One batch's arrays. `decoded` is None for a stretch of a stream that held no burst."""
        return {} if decoded is None else dict(decoded.arrays)

    def add_slots(
        self, slots: Sequence[Any], decoded: Decoded, stations: Sequence[str], clock: SlotClock, totals: Totals
    ) -> dict[str, Array]:
        """Count a scheduled stream's batch, which these `stations` have decoded, and return its packets' arrays."""
        raise NotImplementedError

    def idle_frames(self, decoded: Decoded) -> Array:
        """Whether each frame was one in which nobody sent. Such a frame is neither reliable nor unreliable."""
        return np.zeros(len(decoded.rows), bool)

    def count(self, arrays: Mapping[str, Array], decoded: Decoded | None, totals: Totals) -> None:
        """Add a batch that has frames to the running totals."""

    def score(self, sent: Array, arrays: Mapping[str, Array], totals: Totals) -> str | None:
        """Count a batch's errors against the truth, or else return why they cannot be counted."""
        return None

    def summary(self, totals: Totals) -> dict[str, Any]:
        return {}

    def warnings(self, totals: Totals, settings: Settings) -> Iterator[tuple[str, str]]:
        """Pairs of a code and a sentence."""
        return iter(())

    @staticmethod
    def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
        """The figures that a person reads first, by label. The summary may be another waveform's."""
        return {}

    @staticmethod
    def failure(summary: Mapping[str, Any]) -> str | None:
        """Why a result with this summary cannot be trusted, if the waveform has a reason of its own."""
        return None

    @staticmethod
    def link_headers(arrays: Mapping[str, Array]) -> Iterator[bytes]:
        """What goes before each packet's own bytes in a pcap."""
        return iter(())


@lru_cache(maxsize=4)
def report_for(model: Model) -> Report:
    return model.waveform.report()(model)


def all_reports() -> list[type[Report]]:
    """A stored result does not name its waveform, so its arrays and its summary are shown to each of these."""
    return [report for kind in registry.known() for report in kind.reports()]


def report_of(arrays: Collection[str]) -> type[Report]:
    """The report that made a result with these arrays."""
    kinds: list[type[Report]] = [Report, *all_reports()]
    return max(kinds, key=lambda kind: len(kind.axes.keys() & set(arrays)))
