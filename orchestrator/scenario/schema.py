"""The keys of a scenario file and their types. What must hold between keys is in `reader` and `dsisd.checks`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from dsisd.errors import InputError
from dsisd.schema import Table, read_table, require_format, unknown_key
from dsisd.waveforms import registry
from dsisd.waveforms.interface import Waveform

FORMAT = 1


def _as_list(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


def _by_type(expected: str, *types: type) -> Discriminator:
    """Choose a union's member by the value's TOML type, so that only that member's error is reported."""

    def choose(value: object) -> str | None:
        return f"<{type(value).__name__}>" if type(value) in types else None

    return Discriminator(choose, custom_error_type="kind", custom_error_message=f"Input should be {expected}")


Text = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(ge=1)]
Position = Annotated[list[float], Field(min_length=2, max_length=3)]


class FileTable(Table):
    file: Text
    variable: Text | None = None
    axes: list[str] | None = None
    shape: list[int] | None = None
    format: str | None = None


class LinearArray(Table):
    centre: Position
    angle_deg: float
    spacing: Annotated[float, Field(gt=0)]
    count: Count


File = Annotated[
    Annotated[Text, Tag("<str>")] | Annotated[FileTable, Tag("<dict>")],
    _by_type("a file name, or a table with `file`", str, dict),
]
Positions = Annotated[
    Annotated[list[Position], Field(min_length=1), Tag("<list>")]
    | Annotated[Text, Tag("<str>")]
    | Annotated[LinearArray, Tag("<dict>")],
    _by_type("a list of positions, a CSV file's name or a linear array's table", list, str, dict),
]
Times = Annotated[
    Annotated[list[float], Tag("<list>")] | Annotated[Text, Tag("<str>")] | Annotated[FileTable, Tag("<dict>")],
    _by_type("a list of seconds, a file name, or a table with `file`", list, str, dict),
]


class Signal(Table):
    frequencies_hz: Annotated[list[float], Field(min_length=1), BeforeValidator(_as_list)] | None = None
    carrier_hz: float | None = None
    modulation: str | None = None
    pilots: File | None = None
    skip_tones: list[int] = Field(default_factory=list)
    tone_order: Literal["listed", "fft"] = "listed"
    frame_interval_s: float | None = None
    frame_times_s: Times | None = None


class Span(Table):
    start: float
    stop: float
    cells: Count


class Image(Table):
    x: Span | None = None
    y: Span | None = None
    z: float | None = None
    points: Positions | None = None


class User(Table):
    antennas: Positions
    position: Literal["known", "unknown"] = "known"


class StationTable(Table):
    name: str
    samples: File | None = None
    channels: File | None = None
    address: str | None = None
    times_s: Times | None = None
    stream: Text | None = None
    sample_rate_hz: float | None = None
    background: File | None = None
    calibration: File | None = None
    antennas: Positions | None = None
    position: Position | None = None
    conjugate: bool = False


class Fusion(Table):
    address: str | None = None


class Document(Table):
    format: int
    signal: Signal = Signal()
    image: Image | None = None
    user: User | None = None
    stations: Annotated[list[StationTable], Field(min_length=1)]
    fusion: Fusion = Fusion()


def read_document(given: dict[str, Any]) -> tuple[Document, Waveform]:
    """The keys that all scenarios share, and the waveform whose table the file has."""
    require_format(given, FORMAT)
    others = [key for key in given if key not in Document.model_fields]
    for key in others:
        if key == registry.DEFAULT or registry.lookup(key) is None:
            raise InputError(unknown_key(key, [*Document.model_fields, *registry.TABLES]))
    document = read_table(Document, {key: given[key] for key in given if key not in others})
    if len(others) > 1:
        raise InputError(f"{others[1]}: expected none with [{others[0]}], since a scenario has one waveform, found one")
    return document, registry.find(others[0]).from_table(given[others[0]]) if others else registry.default_waveform()
