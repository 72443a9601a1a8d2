from dsisd.wire.v1 import array_pb2 as _array_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Tuning(_message.Message):
    __slots__ = ("rate", "band", "recorded_rate", "carrier_hz")
    RATE_FIELD_NUMBER: _ClassVar[int]
    BAND_FIELD_NUMBER: _ClassVar[int]
    RECORDED_RATE_FIELD_NUMBER: _ClassVar[int]
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    rate: float
    band: float
    recorded_rate: float
    carrier_hz: float
    def __init__(self, rate: _Optional[float] = ..., band: _Optional[float] = ..., recorded_rate: _Optional[float] = ..., carrier_hz: _Optional[float] = ...) -> None: ...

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
    __slots__ = ("station", "after", "keep", "epoch", "places", "known")
    STATION_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    KEEP_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    PLACES_FIELD_NUMBER: _ClassVar[int]
    KNOWN_FIELD_NUMBER: _ClassVar[int]
    station: str
    after: int
    keep: int
    epoch: int
    places: _array_pb2.Array
    known: _array_pb2.Array
    def __init__(self, station: _Optional[str] = ..., after: _Optional[int] = ..., keep: _Optional[int] = ..., epoch: _Optional[int] = ..., places: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., known: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Detections(_message.Message):
    __slots__ = ("places", "sketches", "doubts", "until", "caught_up", "extent", "bad_samples")
    PLACES_FIELD_NUMBER: _ClassVar[int]
    SKETCHES_FIELD_NUMBER: _ClassVar[int]
    DOUBTS_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    CAUGHT_UP_FIELD_NUMBER: _ClassVar[int]
    EXTENT_FIELD_NUMBER: _ClassVar[int]
    BAD_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    places: _array_pb2.Array
    sketches: _array_pb2.Array
    doubts: _array_pb2.Array
    until: int
    caught_up: bool
    extent: Extent
    bad_samples: int
    def __init__(self, places: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sketches: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., doubts: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., until: _Optional[int] = ..., caught_up: bool = ..., extent: _Optional[_Union[Extent, _Mapping]] = ..., bad_samples: _Optional[int] = ...) -> None: ...

class Packets(_message.Message):
    __slots__ = ("bursts", "forms", "bodies", "heard", "levels", "others")
    BURSTS_FIELD_NUMBER: _ClassVar[int]
    FORMS_FIELD_NUMBER: _ClassVar[int]
    BODIES_FIELD_NUMBER: _ClassVar[int]
    HEARD_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    OTHERS_FIELD_NUMBER: _ClassVar[int]
    bursts: _array_pb2.Array
    forms: _array_pb2.Array
    bodies: _array_pb2.Array
    heard: _array_pb2.Array
    levels: _array_pb2.Array
    others: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, bursts: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., forms: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., bodies: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., heard: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., levels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., others: _Optional[_Iterable[str]] = ...) -> None: ...
