"""Small integers, one per shot: measurement results and the choices that nodes tell each other."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..proto import bits_pb2
from .arrays import Integers
from .errors import RunError

__all__ = ["Bits", "pack", "unpack"]


class Bits:
    """`width` bits for each shot of a batch. `bits[0]` is the lowest, and `a + b` puts `b` above `a`.

    In compiled mode a measurement has no values yet, only a handle for each bit. It can still be sent, recorded,
    flipped with `bits ^ integers` and used as a gate's `condition`.
    """

    __slots__ = ("_array", "_shift", "handles", "width")

    def __init__(self, values: NDArray[Any], width: int, handles: tuple[str, ...] = ()) -> None:
        self._array = values
        self._shift: int | None = None
        self.width = width
        self.handles = handles

    @property
    def values(self) -> Integers:
        """The integer of each shot."""
        if self.handles:
            raise RunError(
                "a device cannot stop for Python to read a measured bit; pass it to a gate as `condition`, "
                "read it with `node.settle` once its batch is over, or use backend.mode: live"
            )
        return self.stand_in

    @property
    def stand_in(self) -> Integers:
        """What crosses the link: the values, or in place of those not known yet the flips that they are to get."""
        return self._array if self._shift is None else (self._array >> self._shift) & 1

    @property
    def shots(self) -> int:
        return len(self._array)

    @staticmethod
    def column(batches: Sequence["Bits"]) -> Integers:
        """Return the stand-ins of several batches, one after another."""
        first = batches[0]
        if len(batches) == 1:
            return first.stand_in
        if any(bits._shift != first._shift for bits in batches):
            return np.concatenate([bits.stand_in for bits in batches])
        joined = np.concatenate([bits._array for bits in batches])
        return joined if first._shift is None else (joined >> first._shift) & 1

    def __getitem__(self, position: int) -> "Bits":
        if not 0 <= position < self.width:
            raise IndexError(f"there is no bit {position} among {self.width}")
        bit = Bits(self._array, 1, self.handles[position : position + 1])
        bit._shift = (self._shift or 0) + position
        return bit

    def __add__(self, higher: "Bits") -> "Bits":
        if bool(self.handles) != bool(higher.handles):
            raise RunError("measured bits and plain values cannot be joined in compiled mode; keep them apart")
        values = self.stand_in | (higher.stand_in << self.width)
        return Bits(values, self.width + higher.width, self.handles + higher.handles)

    def __xor__(self, flips: Integers) -> "Bits":
        return Bits(self.stand_in ^ flips, self.width, self.handles)

    def __bool__(self) -> bool:
        return bool(self.values)

    def __eq__(self, other: object) -> bool:
        raise TypeError("Bits hold a value for each shot; compare their `.values`")

    def __repr__(self) -> str:
        return f"Bits({self.handles or self._array!r}, width={self.width})"


@functools.cache
def _stride(width: int) -> int:
    if not 1 <= width <= 63:
        raise ValueError(f"a width of {width} bits is outside 1 to 63")
    return 1 << (width - 1).bit_length()


def pack(values: NDArray[Any], width: int, into: bits_pb2.Bits) -> None:
    """Write integers of `width` bits in their wire form."""
    stride = _stride(width)
    count = len(values)
    into.width = width
    into.count = count
    seen = int(values[0] if count == 1 else np.bitwise_or.reduce(values))
    if seen >> width:
        raise ValueError(f"a value is negative or needs more than {width} bits")
    if count == 1:
        into.packed = seen.to_bytes((stride + 7) // 8, "little")
    elif stride == 1:
        into.packed = np.packbits(values.astype(np.bool_, copy=False), bitorder="little").tobytes()
    elif stride >= 8:
        into.packed = values.astype(f"<u{stride // 8}").tobytes()
    else:
        per_byte = 8 // stride
        padded = np.zeros(count + -count % per_byte, np.uint8)
        padded[:count] = values
        packed: NDArray[Any] = padded[::per_byte]
        for place in range(1, per_byte):
            packed = packed | (padded[place::per_byte] << place * stride)
        into.packed = packed.tobytes()


_BYTE_VALUES = {stride: (np.arange(256)[:, None] >> np.arange(0, 8, stride)) & (2**stride - 1) for stride in (1, 2, 4)}


def unpack(bits: bits_pb2.Bits) -> Integers:
    """Read integers from their wire form."""
    stride = _stride(bits.width)
    count = bits.count
    packed = bits.packed
    if len(packed) != (count * stride + 7) // 8:
        raise ValueError(f"{len(packed)} bytes do not hold {count} values of {bits.width} bits")
    if stride >= 8:
        return np.frombuffer(packed, f"<u{stride // 8}").astype(np.int64)
    if count == 1:
        return np.array((packed[0] & (2**stride - 1),))
    return _BYTE_VALUES[stride].take(np.frombuffer(packed, np.uint8), axis=0).ravel()[:count]
