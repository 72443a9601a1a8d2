from dsisd.wire.v1 import array_pb2 as _array_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Extent(_message.Message):
    __slots__ = ("first", "end", "settled", "ended", "epoch", "began", "sample_bytes", "held", "shed")
    FIRST_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    SETTLED_FIELD_NUMBER: _ClassVar[int]
    ENDED_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    BEGAN_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_BYTES_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    SHED_FIELD_NUMBER: _ClassVar[int]
    first: int
    end: int
    settled: bool
    ended: bool
    epoch: int
    began: float
    sample_bytes: float
    held: int
    shed: int
    def __init__(self, first: _Optional[int] = ..., end: _Optional[int] = ..., settled: bool = ..., ended: bool = ..., epoch: _Optional[int] = ..., began: _Optional[float] = ..., sample_bytes: _Optional[float] = ..., held: _Optional[int] = ..., shed: _Optional[int] = ...) -> None: ...

class BurstRequest(_message.Message):
    __slots__ = ("station", "after", "keep", "epoch", "starts", "known")
    STATION_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    KEEP_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    STARTS_FIELD_NUMBER: _ClassVar[int]
    KNOWN_FIELD_NUMBER: _ClassVar[int]
    station: str
    after: int
    keep: int
    epoch: int
    starts: _array_pb2.Array
    known: _array_pb2.Array
    def __init__(self, station: _Optional[str] = ..., after: _Optional[int] = ..., keep: _Optional[int] = ..., epoch: _Optional[int] = ..., starts: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., known: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Detections(_message.Message):
    __slots__ = ("starts", "sketches", "sign_errors", "until", "caught_up", "extent", "bad_samples", "clipped")
    STARTS_FIELD_NUMBER: _ClassVar[int]
    SKETCHES_FIELD_NUMBER: _ClassVar[int]
    SIGN_ERRORS_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    CAUGHT_UP_FIELD_NUMBER: _ClassVar[int]
    EXTENT_FIELD_NUMBER: _ClassVar[int]
    BAD_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    CLIPPED_FIELD_NUMBER: _ClassVar[int]
    starts: _array_pb2.Array
    sketches: _array_pb2.Array
    sign_errors: _array_pb2.Array
    until: int
    caught_up: bool
    extent: Extent
    bad_samples: int
    clipped: int
    def __init__(self, starts: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sketches: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sign_errors: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., until: _Optional[int] = ..., caught_up: bool = ..., extent: _Optional[_Union[Extent, _Mapping]] = ..., bad_samples: _Optional[int] = ..., clipped: _Optional[int] = ...) -> None: ...

class Reception(_message.Message):
    __slots__ = ("extent", "rate", "figures", "settled")
    EXTENT_FIELD_NUMBER: _ClassVar[int]
    RATE_FIELD_NUMBER: _ClassVar[int]
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    SETTLED_FIELD_NUMBER: _ClassVar[int]
    extent: Extent
    rate: float
    figures: str
    settled: int
    def __init__(self, extent: _Optional[_Union[Extent, _Mapping]] = ..., rate: _Optional[float] = ..., figures: _Optional[str] = ..., settled: _Optional[int] = ...) -> None: ...

class Timeline(_message.Message):
    __slots__ = ("times", "stations", "clock_groups", "first_frame", "state", "began", "carrier_hz")
    TIMES_FIELD_NUMBER: _ClassVar[int]
    STATIONS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_GROUPS_FIELD_NUMBER: _ClassVar[int]
    FIRST_FRAME_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    BEGAN_FIELD_NUMBER: _ClassVar[int]
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    times: _array_pb2.Array
    stations: _containers.RepeatedScalarFieldContainer[str]
    clock_groups: _containers.RepeatedScalarFieldContainer[int]
    first_frame: int
    state: str
    began: float
    carrier_hz: float
    def __init__(self, times: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., stations: _Optional[_Iterable[str]] = ..., clock_groups: _Optional[_Iterable[int]] = ..., first_frame: _Optional[int] = ..., state: _Optional[str] = ..., began: _Optional[float] = ..., carrier_hz: _Optional[float] = ...) -> None: ...
