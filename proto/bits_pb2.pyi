from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Bits(_message.Message):
    __slots__ = ("width", "count", "packed", "handles")
    WIDTH_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    HANDLES_FIELD_NUMBER: _ClassVar[int]
    width: int
    count: int
    packed: bytes
    handles: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, width: _Optional[int] = ..., count: _Optional[int] = ..., packed: _Optional[bytes] = ..., handles: _Optional[_Iterable[str]] = ...) -> None: ...
