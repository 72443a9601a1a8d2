from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class UplinkGrant(_message.Message):
    __slots__ = ("frame", "slot", "rnti", "first_resource_block", "resource_blocks", "first_symbol", "symbols", "mcs", "dmrs_ports", "harq_id", "new_data", "rv", "mcs_table", "mapping_type", "scrambling_id")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    RNTI_FIELD_NUMBER: _ClassVar[int]
    FIRST_RESOURCE_BLOCK_FIELD_NUMBER: _ClassVar[int]
    RESOURCE_BLOCKS_FIELD_NUMBER: _ClassVar[int]
    FIRST_SYMBOL_FIELD_NUMBER: _ClassVar[int]
    SYMBOLS_FIELD_NUMBER: _ClassVar[int]
    MCS_FIELD_NUMBER: _ClassVar[int]
    DMRS_PORTS_FIELD_NUMBER: _ClassVar[int]
    HARQ_ID_FIELD_NUMBER: _ClassVar[int]
    NEW_DATA_FIELD_NUMBER: _ClassVar[int]
    RV_FIELD_NUMBER: _ClassVar[int]
    MCS_TABLE_FIELD_NUMBER: _ClassVar[int]
    MAPPING_TYPE_FIELD_NUMBER: _ClassVar[int]
    SCRAMBLING_ID_FIELD_NUMBER: _ClassVar[int]
    frame: int
    slot: int
    rnti: int
    first_resource_block: int
    resource_blocks: int
    first_symbol: int
    symbols: int
    mcs: int
    dmrs_ports: _containers.RepeatedScalarFieldContainer[int]
    harq_id: int
    new_data: bool
    rv: int
    mcs_table: int
    mapping_type: str
    scrambling_id: int
    def __init__(self, frame: _Optional[int] = ..., slot: _Optional[int] = ..., rnti: _Optional[int] = ..., first_resource_block: _Optional[int] = ..., resource_blocks: _Optional[int] = ..., first_symbol: _Optional[int] = ..., symbols: _Optional[int] = ..., mcs: _Optional[int] = ..., dmrs_ports: _Optional[_Iterable[int]] = ..., harq_id: _Optional[int] = ..., new_data: bool = ..., rv: _Optional[int] = ..., mcs_table: _Optional[int] = ..., mapping_type: _Optional[str] = ..., scrambling_id: _Optional[int] = ...) -> None: ...

class PushGrantsRequest(_message.Message):
    __slots__ = ("grants", "last")
    GRANTS_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    grants: _containers.RepeatedCompositeFieldContainer[UplinkGrant]
    last: bool
    def __init__(self, grants: _Optional[_Iterable[_Union[UplinkGrant, _Mapping]]] = ..., last: bool = ...) -> None: ...

class PushGrantsResponse(_message.Message):
    __slots__ = ("refused",)
    class RefusedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: str
        def __init__(self, key: _Optional[int] = ..., value: _Optional[str] = ...) -> None: ...
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    refused: _containers.ScalarMap[int, str]
    def __init__(self, refused: _Optional[_Mapping[int, str]] = ...) -> None: ...
