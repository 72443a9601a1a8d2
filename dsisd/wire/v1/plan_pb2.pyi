from dsisd.wire.v1 import array_pb2 as _array_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Grid(_message.Message):
    __slots__ = ("x", "y", "z", "points")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    x: _array_pb2.Array
    y: _array_pb2.Array
    z: float
    points: _array_pb2.Array
    def __init__(self, x: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., y: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., z: _Optional[float] = ..., points: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Station(_message.Message):
    __slots__ = ("name", "antennas", "conjugate", "sample_rate", "conjugate_background", "quarter_turns")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    CONJUGATE_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_FIELD_NUMBER: _ClassVar[int]
    CONJUGATE_BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    QUARTER_TURNS_FIELD_NUMBER: _ClassVar[int]
    name: str
    antennas: _array_pb2.Array
    conjugate: bool
    sample_rate: float
    conjugate_background: bool
    quarter_turns: bool
    def __init__(self, name: _Optional[str] = ..., antennas: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., conjugate: bool = ..., sample_rate: _Optional[float] = ..., conjugate_background: bool = ..., quarter_turns: bool = ...) -> None: ...

class Ofdm(_message.Message):
    __slots__ = ("fft", "prefix", "pilot_starts", "data_start", "data_symbols", "data_tones", "tracking_tones", "tracking_values")
    FFT_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    PILOT_STARTS_FIELD_NUMBER: _ClassVar[int]
    DATA_START_FIELD_NUMBER: _ClassVar[int]
    DATA_SYMBOLS_FIELD_NUMBER: _ClassVar[int]
    DATA_TONES_FIELD_NUMBER: _ClassVar[int]
    TRACKING_TONES_FIELD_NUMBER: _ClassVar[int]
    TRACKING_VALUES_FIELD_NUMBER: _ClassVar[int]
    fft: int
    prefix: int
    pilot_starts: _containers.RepeatedScalarFieldContainer[int]
    data_start: int
    data_symbols: int
    data_tones: _containers.RepeatedScalarFieldContainer[int]
    tracking_tones: _containers.RepeatedScalarFieldContainer[int]
    tracking_values: _array_pb2.Array
    def __init__(self, fft: _Optional[int] = ..., prefix: _Optional[int] = ..., pilot_starts: _Optional[_Iterable[int]] = ..., data_start: _Optional[int] = ..., data_symbols: _Optional[int] = ..., data_tones: _Optional[_Iterable[int]] = ..., tracking_tones: _Optional[_Iterable[int]] = ..., tracking_values: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Streaming(_message.Message):
    __slots__ = ("rate", "recorded_rate")
    RATE_FIELD_NUMBER: _ClassVar[int]
    RECORDED_RATE_FIELD_NUMBER: _ClassVar[int]
    rate: float
    recorded_rate: float
    def __init__(self, rate: _Optional[float] = ..., recorded_rate: _Optional[float] = ...) -> None: ...

class Wifi(_message.Message):
    __slots__ = ("carrier_hz", "only_senders", "user_address", "sense_interval", "full_scale_dbm")
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    ONLY_SENDERS_FIELD_NUMBER: _ClassVar[int]
    USER_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    SENSE_INTERVAL_FIELD_NUMBER: _ClassVar[int]
    FULL_SCALE_DBM_FIELD_NUMBER: _ClassVar[int]
    carrier_hz: float
    only_senders: _containers.RepeatedScalarFieldContainer[str]
    user_address: str
    sense_interval: float
    full_scale_dbm: float
    def __init__(self, carrier_hz: _Optional[float] = ..., only_senders: _Optional[_Iterable[str]] = ..., user_address: _Optional[str] = ..., sense_interval: _Optional[float] = ..., full_scale_dbm: _Optional[float] = ...) -> None: ...

class NrUser(_message.Message):
    __slots__ = ("rnti", "dmrs_ports", "mcs", "mcs_table", "scrambling_id")
    RNTI_FIELD_NUMBER: _ClassVar[int]
    DMRS_PORTS_FIELD_NUMBER: _ClassVar[int]
    MCS_FIELD_NUMBER: _ClassVar[int]
    MCS_TABLE_FIELD_NUMBER: _ClassVar[int]
    SCRAMBLING_ID_FIELD_NUMBER: _ClassVar[int]
    rnti: int
    dmrs_ports: _containers.RepeatedScalarFieldContainer[int]
    mcs: int
    mcs_table: int
    scrambling_id: int
    def __init__(self, rnti: _Optional[int] = ..., dmrs_ports: _Optional[_Iterable[int]] = ..., mcs: _Optional[int] = ..., mcs_table: _Optional[int] = ..., scrambling_id: _Optional[int] = ...) -> None: ...

class Nr(_message.Message):
    __slots__ = ("subcarrier_spacing_khz", "resource_blocks", "cell_id", "users", "first_slot", "slot_step", "first_resource_block", "carrier_resource_blocks", "mapping_type", "first_symbol", "symbols", "dmrs_type", "dmrs_length", "dmrs_type_a_position", "dmrs_additional_position", "dmrs_cdm_groups_without_data", "dmrs_scrambling_id", "n_scid", "fft", "carrier_hz", "phase_compensation", "sensed_rnti")
    SUBCARRIER_SPACING_KHZ_FIELD_NUMBER: _ClassVar[int]
    RESOURCE_BLOCKS_FIELD_NUMBER: _ClassVar[int]
    CELL_ID_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    SLOT_STEP_FIELD_NUMBER: _ClassVar[int]
    FIRST_RESOURCE_BLOCK_FIELD_NUMBER: _ClassVar[int]
    CARRIER_RESOURCE_BLOCKS_FIELD_NUMBER: _ClassVar[int]
    MAPPING_TYPE_FIELD_NUMBER: _ClassVar[int]
    FIRST_SYMBOL_FIELD_NUMBER: _ClassVar[int]
    SYMBOLS_FIELD_NUMBER: _ClassVar[int]
    DMRS_TYPE_FIELD_NUMBER: _ClassVar[int]
    DMRS_LENGTH_FIELD_NUMBER: _ClassVar[int]
    DMRS_TYPE_A_POSITION_FIELD_NUMBER: _ClassVar[int]
    DMRS_ADDITIONAL_POSITION_FIELD_NUMBER: _ClassVar[int]
    DMRS_CDM_GROUPS_WITHOUT_DATA_FIELD_NUMBER: _ClassVar[int]
    DMRS_SCRAMBLING_ID_FIELD_NUMBER: _ClassVar[int]
    N_SCID_FIELD_NUMBER: _ClassVar[int]
    FFT_FIELD_NUMBER: _ClassVar[int]
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    PHASE_COMPENSATION_FIELD_NUMBER: _ClassVar[int]
    SENSED_RNTI_FIELD_NUMBER: _ClassVar[int]
    subcarrier_spacing_khz: int
    resource_blocks: int
    cell_id: int
    users: _containers.RepeatedCompositeFieldContainer[NrUser]
    first_slot: int
    slot_step: int
    first_resource_block: int
    carrier_resource_blocks: int
    mapping_type: str
    first_symbol: int
    symbols: int
    dmrs_type: int
    dmrs_length: int
    dmrs_type_a_position: int
    dmrs_additional_position: int
    dmrs_cdm_groups_without_data: int
    dmrs_scrambling_id: int
    n_scid: int
    fft: int
    carrier_hz: float
    phase_compensation: bool
    sensed_rnti: int
    def __init__(self, subcarrier_spacing_khz: _Optional[int] = ..., resource_blocks: _Optional[int] = ..., cell_id: _Optional[int] = ..., users: _Optional[_Iterable[_Union[NrUser, _Mapping]]] = ..., first_slot: _Optional[int] = ..., slot_step: _Optional[int] = ..., first_resource_block: _Optional[int] = ..., carrier_resource_blocks: _Optional[int] = ..., mapping_type: _Optional[str] = ..., first_symbol: _Optional[int] = ..., symbols: _Optional[int] = ..., dmrs_type: _Optional[int] = ..., dmrs_length: _Optional[int] = ..., dmrs_type_a_position: _Optional[int] = ..., dmrs_additional_position: _Optional[int] = ..., dmrs_cdm_groups_without_data: _Optional[int] = ..., dmrs_scrambling_id: _Optional[int] = ..., n_scid: _Optional[int] = ..., fft: _Optional[int] = ..., carrier_hz: _Optional[float] = ..., phase_compensation: bool = ..., sensed_rnti: _Optional[int] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("stations", "modulation", "pilots", "frequencies", "user", "grid", "ofdm", "skip_tones", "learns_background", "user_moves", "frame_interval", "frame_times", "streaming", "wifi", "nr")
    STATIONS_FIELD_NUMBER: _ClassVar[int]
    MODULATION_FIELD_NUMBER: _ClassVar[int]
    PILOTS_FIELD_NUMBER: _ClassVar[int]
    FREQUENCIES_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    GRID_FIELD_NUMBER: _ClassVar[int]
    OFDM_FIELD_NUMBER: _ClassVar[int]
    SKIP_TONES_FIELD_NUMBER: _ClassVar[int]
    LEARNS_BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    USER_MOVES_FIELD_NUMBER: _ClassVar[int]
    FRAME_INTERVAL_FIELD_NUMBER: _ClassVar[int]
    FRAME_TIMES_FIELD_NUMBER: _ClassVar[int]
    STREAMING_FIELD_NUMBER: _ClassVar[int]
    WIFI_FIELD_NUMBER: _ClassVar[int]
    NR_FIELD_NUMBER: _ClassVar[int]
    stations: _containers.RepeatedCompositeFieldContainer[Station]
    modulation: str
    pilots: _array_pb2.Array
    frequencies: _array_pb2.Array
    user: _array_pb2.Array
    grid: Grid
    ofdm: Ofdm
    skip_tones: _containers.RepeatedScalarFieldContainer[int]
    learns_background: bool
    user_moves: bool
    frame_interval: float
    frame_times: _array_pb2.Array
    streaming: Streaming
    wifi: Wifi
    nr: Nr
    def __init__(self, stations: _Optional[_Iterable[_Union[Station, _Mapping]]] = ..., modulation: _Optional[str] = ..., pilots: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., frequencies: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., user: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., grid: _Optional[_Union[Grid, _Mapping]] = ..., ofdm: _Optional[_Union[Ofdm, _Mapping]] = ..., skip_tones: _Optional[_Iterable[int]] = ..., learns_background: bool = ..., user_moves: bool = ..., frame_interval: _Optional[float] = ..., frame_times: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., streaming: _Optional[_Union[Streaming, _Mapping]] = ..., wifi: _Optional[_Union[Wifi, _Mapping]] = ..., nr: _Optional[_Union[Nr, _Mapping]] = ...) -> None: ...

class Settings(_message.Message):
    __slots__ = ("method", "rounds", "tolerance", "projection", "prior", "bits", "average", "noise_power", "scale", "ridge", "rho_f", "rho_x", "detector", "keep_channels", "soft_bits")
    METHOD_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_FIELD_NUMBER: _ClassVar[int]
    PRIOR_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    AVERAGE_FIELD_NUMBER: _ClassVar[int]
    NOISE_POWER_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    RIDGE_FIELD_NUMBER: _ClassVar[int]
    RHO_F_FIELD_NUMBER: _ClassVar[int]
    RHO_X_FIELD_NUMBER: _ClassVar[int]
    DETECTOR_FIELD_NUMBER: _ClassVar[int]
    KEEP_CHANNELS_FIELD_NUMBER: _ClassVar[int]
    SOFT_BITS_FIELD_NUMBER: _ClassVar[int]
    method: str
    rounds: int
    tolerance: float
    projection: str
    prior: str
    bits: int
    average: int
    noise_power: float
    scale: float
    ridge: float
    rho_f: float
    rho_x: float
    detector: str
    keep_channels: bool
    soft_bits: bool
    def __init__(self, method: _Optional[str] = ..., rounds: _Optional[int] = ..., tolerance: _Optional[float] = ..., projection: _Optional[str] = ..., prior: _Optional[str] = ..., bits: _Optional[int] = ..., average: _Optional[int] = ..., noise_power: _Optional[float] = ..., scale: _Optional[float] = ..., ridge: _Optional[float] = ..., rho_f: _Optional[float] = ..., rho_x: _Optional[float] = ..., detector: _Optional[str] = ..., keep_channels: bool = ..., soft_bits: bool = ...) -> None: ...

class Basis(_message.Message):
    __slots__ = ("frequencies", "reduction", "mixing", "factor", "unit")
    FREQUENCIES_FIELD_NUMBER: _ClassVar[int]
    REDUCTION_FIELD_NUMBER: _ClassVar[int]
    MIXING_FIELD_NUMBER: _ClassVar[int]
    FACTOR_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    frequencies: _array_pb2.Array
    reduction: _array_pb2.Array
    mixing: _array_pb2.Array
    factor: _array_pb2.Array
    unit: float
    def __init__(self, frequencies: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., reduction: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., mixing: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., factor: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., unit: _Optional[float] = ...) -> None: ...

class Place(_message.Message):
    __slots__ = ("name", "neighbours", "parent", "children")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOURS_FIELD_NUMBER: _ClassVar[int]
    PARENT_FIELD_NUMBER: _ClassVar[int]
    CHILDREN_FIELD_NUMBER: _ClassVar[int]
    name: str
    neighbours: _containers.RepeatedScalarFieldContainer[str]
    parent: str
    children: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., neighbours: _Optional[_Iterable[str]] = ..., parent: _Optional[str] = ..., children: _Optional[_Iterable[str]] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("place", "model", "settings", "stations", "basis")
    PLACE_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    STATIONS_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    place: Place
    model: Model
    settings: Settings
    stations: int
    basis: Basis
    def __init__(self, place: _Optional[_Union[Place, _Mapping]] = ..., model: _Optional[_Union[Model, _Mapping]] = ..., settings: _Optional[_Union[Settings, _Mapping]] = ..., stations: _Optional[int] = ..., basis: _Optional[_Union[Basis, _Mapping]] = ...) -> None: ...
