from dsisd.wire.v1 import array_pb2 as _array_pb2
from dsisd.wire.v1 import piece_pb2 as _piece_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_ACCEPTED: _ClassVar[Outcome]
    OUTCOME_LATE: _ClassVar[Outcome]
    OUTCOME_REPEATED: _ClassVar[Outcome]
    OUTCOME_DROPPED: _ClassVar[Outcome]
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_ACCEPTED: Outcome
OUTCOME_LATE: Outcome
OUTCOME_REPEATED: Outcome
OUTCOME_DROPPED: Outcome

class PushFramesRequest(_message.Message):
    __slots__ = ("number", "samples", "channels", "station", "time_s", "place", "whole", "count", "times_s", "piece")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    STATION_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    WHOLE_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    TIMES_S_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    number: int
    samples: _array_pb2.Array
    channels: _array_pb2.Array
    station: str
    time_s: float
    place: int
    whole: bool
    count: int
    times_s: _containers.RepeatedScalarFieldContainer[float]
    piece: _piece_pb2.Piece
    def __init__(self, number: _Optional[int] = ..., samples: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., channels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., station: _Optional[str] = ..., time_s: _Optional[float] = ..., place: _Optional[int] = ..., whole: bool = ..., count: _Optional[int] = ..., times_s: _Optional[_Iterable[float]] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...

class PushFramesResponse(_message.Message):
    __slots__ = ("number", "outcome", "next_number", "outcomes", "most_frames", "piece")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    NEXT_NUMBER_FIELD_NUMBER: _ClassVar[int]
    OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    MOST_FRAMES_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    number: int
    outcome: Outcome
    next_number: int
    outcomes: _containers.RepeatedScalarFieldContainer[Outcome]
    most_frames: int
    piece: _piece_pb2.Piece
    def __init__(self, number: _Optional[int] = ..., outcome: _Optional[_Union[Outcome, str]] = ..., next_number: _Optional[int] = ..., outcomes: _Optional[_Iterable[_Union[Outcome, str]]] = ..., most_frames: _Optional[int] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...
