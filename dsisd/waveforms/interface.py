"""What the rest of dsisd may know of a waveform.

A waveform is a frozen dataclass whose fields are the keys of its scenario table. It makes its heavier parts on request,
so that a process imports only those that it runs.

An uncoded waveform only turns a station's samples into tones, and the chosen method detects the symbols. A coded
waveform decodes for itself, and then hands the method the channels that it estimates from the decoded data.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError

if TYPE_CHECKING:
    from dsisd.diagnostics.evidence import AtStation
    from dsisd.diagnostics.finding import Finding
    from dsisd.files.arrayfile import ArrayFile
    from dsisd.model import Model
    from dsisd.protocol.program import Plan
    from dsisd.recording import Frames, Layout
    from dsisd.settings import Settings
    from dsisd.simulation.link import Link
    from dsisd.streams.search import BurstSearch
    from dsisd.waveforms.decoding import Decoder
    from dsisd.waveforms.report import Report
    from dsisd.waveforms.scheduling import Scheduler


@dataclass(frozen=True, eq=False)
class FrameSpec:
    """The axes of the frames that stations hold, and of those that a method solves."""

    streams: int  # one for each user antenna
    subcarriers: int | None  # in the result, or None where only the samples can tell
    holds_samples: bool = True  # False for channel estimates
    time_samples: bool = False  # A held frame is then (antennas, time), and not (subcarriers, antennas, symbols).
    held_subcarriers: int | None = None  # in a held frame, where those are not the result's
    symbols: int | None = None  # in a demodulated frame with its pilots, or None where only the samples can tell
    tones: tuple[int, ...] = ()  # the rows of the pilots that are used, if not all: data tones, then tracking tones
    bins: Array | None = None  # each of those tones' signed distance from the carrier, in tone spacings
    tracking: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (tracking tones, data symbols), as sent
    drifts: bool = False  # The front end leaves a phase that is unknown, and that drifts within a frame.
    carrier_hz: float | None = None  # where the subcarriers are not centred on it
    backhaul_bytes: int = 0  # the most that a station sends for one frame, so that it can be decoded


@dataclass(frozen=True)
class StreamSpec:
    """What a waveform needs of a continuous stream. Rates are samples a second."""

    rate: float
    band: float  # the hertz that the signal takes up
    tolerance: int  # how many samples apart two stations may put one burst's start
    frame: range = range(0)  # the samples that are cut out round each burst's start, for an uncoded waveform
    recorded_rate: float | None = None  # None leaves it to each file
    carrier_hz: float | None = None
    other_rates: range = range(0)  # those that the waveform takes as they are, without resampling


class Waveform(ABC):
    name: ClassVar[str]  # of its scenario table
    subject: ClassVar[str] = "frames"  # what it sends, for messages
    kernels: ClassVar[tuple[str, ...]] = ()  # the modules of its own kernels, which are loaded before the first batch
    flags: ClassVar[tuple[str, ...]] = ()  # those of `dsisd run` that apply to it alone

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """Read plain values, as TOML or JSON gives them. InputError names the key that is wrong."""
        from dsisd.schema import read_dataclass

        return read_dataclass(cls, table, cls.name)

    @classmethod
    def from_arguments(cls, table: Any) -> Self:
        """Read a table that was passed to `dsisd.api`, and so may hold tuples and NumPy's types."""
        return cls.from_table(as_plain(table))

    def to_table(self) -> dict[str, Any]:
        """The keys that do not have their defaults, as `from_table` reads them."""
        return as_plain(self)

    def with_keys(self, **changes: Any) -> Self:
        """The waveform with these keys of its table changed, and checked as a file's would be."""
        return self.from_table(self.to_table() | changes)

    @property
    def stream(self) -> StreamSpec | None:
        """What the waveform needs of a continuous stream, or None where stations hold frames."""
        return None

    @property
    def pilot_axes(self) -> tuple[int | None, int | None]:
        """The rows and the symbols that `signal.pilots` must have, where the waveform fixes them."""
        return None, None

    @abstractmethod
    def frame_spec(self, model: "Model") -> FrameSpec: ...

    def complete(self, model: "Model") -> "Model":
        """The model with what follows from the table, such as its subcarriers' frequencies."""
        return model

    def check(self, model: "Model") -> None:  # noqa: B027
        """Raise InputError if the table is impossible, or does not fit the rest of the model."""

    def check_frames(self, model: "Model", shape: tuple[int, ...]) -> None:  # noqa: B027
        """Raise InputError if a station's frames, with the frame axis first, have the wrong shape."""

    def open_frames(self, file: "ArrayFile", layout: "Layout", source: str) -> "Frames | None":
        """Cut a file that has no frame axis into frames, if the waveform knows where. None reads it as it is."""
        return None

    def frame_label(self, number: int) -> str:
        """What a frame's number tells a station of its content, such as its slot."""
        return ""

    def demodulate(self, frames: Array, model: "Model") -> Array:
        """Convert frames as a station holds them to (frames, tones, antennas, symbols)."""
        return frames

    def examine(self, at: "AtStation") -> list["Finding"]:
        """Run the checks on a station's frames that only this waveform needs."""
        return []

    def search(self, model: "Model") -> "BurstSearch":
        """A waveform that has a `stream` must be able to find its bursts, unless it has a `scheduler`."""
        raise NotImplementedError

    def scheduler(self) -> "Scheduler[Any] | None":
        """For a coded waveform whose stream is scheduled by grants."""
        return None

    def in_frames(self) -> "Waveform":
        """The waveform of the frames that a method is handed."""
        return self

    @classmethod
    def transmitter(cls) -> type["Link"]:
        raise InputError(f"expected a waveform that can be simulated, found [{cls.name}]")

    @classmethod
    def reports(cls) -> tuple[type["Report"], ...]:
        """Each kind of report that its results may have."""
        from dsisd.waveforms.report import Report

        return (Report,)

    def report(self) -> type["Report"]:
        return self.reports()[0]


class CodedWaveform(Waveform):
    """A waveform with a channel code and a check of its own, such as a CRC."""

    @abstractmethod
    def decoder(self, plan: "Plan", search: "BurstSearch | None") -> "Decoder[Any]":
        """One node's decoder. A station that holds a stream passes its `search`, so that the two can share work."""

    def senses(self, model: "Model", settings: "Settings") -> bool:
        """Whether stations estimate their channels again from what was decoded, for the method to solve."""
        return model.grid is not None or model.learns_background or settings.keep_channels

    def require_sensed_user(self) -> None:
        """Raise InputError if the table does not say whose channels are to be estimated."""

    def check_settings(self, settings: "Settings") -> None:
        """Raise InputError if the table rules out one of the waveform's own flags."""

    def in_frames(self) -> Waveform:
        from dsisd.waveforms.registry import default_waveform

        return default_waveform()


def as_plain(value: Any) -> Any:
    """The value in the types that a file would give. A dataclass loses the fields that have their defaults."""
    if is_dataclass(value) and not isinstance(value, type):
        value = {each.name: part for each in fields(value) if (part := getattr(value, each.name)) != each.default}
    if isinstance(value, Mapping):
        return {key: as_plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [as_plain(each) for each in value] if isinstance(value, list | tuple | range) else value
