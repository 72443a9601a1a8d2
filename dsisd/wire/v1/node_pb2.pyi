from dsisd.wire.v1 import array_pb2 as _array_pb2
from dsisd.wire.v1 import link_pb2 as _link_pb2
from dsisd.wire.v1 import piece_pb2 as _piece_pb2
from dsisd.wire.v1 import plan_pb2 as _plan_pb2
from dsisd.wire.v1 import solution_pb2 as _solution_pb2
from dsisd.wire.v1 import stream_pb2 as _stream_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Layout(_message.Message):
    __slots__ = ("station", "user_antennas", "antennas", "subcarriers", "skip_tones", "conjugate", "waveform", "sample_rate", "time_samples", "held_subcarriers", "carrier_hz")
    STATION_FIELD_NUMBER: _ClassVar[int]
    USER_ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    SUBCARRIERS_FIELD_NUMBER: _ClassVar[int]
    SKIP_TONES_FIELD_NUMBER: _ClassVar[int]
    CONJUGATE_FIELD_NUMBER: _ClassVar[int]
    WAVEFORM_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_FIELD_NUMBER: _ClassVar[int]
    TIME_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    HELD_SUBCARRIERS_FIELD_NUMBER: _ClassVar[int]
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    station: str
    user_antennas: int
    antennas: int
    subcarriers: int
    skip_tones: _containers.RepeatedScalarFieldContainer[int]
    conjugate: bool
    waveform: _plan_pb2.Waveform
    sample_rate: float
    time_samples: bool
    held_subcarriers: int
    carrier_hz: float
    def __init__(self, station: _Optional[str] = ..., user_antennas: _Optional[int] = ..., antennas: _Optional[int] = ..., subcarriers: _Optional[int] = ..., skip_tones: _Optional[_Iterable[int]] = ..., conjugate: bool = ..., waveform: _Optional[_Union[_plan_pb2.Waveform, _Mapping]] = ..., sample_rate: _Optional[float] = ..., time_samples: bool = ..., held_subcarriers: _Optional[int] = ..., carrier_hz: _Optional[float] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("node", "layout", "live_run", "solved_before", "piece")
    NODE_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    LIVE_RUN_FIELD_NUMBER: _ClassVar[int]
    SOLVED_BEFORE_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    node: str
    layout: Layout
    live_run: str
    solved_before: int
    piece: _piece_pb2.Piece
    def __init__(self, node: _Optional[str] = ..., layout: _Optional[_Union[Layout, _Mapping]] = ..., live_run: _Optional[str] = ..., solved_before: _Optional[int] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...

class Note(_message.Message):
    __slots__ = ("code", "sentence")
    CODE_FIELD_NUMBER: _ClassVar[int]
    SENTENCE_FIELD_NUMBER: _ClassVar[int]
    code: str
    sentence: str
    def __init__(self, code: _Optional[str] = ..., sentence: _Optional[str] = ...) -> None: ...

class Description(_message.Message):
    __slots__ = ("kind", "shape", "live", "bad_frames", "checksum", "shares_samples", "has_background", "has_calibration", "source", "notes", "carrier_hz", "learns_background", "span", "is_log")
    KIND_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    LIVE_FIELD_NUMBER: _ClassVar[int]
    BAD_FRAMES_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    SHARES_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    HAS_BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    HAS_CALIBRATION_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    CARRIER_HZ_FIELD_NUMBER: _ClassVar[int]
    LEARNS_BACKGROUND_FIELD_NUMBER: _ClassVar[int]
    SPAN_FIELD_NUMBER: _ClassVar[int]
    IS_LOG_FIELD_NUMBER: _ClassVar[int]
    kind: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    live: bool
    bad_frames: _containers.RepeatedScalarFieldContainer[int]
    checksum: int
    shares_samples: bool
    has_background: bool
    has_calibration: bool
    source: str
    notes: _containers.RepeatedCompositeFieldContainer[Note]
    carrier_hz: float
    learns_background: bool
    span: _containers.RepeatedScalarFieldContainer[float]
    is_log: bool
    def __init__(self, kind: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., live: bool = ..., bad_frames: _Optional[_Iterable[int]] = ..., checksum: _Optional[int] = ..., shares_samples: bool = ..., has_background: bool = ..., has_calibration: bool = ..., source: _Optional[str] = ..., notes: _Optional[_Iterable[_Union[Note, _Mapping]]] = ..., carrier_hz: _Optional[float] = ..., learns_background: bool = ..., span: _Optional[_Iterable[float]] = ..., is_log: bool = ...) -> None: ...

class Backlog(_message.Message):
    __slots__ = ("numbers", "ages", "late", "repeated", "dropped", "capacity", "times", "waiting")
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    AGES_FIELD_NUMBER: _ClassVar[int]
    LATE_FIELD_NUMBER: _ClassVar[int]
    REPEATED_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    WAITING_FIELD_NUMBER: _ClassVar[int]
    numbers: _array_pb2.Array
    ages: _array_pb2.Array
    late: int
    repeated: int
    dropped: int
    capacity: int
    times: _array_pb2.Array
    waiting: int
    def __init__(self, numbers: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., ages: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., late: _Optional[int] = ..., repeated: _Optional[int] = ..., dropped: _Optional[int] = ..., capacity: _Optional[int] = ..., times: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., waiting: _Optional[int] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("version", "sessions", "description", "backlog", "protocol", "piece")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SESSIONS_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    version: str
    sessions: int
    description: Description
    backlog: Backlog
    protocol: int
    piece: _piece_pb2.Piece
    def __init__(self, version: _Optional[str] = ..., sessions: _Optional[int] = ..., description: _Optional[_Union[Description, _Mapping]] = ..., backlog: _Optional[_Union[Backlog, _Mapping]] = ..., protocol: _Optional[int] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...

class Dial(_message.Message):
    __slots__ = ("name", "address")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    name: str
    address: str
    def __init__(self, name: _Optional[str] = ..., address: _Optional[str] = ...) -> None: ...

class Open(_message.Message):
    __slots__ = ("session", "plan", "protocol")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    session: str
    plan: _plan_pb2.Plan
    protocol: int
    def __init__(self, session: _Optional[str] = ..., plan: _Optional[_Union[_plan_pb2.Plan, _Mapping]] = ..., protocol: _Optional[int] = ...) -> None: ...

class Wire(_message.Message):
    __slots__ = ("dials",)
    DIALS_FIELD_NUMBER: _ClassVar[int]
    dials: _containers.RepeatedCompositeFieldContainer[Dial]
    def __init__(self, dials: _Optional[_Iterable[_Union[Dial, _Mapping]]] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("frames", "symbols", "diagnose", "search", "requests", "timeline", "times", "since", "states", "live_run", "decoder_states", "schedule")
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    SYMBOLS_FIELD_NUMBER: _ClassVar[int]
    DIAGNOSE_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    TIMELINE_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    STATES_FIELD_NUMBER: _ClassVar[int]
    LIVE_RUN_FIELD_NUMBER: _ClassVar[int]
    DECODER_STATES_FIELD_NUMBER: _ClassVar[int]
    SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    frames: _array_pb2.Array
    symbols: int
    diagnose: bool
    search: bool
    requests: _containers.RepeatedCompositeFieldContainer[_stream_pb2.BurstRequest]
    timeline: _stream_pb2.Timeline
    times: _array_pb2.Array
    since: float
    states: _containers.RepeatedCompositeFieldContainer[_solution_pb2.CarriedState]
    live_run: str
    decoder_states: _containers.RepeatedCompositeFieldContainer[_solution_pb2.CarriedState]
    schedule: _array_pb2.Array
    def __init__(self, frames: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., symbols: _Optional[int] = ..., diagnose: bool = ..., search: bool = ..., requests: _Optional[_Iterable[_Union[_stream_pb2.BurstRequest, _Mapping]]] = ..., timeline: _Optional[_Union[_stream_pb2.Timeline, _Mapping]] = ..., times: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., since: _Optional[float] = ..., states: _Optional[_Iterable[_Union[_solution_pb2.CarriedState, _Mapping]]] = ..., live_run: _Optional[str] = ..., decoder_states: _Optional[_Iterable[_Union[_solution_pb2.CarriedState, _Mapping]]] = ..., schedule: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class Grant(_message.Message):
    __slots__ = ("running",)
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    running: _array_pb2.Array
    def __init__(self, running: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class ControlRequest(_message.Message):
    __slots__ = ("open", "wire", "start", "grant", "piece")
    OPEN_FIELD_NUMBER: _ClassVar[int]
    WIRE_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    GRANT_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    open: Open
    wire: Wire
    start: Start
    grant: Grant
    piece: _piece_pb2.Piece
    def __init__(self, open: _Optional[_Union[Open, _Mapping]] = ..., wire: _Optional[_Union[Wire, _Mapping]] = ..., start: _Optional[_Union[Start, _Mapping]] = ..., grant: _Optional[_Union[Grant, _Mapping]] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...

class Ready(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Report(_message.Message):
    __slots__ = ("round", "errors", "sizes", "checkpoint", "rounds", "unsettled")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    ERRORS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    UNSETTLED_FIELD_NUMBER: _ClassVar[int]
    round: int
    errors: _array_pb2.Array
    sizes: _array_pb2.Array
    checkpoint: bool
    rounds: _array_pb2.Array
    unsettled: _array_pb2.Array
    def __init__(self, round: _Optional[int] = ..., errors: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., sizes: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., checkpoint: bool = ..., rounds: _Optional[_Union[_array_pb2.Array, _Mapping]] = ..., unsettled: _Optional[_Union[_array_pb2.Array, _Mapping]] = ...) -> None: ...

class RoundReports(_message.Message):
    __slots__ = ("reports",)
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    reports: _containers.RepeatedCompositeFieldContainer[Report]
    def __init__(self, reports: _Optional[_Iterable[_Union[Report, _Mapping]]] = ...) -> None: ...

class Traffic(_message.Message):
    __slots__ = ("peer", "size")
    PEER_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    peer: str
    size: int
    def __init__(self, peer: _Optional[str] = ..., size: _Optional[int] = ...) -> None: ...

class Finished(_message.Message):
    __slots__ = ("reports", "traffic", "solution")
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    TRAFFIC_FIELD_NUMBER: _ClassVar[int]
    SOLUTION_FIELD_NUMBER: _ClassVar[int]
    reports: _containers.RepeatedCompositeFieldContainer[Report]
    traffic: _containers.RepeatedCompositeFieldContainer[Traffic]
    solution: _solution_pb2.Solution
    def __init__(self, reports: _Optional[_Iterable[_Union[Report, _Mapping]]] = ..., traffic: _Optional[_Iterable[_Union[Traffic, _Mapping]]] = ..., solution: _Optional[_Union[_solution_pb2.Solution, _Mapping]] = ...) -> None: ...

class LinkBroken(_message.Message):
    __slots__ = ("peer", "reason")
    PEER_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    peer: str
    reason: str
    def __init__(self, peer: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class ControlResponse(_message.Message):
    __slots__ = ("ready", "progress", "finished", "link_broken", "piece")
    READY_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    LINK_BROKEN_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    ready: Ready
    progress: RoundReports
    finished: Finished
    link_broken: LinkBroken
    piece: _piece_pb2.Piece
    def __init__(self, ready: _Optional[_Union[Ready, _Mapping]] = ..., progress: _Optional[_Union[RoundReports, _Mapping]] = ..., finished: _Optional[_Union[Finished, _Mapping]] = ..., link_broken: _Optional[_Union[LinkBroken, _Mapping]] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...

class LinkRequest(_message.Message):
    __slots__ = ("envelope", "piece")
    ENVELOPE_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    envelope: _link_pb2.Envelope
    piece: _piece_pb2.Piece
    def __init__(self, envelope: _Optional[_Union[_link_pb2.Envelope, _Mapping]] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...

class LinkResponse(_message.Message):
    __slots__ = ("envelope", "piece")
    ENVELOPE_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    envelope: _link_pb2.Envelope
    piece: _piece_pb2.Piece
    def __init__(self, envelope: _Optional[_Union[_link_pb2.Envelope, _Mapping]] = ..., piece: _Optional[_Union[_piece_pb2.Piece, _Mapping]] = ...) -> None: ...
