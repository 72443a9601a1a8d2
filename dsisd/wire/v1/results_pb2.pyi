from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SubscribeRequest(_message.Message):
    __slots__ = ("packets", "targets", "tracks")
    PACKETS_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    TRACKS_FIELD_NUMBER: _ClassVar[int]
    packets: bool
    targets: bool
    tracks: bool
    def __init__(self, packets: bool = ..., targets: bool = ..., tracks: bool = ...) -> None: ...

class Packet(_message.Message):
    __slots__ = ("time_s", "sender", "data", "rate_mbit_s", "mcs", "snr_db", "frame", "rnti", "harq_id", "system_frame", "slot", "framing")
    class SnrDbEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    RATE_MBIT_S_FIELD_NUMBER: _ClassVar[int]
    MCS_FIELD_NUMBER: _ClassVar[int]
    SNR_DB_FIELD_NUMBER: _ClassVar[int]
    FRAME_FIELD_NUMBER: _ClassVar[int]
    RNTI_FIELD_NUMBER: _ClassVar[int]
    HARQ_ID_FIELD_NUMBER: _ClassVar[int]
    SYSTEM_FRAME_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    FRAMING_FIELD_NUMBER: _ClassVar[int]
    time_s: float
    sender: str
    data: bytes
    rate_mbit_s: float
    mcs: int
    snr_db: _containers.ScalarMap[str, float]
    frame: int
    rnti: int
    harq_id: int
    system_frame: int
    slot: int
    framing: bytes
    def __init__(self, time_s: _Optional[float] = ..., sender: _Optional[str] = ..., data: _Optional[bytes] = ..., rate_mbit_s: _Optional[float] = ..., mcs: _Optional[int] = ..., snr_db: _Optional[_Mapping[str, float]] = ..., frame: _Optional[int] = ..., rnti: _Optional[int] = ..., harq_id: _Optional[int] = ..., system_frame: _Optional[int] = ..., slot: _Optional[int] = ..., framing: _Optional[bytes] = ...) -> None: ...

class Target(_message.Message):
    __slots__ = ("frame", "time_s", "x_m", "y_m", "z_m", "strength")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    X_M_FIELD_NUMBER: _ClassVar[int]
    Y_M_FIELD_NUMBER: _ClassVar[int]
    Z_M_FIELD_NUMBER: _ClassVar[int]
    STRENGTH_FIELD_NUMBER: _ClassVar[int]
    frame: int
    time_s: float
    x_m: float
    y_m: float
    z_m: float
    strength: float
    def __init__(self, frame: _Optional[int] = ..., time_s: _Optional[float] = ..., x_m: _Optional[float] = ..., y_m: _Optional[float] = ..., z_m: _Optional[float] = ..., strength: _Optional[float] = ...) -> None: ...

class Track(_message.Message):
    __slots__ = ("frame", "time_s", "id", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    X_M_FIELD_NUMBER: _ClassVar[int]
    Y_M_FIELD_NUMBER: _ClassVar[int]
    Z_M_FIELD_NUMBER: _ClassVar[int]
    VX_M_S_FIELD_NUMBER: _ClassVar[int]
    VY_M_S_FIELD_NUMBER: _ClassVar[int]
    VZ_M_S_FIELD_NUMBER: _ClassVar[int]
    frame: int
    time_s: float
    id: int
    x_m: float
    y_m: float
    z_m: float
    vx_m_s: float
    vy_m_s: float
    vz_m_s: float
    def __init__(self, frame: _Optional[int] = ..., time_s: _Optional[float] = ..., id: _Optional[int] = ..., x_m: _Optional[float] = ..., y_m: _Optional[float] = ..., z_m: _Optional[float] = ..., vx_m_s: _Optional[float] = ..., vy_m_s: _Optional[float] = ..., vz_m_s: _Optional[float] = ...) -> None: ...

class SubscribeResponse(_message.Message):
    __slots__ = ("packets", "targets", "tracks", "missed")
    PACKETS_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    TRACKS_FIELD_NUMBER: _ClassVar[int]
    MISSED_FIELD_NUMBER: _ClassVar[int]
    packets: _containers.RepeatedCompositeFieldContainer[Packet]
    targets: _containers.RepeatedCompositeFieldContainer[Target]
    tracks: _containers.RepeatedCompositeFieldContainer[Track]
    missed: int
    def __init__(self, packets: _Optional[_Iterable[_Union[Packet, _Mapping]]] = ..., targets: _Optional[_Iterable[_Union[Target, _Mapping]]] = ..., tracks: _Optional[_Iterable[_Union[Track, _Mapping]]] = ..., missed: _Optional[int] = ...) -> None: ...
