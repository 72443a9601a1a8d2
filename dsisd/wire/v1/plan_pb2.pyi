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
    __slots__ = ("name", "antennas", "conjugate", "sample_rate", "conjugate_background", "quarter_turns", "position")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    CONJUGATE_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_FIELD_NUMBER: _ClassVar[int]
    CONJUGATE_BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    QUARTER_TURNS_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    name: str
    antennas: _array_pb2.Array
    conjugate: bool
    sample_rate: float
    conjugate_background: bool
    quarter_turns: bool
    position: _array_pb2.Array
    def __init__(self, name: _Optional[str] = ..., antennas: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., conjugate: bool = ..., sample_rate: _Optional[float] = ..., conjugate_background: bool = ..., quarter_turns: bool = ..., position: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Waveform(_message.Message):
    __slots__ = ("name", "table")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TABLE_FIELD_NUMBER: _ClassVar[int]
    name: str
    table: str
    def __init__(self, name: _Optional[str] = ..., table: _Optional[str] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("stations", "modulation", "pilots", "frequencies", "user", "grid", "waveform", "skip_tones", "learns_background", "user_moves", "frame_interval", "frame_times", "carrier_hz")
    STATIONS_FIELD_NUMBER: _ClassVar[int]
    MODULATION_FIELD_NUMBER: _ClassVar[int]
    PILOTS_FIELD_NUMBER: _ClassVar[int]
    FREQUENCIES_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    GRID_FIELD_NUMBER: _ClassVar[int]
    WAVEFORM_FIELD_NUMBER: _ClassVar[int]
    SKIP_TONES_FIELD_NUMBER: _ClassVar[int]
    LEARNS_BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    USER_MOVES_FIELD_NUMBER: _ClassVar[int]
    FRAME_INTERVAL_FIELD_NUMBER: _ClassVar[int]
    FRAME_TIMES_FIELD_NUMBER: _ClassVar[int]
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    stations: _containers.RepeatedCompositeFieldContainer[Station]
    modulation: str
    pilots: _array_pb2.Array
    frequencies: _array_pb2.Array
    user: _array_pb2.Array
    grid: Grid
    waveform: Waveform
    skip_tones: _containers.RepeatedScalarFieldContainer[int]
    learns_background: bool
    user_moves: bool
    frame_interval: float
    frame_times: _array_pb2.Array
    carrier_hz: float
    def __init__(self, stations: _Optional[_Iterable[_Union[Station, _Mapping]]] = ..., modulation: _Optional[str] = ..., pilots: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., frequencies: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., user: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., grid: _Optional[_Union[Grid, _Mapping]] = ..., waveform: _Optional[_Union[Waveform, _Mapping]] = ..., skip_tones: _Optional[_Iterable[int]] = ..., learns_background: bool = ..., user_moves: bool = ..., frame_interval: _Optional[float] = ..., frame_times: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., carrier_hz: _Optional[float] = ...) -> None: ...

class Settings(_message.Message):
    __slots__ = ("method", "rounds", "tolerance", "projection", "prior", "bits", "average", "noise_power", "scale", "ridge", "rho_f", "rho_x", "detector", "keep_channels", "soft_bits", "stale", "trace", "loss", "slow", "seed")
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
    STALE_FIELD_NUMBER: _ClassVar[int]
    TRACE_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    SLOW_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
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
    stale: int
    trace: bool
    loss: float
    slow: _containers.RepeatedScalarFieldContainer[float]
    seed: int
    def __init__(self, method: _Optional[str] = ..., rounds: _Optional[int] = ..., tolerance: _Optional[float] = ..., projection: _Optional[str] = ..., prior: _Optional[str] = ..., bits: _Optional[int] = ..., average: _Optional[int] = ..., noise_power: _Optional[float] = ..., scale: _Optional[float] = ..., ridge: _Optional[float] = ..., rho_f: _Optional[float] = ..., rho_x: _Optional[float] = ..., detector: _Optional[str] = ..., keep_channels: bool = ..., soft_bits: bool = ..., stale: _Optional[int] = ..., trace: bool = ..., loss: _Optional[float] = ..., slow: _Optional[_Iterable[float]] = ..., seed: _Optional[int] = ...) -> None: ...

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

class Neighbour(_message.Message):
    __slots__ = ("name", "degree")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DEGREE_FIELD_NUMBER: _ClassVar[int]
    name: str
    degree: int
    def __init__(self, name: _Optional[str] = ..., degree: _Optional[int] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("place", "model", "settings", "stations", "basis", "mean_degree", "reachable")
    PLACE_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    STATIONS_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    MEAN_DEGREE_FIELD_NUMBER: _ClassVar[int]
    REACHABLE_FIELD_NUMBER: _ClassVar[int]
    place: Place
    model: Model
    settings: Settings
    stations: int
    basis: Basis
    mean_degree: float
    reachable: _containers.RepeatedCompositeFieldContainer[Neighbour]
    def __init__(self, place: _Optional[_Union[Place, _Mapping]] = ..., model: _Optional[_Union[Model, _Mapping]] = ..., settings: _Optional[_Union[Settings, _Mapping]] = ..., stations: _Optional[int] = ..., basis: _Optional[_Union[Basis, _Mapping]] = ..., mean_degree: _Optional[float] = ..., reachable: _Optional[_Iterable[_Union[Neighbour, _Mapping]]] = ...) -> None: ...
