from dsisd.wire.v1 import array_pb2 as _array_pb2
from dsisd.wire.v1 import link_pb2 as _link_pb2
from dsisd.wire.v1 import stream_pb2 as _stream_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Decoding(_message.Message):
    __slots__ = ("labels", "soft", "llr", "distortion")
    LABELS_FIELD_NUMBER: _ClassVar[int]
    SOFT_FIELD_NUMBER: _ClassVar[int]
    LLR_FIELD_NUMBER: _ClassVar[int]
    DISTORTION_FIELD_NUMBER: _ClassVar[int]
    labels: _array_pb2.Array
    soft: _array_pb2.Array
    llr: _array_pb2.Array
    distortion: _array_pb2.Array
    def __init__(self, labels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., soft: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., llr: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., distortion: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class SparseImage(_message.Message):
    __slots__ = ("cells", "reflectivity", "strength", "targets", "covariances", "ambiguous", "unlisted", "explained")
    CELLS_FIELD_NUMBER: _ClassVar[int]
    REFLECTIVITY_FIELD_NUMBER: _ClassVar[int]
    STRENGTH_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    COVARIANCES_FIELD_NUMBER: _ClassVar[int]
    AMBIGUOUS_FIELD_NUMBER: _ClassVar[int]
    UNLISTED_FIELD_NUMBER: _ClassVar[int]
    EXPLAINED_FIELD_NUMBER: _ClassVar[int]
    cells: _array_pb2.Array
    reflectivity: _array_pb2.Array
    strength: _array_pb2.Array
    targets: _array_pb2.Array
    covariances: _array_pb2.Array
    ambiguous: _array_pb2.Array
    unlisted: _array_pb2.Array
    explained: _array_pb2.Array
    def __init__(self, cells: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., reflectivity: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., strength: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., targets: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., covariances: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., ambiguous: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., unlisted: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., explained: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Imaging(_message.Message):
    __slots__ = ("coefficients", "ridge", "levels", "penalty", "explained", "standard_error", "empty", "gain", "delay", "sparse")
    COEFFICIENTS_FIELD_NUMBER: _ClassVar[int]
    RIDGE_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    PENALTY_FIELD_NUMBER: _ClassVar[int]
    EXPLAINED_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    EMPTY_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    DELAY_FIELD_NUMBER: _ClassVar[int]
    SPARSE_FIELD_NUMBER: _ClassVar[int]
    coefficients: _array_pb2.Array
    ridge: _array_pb2.Array
    levels: _array_pb2.Array
    penalty: _array_pb2.Array
    explained: _array_pb2.Array
    standard_error: _array_pb2.Array
    empty: _array_pb2.Array
    gain: _array_pb2.Array
    delay: _array_pb2.Array
    sparse: SparseImage
    def __init__(self, coefficients: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., ridge: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., levels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., penalty: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., explained: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., standard_error: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., empty: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., gain: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., delay: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sparse: _Optional[_Union[SparseImage, _Mapping]] = ...) -> None: ...

class Reliability(_message.Message):
    __slots__ = ("expected", "misfit", "left_out")
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    MISFIT_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    expected: _array_pb2.Array
    misfit: _array_pb2.Array
    left_out: _array_pb2.Array
    def __init__(self, expected: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., misfit: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., left_out: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Decoded(_message.Message):
    __slots__ = ("rows", "arrays", "passed", "levels", "findings", "failures", "state")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    ROWS_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    PASSED_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    rows: _array_pb2.Array
    arrays: _containers.MessageMap[str, _array_pb2.Array]
    passed: _array_pb2.Array
    levels: _array_pb2.Array
    findings: _containers.RepeatedCompositeFieldContainer[_link_pb2.Finding]
    failures: _containers.RepeatedScalarFieldContainer[str]
    state: str
    def __init__(self, rows: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., arrays: _Optional[_Mapping[str, _array_pb2.Array]] = ..., passed: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., levels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., findings: _Optional[_Iterable[_Union[_link_pb2.Finding, _Mapping]]] = ..., failures: _Optional[_Iterable[str]] = ..., state: _Optional[str] = ...) -> None: ...

class CarriedState(_message.Message):
    __slots__ = ("station", "node", "arrays")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    STATION_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    station: str
    node: str
    arrays: _containers.MessageMap[str, _array_pb2.Array]
    def __init__(self, station: _Optional[str] = ..., node: _Optional[str] = ..., arrays: _Optional[_Mapping[str, _array_pb2.Array]] = ...) -> None: ...

class Solution(_message.Message):
    __slots__ = ("rms", "noise", "decoding", "imaging", "channels", "reliability", "causes", "detections", "decoded", "has_misfit", "iterations", "maps", "states", "decoder_states", "reception")
    RMS_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    DECODING_FIELD_NUMBER: _ClassVar[int]
    IMAGING_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    RELIABILITY_FIELD_NUMBER: _ClassVar[int]
    CAUSES_FIELD_NUMBER: _ClassVar[int]
    DETECTIONS_FIELD_NUMBER: _ClassVar[int]
    DECODED_FIELD_NUMBER: _ClassVar[int]
    HAS_MISFIT_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    MAPS_FIELD_NUMBER: _ClassVar[int]
    STATES_FIELD_NUMBER: _ClassVar[int]
    DECODER_STATES_FIELD_NUMBER: _ClassVar[int]
    RECEPTION_FIELD_NUMBER: _ClassVar[int]
    rms: _array_pb2.Array
    noise: _array_pb2.Array
    decoding: Decoding
    imaging: Imaging
    channels: _containers.RepeatedCompositeFieldContainer[_link_pb2.StationChannel]
    reliability: Reliability
    causes: _containers.RepeatedCompositeFieldContainer[_link_pb2.Finding]
    detections: _stream_pb2.Detections
    decoded: Decoded
    has_misfit: bool
    iterations: Iterations
    maps: _containers.RepeatedCompositeFieldContainer[_link_pb2.StationMaps]
    states: _containers.RepeatedCompositeFieldContainer[CarriedState]
    decoder_states: _containers.RepeatedCompositeFieldContainer[CarriedState]
    reception: _stream_pb2.Reception
    def __init__(self, rms: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., noise: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., decoding: _Optional[_Union[Decoding, _Mapping]] = ..., imaging: _Optional[_Union[Imaging, _Mapping]] = ..., channels: _Optional[_Iterable[_Union[_link_pb2.StationChannel, _Mapping]]] = ..., reliability: _Optional[_Union[Reliability, _Mapping]] = ..., causes: _Optional[_Iterable[_Union[_link_pb2.Finding, _Mapping]]] = ..., detections: _Optional[_Union[_stream_pb2.Detections, _Mapping]] = ..., decoded: _Optional[_Union[Decoded, _Mapping]] = ..., has_misfit: bool = ..., iterations: _Optional[_Union[Iterations, _Mapping]] = ..., maps: _Optional[_Iterable[_Union[_link_pb2.StationMaps, _Mapping]]] = ..., states: _Optional[_Iterable[_Union[CarriedState, _Mapping]]] = ..., decoder_states: _Optional[_Iterable[_Union[CarriedState, _Mapping]]] = ..., reception: _Optional[_Union[_stream_pb2.Reception, _Mapping]] = ...) -> None: ...

class Iterations(_message.Message):
    __slots__ = ("decision_rounds", "staleness", "trace")
    class StalenessEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    class TraceEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    DECISION_ROUNDS_FIELD_NUMBER: _ClassVar[int]
    STALENESS_FIELD_NUMBER: _ClassVar[int]
    TRACE_FIELD_NUMBER: _ClassVar[int]
    decision_rounds: _array_pb2.Array
    staleness: _containers.MessageMap[str, _array_pb2.Array]
    trace: _containers.MessageMap[str, _array_pb2.Array]
    def __init__(self, decision_rounds: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., staleness: _Optional[_Mapping[str, _array_pb2.Array]] = ..., trace: _Optional[_Mapping[str, _array_pb2.Array]] = ...) -> None: ...
