from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Piece(_message.Message):
    __slots__ = ("data", "last", "received", "urgent")
    DATA_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    URGENT_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    last: bool
    received: int
    urgent: bool
    def __init__(self, data: _Optional[bytes] = ..., last: bool = ..., received: _Optional[int] = ..., urgent: bool = ...) -> None: ...
