from quasilink.proto import bits_pb2 as _bits_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Step(_message.Message):
    __slots__ = ("start", "until", "not_before", "events", "finish")
    START_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    NOT_BEFORE_FIELD_NUMBER: _ClassVar[int]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    FINISH_FIELD_NUMBER: _ClassVar[int]
    start: Start
    until: int
    not_before: int
    events: _containers.RepeatedCompositeFieldContainer[Event]
    finish: bool
    def __init__(self, start: _Optional[_Union[Start, _Mapping]] = ..., until: _Optional[int] = ..., not_before: _Optional[int] = ..., events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., finish: _Optional[bool] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("events", "wake", "records", "warnings", "notes", "waits", "blocked", "failure", "unread", "shots_unread", "settings_unread", "broker_unreachable")
    class NotesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    WAKE_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    WAITS_FIELD_NUMBER: _ClassVar[int]
    BLOCKED_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    UNREAD_FIELD_NUMBER: _ClassVar[int]
    SHOTS_UNREAD_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_UNREAD_FIELD_NUMBER: _ClassVar[int]
    BROKER_UNREACHABLE_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[Event]
    wake: int
    records: _containers.RepeatedCompositeFieldContainer[Record]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    notes: _containers.ScalarMap[str, str]
    waits: _containers.RepeatedCompositeFieldContainer[Wait]
    blocked: _containers.RepeatedScalarFieldContainer[str]
    failure: str
    unread: _containers.RepeatedScalarFieldContainer[str]
    shots_unread: bool
    settings_unread: _containers.RepeatedScalarFieldContainer[str]
    broker_unreachable: bool
    def __init__(self, events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., wake: _Optional[int] = ..., records: _Optional[_Iterable[_Union[Record, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ..., notes: _Optional[_Mapping[str, str]] = ..., waits: _Optional[_Iterable[_Union[Wait, _Mapping]]] = ..., blocked: _Optional[_Iterable[str]] = ..., failure: _Optional[str] = ..., unread: _Optional[_Iterable[str]] = ..., shots_unread: _Optional[bool] = ..., settings_unread: _Optional[_Iterable[str]] = ..., broker_unreachable: _Optional[bool] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("version", "name", "nodes", "protocol", "options", "task", "batching", "shared_key", "private_key", "clock_offset", "clock_drift", "outlets", "broker", "trace", "gate_time", "measure_time", "clock_steps", "continued", "unpaused")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    NODES_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    TASK_FIELD_NUMBER: _ClassVar[int]
    BATCHING_FIELD_NUMBER: _ClassVar[int]
    SHARED_KEY_FIELD_NUMBER: _ClassVar[int]
    PRIVATE_KEY_FIELD_NUMBER: _ClassVar[int]
    CLOCK_OFFSET_FIELD_NUMBER: _ClassVar[int]
    CLOCK_DRIFT_FIELD_NUMBER: _ClassVar[int]
    OUTLETS_FIELD_NUMBER: _ClassVar[int]
    BROKER_FIELD_NUMBER: _ClassVar[int]
    TRACE_FIELD_NUMBER: _ClassVar[int]
    GATE_TIME_FIELD_NUMBER: _ClassVar[int]
    MEASURE_TIME_FIELD_NUMBER: _ClassVar[int]
    CLOCK_STEPS_FIELD_NUMBER: _ClassVar[int]
    CONTINUED_FIELD_NUMBER: _ClassVar[int]
    UNPAUSED_FIELD_NUMBER: _ClassVar[int]
    version: int
    name: str
    nodes: _containers.RepeatedScalarFieldContainer[str]
    protocol: str
    options: str
    task: str
    batching: Batching
    shared_key: int
    private_key: int
    clock_offset: int
    clock_drift: float
    outlets: _containers.RepeatedCompositeFieldContainer[Outlet]
    broker: BrokerAccess
    trace: bool
    gate_time: int
    measure_time: int
    clock_steps: _containers.RepeatedCompositeFieldContainer[ClockStep]
    continued: bool
    unpaused: bool
    def __init__(self, version: _Optional[int] = ..., name: _Optional[str] = ..., nodes: _Optional[_Iterable[str]] = ..., protocol: _Optional[str] = ..., options: _Optional[str] = ..., task: _Optional[str] = ..., batching: _Optional[_Union[Batching, _Mapping]] = ..., shared_key: _Optional[int] = ..., private_key: _Optional[int] = ..., clock_offset: _Optional[int] = ..., clock_drift: _Optional[float] = ..., outlets: _Optional[_Iterable[_Union[Outlet, _Mapping]]] = ..., broker: _Optional[_Union[BrokerAccess, _Mapping]] = ..., trace: _Optional[bool] = ..., gate_time: _Optional[int] = ..., measure_time: _Optional[int] = ..., clock_steps: _Optional[_Iterable[_Union[ClockStep, _Mapping]]] = ..., continued: _Optional[bool] = ..., unpaused: _Optional[bool] = ...) -> None: ...

class ClockStep(_message.Message):
    __slots__ = ("time", "by")
    TIME_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    time: int
    by: int
    def __init__(self, time: _Optional[int] = ..., by: _Optional[int] = ...) -> None: ...

class Batching(_message.Message):
    __slots__ = ("shots", "size", "window", "period", "timeout", "retransmit")
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_FIELD_NUMBER: _ClassVar[int]
    RETRANSMIT_FIELD_NUMBER: _ClassVar[int]
    shots: int
    size: int
    window: int
    period: int
    timeout: int
    retransmit: bool
    def __init__(self, shots: _Optional[int] = ..., size: _Optional[int] = ..., window: _Optional[int] = ..., period: _Optional[int] = ..., timeout: _Optional[int] = ..., retransmit: _Optional[bool] = ...) -> None: ...

class Outlet(_message.Message):
    __slots__ = ("peer", "flight", "heralded", "lossy")
    PEER_FIELD_NUMBER: _ClassVar[int]
    FLIGHT_FIELD_NUMBER: _ClassVar[int]
    HERALDED_FIELD_NUMBER: _ClassVar[int]
    LOSSY_FIELD_NUMBER: _ClassVar[int]
    peer: str
    flight: int
    heralded: bool
    lossy: bool
    def __init__(self, peer: _Optional[str] = ..., flight: _Optional[int] = ..., heralded: _Optional[bool] = ..., lossy: _Optional[bool] = ...) -> None: ...

class BrokerAccess(_message.Message):
    __slots__ = ("address", "token", "authority", "compiled")
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    AUTHORITY_FIELD_NUMBER: _ClassVar[int]
    COMPILED_FIELD_NUMBER: _ClassVar[int]
    address: str
    token: str
    authority: bytes
    compiled: bool
    def __init__(self, address: _Optional[str] = ..., token: _Optional[str] = ..., authority: _Optional[bytes] = ..., compiled: _Optional[bool] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("time", "peer", "message", "arrival")
    TIME_FIELD_NUMBER: _ClassVar[int]
    PEER_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    ARRIVAL_FIELD_NUMBER: _ClassVar[int]
    time: int
    peer: str
    message: Message
    arrival: Arrival
    def __init__(self, time: _Optional[int] = ..., peer: _Optional[str] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., arrival: _Optional[_Union[Arrival, _Mapping]] = ...) -> None: ...

class Message(_message.Message):
    __slots__ = ("kind", "batch", "shots", "fields")
    KIND_FIELD_NUMBER: _ClassVar[int]
    BATCH_FIELD_NUMBER: _ClassVar[int]
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    kind: str
    batch: int
    shots: int
    fields: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, kind: _Optional[str] = ..., batch: _Optional[int] = ..., shots: _Optional[int] = ..., fields: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Arrival(_message.Message):
    __slots__ = ("kind", "batch", "shots", "qubits", "sent", "lost")
    KIND_FIELD_NUMBER: _ClassVar[int]
    BATCH_FIELD_NUMBER: _ClassVar[int]
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    QUBITS_FIELD_NUMBER: _ClassVar[int]
    SENT_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    kind: str
    batch: int
    shots: int
    qubits: _containers.RepeatedScalarFieldContainer[str]
    sent: _bits_pb2.Bits
    lost: _bits_pb2.Bits
    def __init__(self, kind: _Optional[str] = ..., batch: _Optional[int] = ..., shots: _Optional[int] = ..., qubits: _Optional[_Iterable[str]] = ..., sent: _Optional[_Union[_bits_pb2.Bits, _Mapping]] = ..., lost: _Optional[_Union[_bits_pb2.Bits, _Mapping]] = ...) -> None: ...

class Field(_message.Message):
    __slots__ = ("name", "bits", "flags", "integers", "reals", "integer", "real", "text", "data", "flag")
    NAME_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    FLAGS_FIELD_NUMBER: _ClassVar[int]
    INTEGERS_FIELD_NUMBER: _ClassVar[int]
    REALS_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    REAL_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    name: str
    bits: _bits_pb2.Bits
    flags: _bits_pb2.Bits
    integers: Integers
    reals: Reals
    integer: int
    real: float
    text: str
    data: bytes
    flag: bool
    def __init__(self, name: _Optional[str] = ..., bits: _Optional[_Union[_bits_pb2.Bits, _Mapping]] = ..., flags: _Optional[_Union[_bits_pb2.Bits, _Mapping]] = ..., integers: _Optional[_Union[Integers, _Mapping]] = ..., reals: _Optional[_Union[Reals, _Mapping]] = ..., integer: _Optional[int] = ..., real: _Optional[float] = ..., text: _Optional[str] = ..., data: _Optional[bytes] = ..., flag: _Optional[bool] = ...) -> None: ...

class Integers(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, values: _Optional[_Iterable[int]] = ...) -> None: ...

class Reals(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, values: _Optional[_Iterable[float]] = ...) -> None: ...

class Record(_message.Message):
    __slots__ = ("batches", "shots", "times", "columns")
    BATCHES_FIELD_NUMBER: _ClassVar[int]
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    batches: _containers.RepeatedScalarFieldContainer[int]
    shots: _containers.RepeatedScalarFieldContainer[int]
    times: _containers.RepeatedScalarFieldContainer[int]
    columns: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, batches: _Optional[_Iterable[int]] = ..., shots: _Optional[_Iterable[int]] = ..., times: _Optional[_Iterable[int]] = ..., columns: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Wait(_message.Message):
    __slots__ = ("label", "start", "end")
    LABEL_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    label: str
    start: int
    end: int
    def __init__(self, label: _Optional[str] = ..., start: _Optional[int] = ..., end: _Optional[int] = ...) -> None: ...
