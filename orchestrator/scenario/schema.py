"""The keys of a scenario file and their types. What must hold between keys is in `reader` and `dsisd.checks`."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator

from dsisd.errors import InputError
from dsisd.given import shown

FORMAT = 1


def _as_list(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


def _as_texts(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _as_complex(value: object) -> object:
    """TOML has no complex numbers, so one is a plain number, [real, imaginary] or text such as "1-1j"."""
    try:
        if isinstance(value, str):
            number = complex(value.replace(" ", "").replace("i", "j"))
            return [number.real, number.imag]
    except ValueError:
        raise ValueError(f'expected a number, [real, imaginary] or text such as "1-1j", found {value!r}') from None
    return [value, 0] if isinstance(value, int | float) else value


def _by_type(expected: str, *types: type) -> Discriminator:
    """Choose a union's member by the value's TOML type, so that only that member's complaint is heard."""

    def choose(value: object) -> str | None:
        return f"<{type(value).__name__}>" if type(value) in types else None

    return Discriminator(choose, custom_error_type="kind", custom_error_message=f"Input should be {expected}")


class Table(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                close = get_close_matches(str(key).lower(), cls.model_fields, n=1)
                hint = f"; did you mean {close[0]!r}?" if close else ""
                raise ValueError(f"expected keys among {', '.join(cls.model_fields)}, found {shown(key)}{hint}")
        return given


Text = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(ge=1)]
Position = Annotated[list[float], Field(min_length=2, max_length=3)]
Complex = Annotated[list[float], Field(min_length=2, max_length=2), BeforeValidator(_as_complex)]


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


class OfdmTable(Table):
    fft: int
    prefix: int
    pilot_starts: list[int]
    data_start: int
    data_symbols: int
    data_tones: list[int]
    tracking_tones: list[int] = Field(default_factory=list)
    tracking_values: list[Complex] = Field(default_factory=list)
    tracking_sequence: list[list[Complex]] = Field(default_factory=list)
    stream: bool = False
    sample_rate_hz: float | None = None


class WifiTable(Table):
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    only_senders: Annotated[list[str], BeforeValidator(_as_texts)] | None = None
    user_address: str | None = None
    sense_interval_s: float | None = None
    full_scale_dbm: float | None = None


# The keys by which one might ask for what is not served, with the value that turns each off.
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


class NrKeys(Table):
    """The defaults are those of `dsisd.model`."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_what_is_not_served(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        for key, off in NOT_SERVED.items():
            if given.get(key, off) != off:
                raise ValueError(f"{key} = {shown(given[key])} is not served; the receiver takes only {shown(off)}")
        return {key: value for key, value in given.items() if key not in NOT_SERVED}


class NrUserTable(NrKeys):
    rnti: int
    dmrs_ports: list[int]
    mcs: int
    mcs_table: int | None = None
    scrambling_id: int | None = None


class NrTable(NrKeys):
    subcarrier_spacing_khz: int
    resource_blocks: int
    cell_id: int
    users: list[NrUserTable]
    first_slot: int | None = None
    slot_step: int | None = None
    first_resource_block: int | None = None
    carrier_resource_blocks: int | None = None
    mapping_type: str | None = None
    first_symbol: int | None = None
    symbols: int | None = None
    dmrs_type: int | None = None
    dmrs_length: int | None = None
    dmrs_type_a_position: int | None = None
    dmrs_additional_position: int | None = None
    dmrs_cdm_groups_without_data: int | None = None
    dmrs_scrambling_id: int | None = None
    n_scid: int | None = None
    fft: int | None = None
    carrier_hz: float | None = None
    phase_compensation: bool | None = None
    sensed_rnti: int | None = None


class StationTable(Table):
    name: str
    samples: File | None = None
    channels: File | None = None
    address: str | None = None
    stream: Text | None = None
    sample_rate_hz: float | None = None
    background: File | None = None
    calibration: File | None = None
    antennas: Positions | None = None
    conjugate: bool = False


class Fusion(Table):
    address: str | None = None


class Document(Table):
    format: int
    signal: Signal = Signal()
    wifi: WifiTable | None = None
    nr: NrTable | None = None
    image: Image | None = None
    user: User | None = None
    ofdm: OfdmTable | None = None
    stations: Annotated[list[StationTable], Field(min_length=1)]
    fusion: Fusion = Fusion()


def _key(location: tuple[int | str, ...], given: dict[str, Any]) -> str:
    """A place in the file as its author would name it, such as `station bs1: antennas[2]`."""
    prefix = ""
    if len(location) > 1 and location[0] == "stations":
        station = given["stations"][location[1]]
        name = station.get("name") if isinstance(station, dict) else None
        usable = isinstance(name, str) and name and name.isprintable()
        prefix, location = f"station {name if usable else f'number {int(location[1]) + 1}'}", location[2:]
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in location if not str(step).startswith("<")]
    return ": ".join(part for part in (prefix, "".join(steps).removeprefix(".")) if part)


def _complaint(error: Any) -> str:
    context, found = error.get("ctx", {}), shown(error["input"])
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "expected this key, found none"
        case "model_type":
            return f"expected a table, found {found}"
        case "list_type" if error["loc"] == ("stations",):
            return f"expected a [[stations]] table for each station, with double brackets, found {found}"
        case "too_short":
            return f"expected {context['min_length']} or more values, found {found}"
        case "too_long":
            return f"expected {context['max_length']} values at most, found {found}"
        case "string_too_short":
            return "expected a name, found empty text"
    expected = error["msg"].removeprefix("Input should be ").replace("a valid int", "an int").replace("valid ", "")
    return f"expected {expected}, found {found}"


def validated(given: dict[str, Any]) -> Document:
    # The version comes first: a newer file's other keys would only mislead.
    version = given.get("format")
    if type(version) is not int or version != FORMAT:
        found = "no such key" if version is None else shown(version)
        raise InputError(f"format: expected {FORMAT}, the only format version that this release reads, found {found}")
    try:
        return Document.model_validate(given)
    except ValidationError as errors:
        error = errors.errors()[0]
        raise InputError(": ".join(filter(None, (_key(error["loc"], given), _complaint(error))))) from None
