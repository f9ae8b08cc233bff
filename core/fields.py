"""Converts the named values of messages and records to and from protobuf."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..proto import node_pb2
from .bits import Bits, pack, unpack

__all__ = ["read_fields", "write_fields"]


def write_fields(values: Mapping[str, object], into: Any) -> None:
    """Append a `Field` for each value to a repeated protobuf field."""
    for name, value in values.items():
        field = into.add()
        field.name = name
        if isinstance(value, Bits):
            pack(value.stand_in, value.width, field.bits)
            if value.handles:
                field.bits.handles.extend(value.handles)
        elif isinstance(value, bool | np.bool_):
            field.flag = bool(value)
        elif isinstance(value, numbers.Integral):
            field.integer = int(value)
        elif isinstance(value, numbers.Real):
            field.real = float(value)
        elif isinstance(value, str):
            field.text = value
        elif isinstance(value, bytes):
            field.data = value
        else:
            _write_array(name, value, field)


def _write_array(name: str, value: object, field: node_pb2.Field) -> None:
    array = np.asarray(value)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be Bits, a number, text, bytes or a flat array of numbers, not {value!r}")
    if array.dtype.kind == "b":
        pack(array, 1, field.flags)
    else:
        column = field.reals if array.dtype.kind == "f" else field.integers
        column.SetInParent()
        column.values.extend(array.tolist())


def read_fields(fields: Iterable[node_pb2.Field]) -> dict[str, Any]:
    """Return, by name, the values that `write_fields` wrote."""
    values: dict[str, Any] = {}
    for field in fields:
        kind = field.WhichOneof("value")
        if kind is None:
            raise ValueError(f'the field "{field.name}" has no value')
        value = getattr(field, kind)
        if kind == "bits":
            handles = value.handles
            value = Bits(unpack(value), value.width, tuple(handles) if handles else ())
        elif kind == "flags":
            value = unpack(value).astype(np.bool_)
        elif kind in ("integers", "reals"):
            value = np.array(value.values, np.int64 if kind == "integers" else np.float64)
        values[field.name] = value
    return values
