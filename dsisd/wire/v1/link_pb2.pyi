from dsisd.wire.v1 import array_pb2 as _array_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Quantised(_message.Message):
    __slots__ = ("codes", "steps", "shape", "bits", "is_complex")
    CODES_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    IS_COMPLEX_FIELD_NUMBER: _ClassVar[int]
    codes: _array_pb2.Array
    steps: _array_pb2.Array
    shape: _containers.RepeatedScalarFieldContainer[int]
    bits: int
    is_complex: bool
    def __init__(self, codes: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., steps: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., shape: _Optional[_Iterable[int]] = ..., bits: _Optional[int] = ..., is_complex: bool = ...) -> None: ...

class Signal(_message.Message):
    __slots__ = ("values", "change")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    CHANGE_FIELD_NUMBER: _ClassVar[int]
    values: _array_pb2.Array
    change: Quantised
    def __init__(self, values: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., change: _Optional[_Union[Quantised, _Mapping]] = ...) -> None: ...

class Cure(_message.Message):
    __slots__ = ("key", "value")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    key: str
    value: str
    def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...

class Finding(_message.Message):
    __slots__ = ("code", "sentence", "frames", "station", "subject", "cures")
    CODE_FIELD_NUMBER: _ClassVar[int]
    SENTENCE_FIELD_NUMBER: _ClassVar[int]
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    STATION_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    CURES_FIELD_NUMBER: _ClassVar[int]
    code: str
    sentence: str
    frames: _containers.RepeatedScalarFieldContainer[int]
    station: str
    subject: str
    cures: _containers.RepeatedCompositeFieldContainer[Cure]
    def __init__(self, code: _Optional[str] = ..., sentence: _Optional[str] = ..., frames: _Optional[_Iterable[int]] = ..., station: _Optional[str] = ..., subject: _Optional[str] = ..., cures: _Optional[_Iterable[_Union[Cure, _Mapping]]] = ...) -> None: ...

class ChannelEstimate(_message.Message):
    __slots__ = ("station", "channel", "levels", "background", "sketch", "findings")
    STATION_FIELD_NUMBER: _ClassVar[int]
    CHANNEL_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    SKETCH_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    station: str
    channel: Signal
    levels: _array_pb2.Array
    background: _array_pb2.Array
    sketch: _array_pb2.Array
    findings: _containers.RepeatedCompositeFieldContainer[Finding]
    def __init__(self, station: _Optional[str] = ..., channel: _Optional[_Union[Signal, _Mapping]] = ..., levels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., background: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sketch: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., findings: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ...) -> None: ...

class ChannelStatistics(_message.Message):
    __slots__ = ("entries",)
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[ChannelEstimate]
    def __init__(self, entries: _Optional[_Iterable[_Union[ChannelEstimate, _Mapping]]] = ...) -> None: ...

class StationChannel(_message.Message):
    __slots__ = ("station", "channel", "left_out")
    STATION_FIELD_NUMBER: _ClassVar[int]
    CHANNEL_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    station: str
    channel: Signal
    left_out: _array_pb2.Array
    def __init__(self, station: _Optional[str] = ..., channel: _Optional[_Union[Signal, _Mapping]] = ..., left_out: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Channels(_message.Message):
    __slots__ = ("entries",)
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[StationChannel]
    def __init__(self, entries: _Optional[_Iterable[_Union[StationChannel, _Mapping]]] = ...) -> None: ...

class MatchedFilter(_message.Message):
    __slots__ = ("matched",)
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    matched: Signal
    def __init__(self, matched: _Optional[_Union[Signal, _Mapping]] = ...) -> None: ...

class Decisions(_message.Message):
    __slots__ = ("bits", "phases")
    BITS_FIELD_NUMBER: _ClassVar[int]
    PHASES_FIELD_NUMBER: _ClassVar[int]
    bits: _array_pb2.Array
    phases: _array_pb2.Array
    def __init__(self, bits: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., phases: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class StationTuning(_message.Message):
    __slots__ = ("station", "gain", "delay", "weight", "slack", "ridge", "rho_f", "rho_x", "scale", "left_out", "edge_rho_x")
    STATION_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    DELAY_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    SLACK_FIELD_NUMBER: _ClassVar[int]
    RIDGE_FIELD_NUMBER: _ClassVar[int]
    RHO_F_FIELD_NUMBER: _ClassVar[int]
    RHO_X_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    EDGE_RHO_X_FIELD_NUMBER: _ClassVar[int]
    station: str
    gain: _array_pb2.Array
    delay: _array_pb2.Array
    weight: _array_pb2.Array
    slack: _array_pb2.Array
    ridge: _array_pb2.Array
    rho_f: _array_pb2.Array
    rho_x: _array_pb2.Array
    scale: _array_pb2.Array
    left_out: _array_pb2.Array
    edge_rho_x: _array_pb2.Array
    def __init__(self, station: _Optional[str] = ..., gain: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., delay: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., weight: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., slack: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., ridge: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., rho_f: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., rho_x: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., scale: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., left_out: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., edge_rho_x: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Tunings(_message.Message):
    __slots__ = ("entries",)
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[StationTuning]
    def __init__(self, entries: _Optional[_Iterable[_Union[StationTuning, _Mapping]]] = ...) -> None: ...

class Iterate(_message.Message):
    __slots__ = ("round", "image", "symbols")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    IMAGE_FIELD_NUMBER: _ClassVar[int]
    SYMBOLS_FIELD_NUMBER: _ClassVar[int]
    round: int
    image: Signal
    symbols: Signal
    def __init__(self, round: _Optional[int] = ..., image: _Optional[_Union[Signal, _Mapping]] = ..., symbols: _Optional[_Union[Signal, _Mapping]] = ...) -> None: ...

class SoftSymbols(_message.Message):
    __slots__ = ("total",)
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    total: _array_pb2.Array
    def __init__(self, total: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Sampling(_message.Message):
    __slots__ = ("times", "frequencies")
    TIMES_FIELD_NUMBER: _ClassVar[int]
    FREQUENCIES_FIELD_NUMBER: _ClassVar[int]
    times: _array_pb2.Array
    frequencies: _array_pb2.Array
    def __init__(self, times: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., frequencies: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class RawSamples(_message.Message):
    __slots__ = ("samples", "channels", "background", "calibration", "sampling")
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    CALIBRATION_FIELD_NUMBER: _ClassVar[int]
    SAMPLING_FIELD_NUMBER: _ClassVar[int]
    samples: _array_pb2.Array
    channels: _array_pb2.Array
    background: _array_pb2.Array
    calibration: _array_pb2.Array
    sampling: Sampling
    def __init__(self, samples: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., channels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., background: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., calibration: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sampling: _Optional[_Union[Sampling, _Mapping]] = ...) -> None: ...

class StationMaps(_message.Message):
    __slots__ = ("station", "arrays", "levels", "measures_noise", "packets", "channel", "findings")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    STATION_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    MEASURES_NOISE_FIELD_NUMBER: _ClassVar[int]
    PACKETS_FIELD_NUMBER: _ClassVar[int]
    CHANNEL_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    station: str
    arrays: _containers.MessageMap[str, _array_pb2.Array]
    levels: _array_pb2.Array
    measures_noise: bool
    packets: int
    channel: _array_pb2.Array
    findings: _containers.RepeatedCompositeFieldContainer[Finding]
    def __init__(self, station: _Optional[str] = ..., arrays: _Optional[_Mapping[str, _array_pb2.Array]] = ..., levels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., measures_noise: bool = ..., packets: _Optional[int] = ..., channel: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., findings: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ...) -> None: ...

class Maps(_message.Message):
    __slots__ = ("entries",)
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[StationMaps]
    def __init__(self, entries: _Optional[_Iterable[_Union[StationMaps, _Mapping]]] = ...) -> None: ...

class Part(_message.Message):
    __slots__ = ("station", "values", "receiver")
    STATION_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    RECEIVER_FIELD_NUMBER: _ClassVar[int]
    station: str
    values: _array_pb2.Array
    receiver: str
    def __init__(self, station: _Optional[str] = ..., values: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., receiver: _Optional[str] = ...) -> None: ...

class Shared(_message.Message):
    __slots__ = ("step", "parts", "round")
    STEP_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    step: str
    parts: _containers.RepeatedCompositeFieldContainer[Part]
    round: int
    def __init__(self, step: _Optional[str] = ..., parts: _Optional[_Iterable[_Union[Part, _Mapping]]] = ..., round: _Optional[int] = ...) -> None: ...

class Statistic(_message.Message):
    __slots__ = ("gram", "matched")
    GRAM_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    gram: Signal
    matched: Signal
    def __init__(self, gram: _Optional[_Union[Signal, _Mapping]] = ..., matched: _Optional[_Union[Signal, _Mapping]] = ...) -> None: ...

class StationStatistics(_message.Message):
    __slots__ = ("station", "rows", "parts", "levels", "findings", "users")
    STATION_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    station: str
    rows: _array_pb2.Array
    parts: _containers.RepeatedCompositeFieldContainer[Statistic]
    levels: _array_pb2.Array
    findings: _containers.RepeatedCompositeFieldContainer[Finding]
    users: _array_pb2.Array
    def __init__(self, station: _Optional[str] = ..., rows: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., parts: _Optional[_Iterable[_Union[Statistic, _Mapping]]] = ..., levels: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., findings: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ..., users: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Statistics(_message.Message):
    __slots__ = ("entries",)
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[StationStatistics]
    def __init__(self, entries: _Optional[_Iterable[_Union[StationStatistics, _Mapping]]] = ...) -> None: ...

class StatisticsRequest(_message.Message):
    __slots__ = ("rows", "arrays")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    ROWS_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    rows: _array_pb2.Array
    arrays: _containers.MessageMap[str, _array_pb2.Array]
    def __init__(self, rows: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., arrays: _Optional[_Mapping[str, _array_pb2.Array]] = ...) -> None: ...

class Payloads(_message.Message):
    __slots__ = ("rows", "arrays")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _array_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...
    ROWS_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    rows: _array_pb2.Array
    arrays: _containers.MessageMap[str, _array_pb2.Array]
    def __init__(self, rows: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., arrays: _Optional[_Mapping[str, _array_pb2.Array]] = ...) -> None: ...

class Envelope(_message.Message):
    __slots__ = ("batch", "step", "channel_statistics", "channels", "matched_filter", "decisions", "tunings", "iterate", "soft_symbols", "raw_samples", "shared", "statistics", "statistics_request", "payloads", "maps")
    BATCH_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    CHANNEL_STATISTICS_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FILTER_FIELD_NUMBER: _ClassVar[int]
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    TUNINGS_FIELD_NUMBER: _ClassVar[int]
    ITERATE_FIELD_NUMBER: _ClassVar[int]
    SOFT_SYMBOLS_FIELD_NUMBER: _ClassVar[int]
    RAW_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    STATISTICS_FIELD_NUMBER: _ClassVar[int]
    STATISTICS_REQUEST_FIELD_NUMBER: _ClassVar[int]
    PAYLOADS_FIELD_NUMBER: _ClassVar[int]
    MAPS_FIELD_NUMBER: _ClassVar[int]
    batch: int
    step: int
    channel_statistics: ChannelStatistics
    channels: Channels
    matched_filter: MatchedFilter
    decisions: Decisions
    tunings: Tunings
    iterate: Iterate
    soft_symbols: SoftSymbols
    raw_samples: RawSamples
    shared: Shared
    statistics: Statistics
    statistics_request: StatisticsRequest
    payloads: Payloads
    maps: Maps
    def __init__(self, batch: _Optional[int] = ..., step: _Optional[int] = ..., channel_statistics: _Optional[_Union[ChannelStatistics, _Mapping]] = ..., channels: _Optional[_Union[Channels, _Mapping]] = ..., matched_filter: _Optional[_Union[MatchedFilter, _Mapping]] = ..., decisions: _Optional[_Union[Decisions, _Mapping]] = ..., tunings: _Optional[_Union[Tunings, _Mapping]] = ..., iterate: _Optional[_Union[Iterate, _Mapping]] = ..., soft_symbols: _Optional[_Union[SoftSymbols, _Mapping]] = ..., raw_samples: _Optional[_Union[RawSamples, _Mapping]] = ..., shared: _Optional[_Union[Shared, _Mapping]] = ..., statistics: _Optional[_Union[Statistics, _Mapping]] = ..., statistics_request: _Optional[_Union[StatisticsRequest, _Mapping]] = ..., payloads: _Optional[_Union[Payloads, _Mapping]] = ..., maps: _Optional[_Union[Maps, _Mapping]] = ...) -> None: ...
