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

_MAX_WIDTH = 63  # a value must fit in a signed 64-bit integer
_BYTE_BITS = 8


class Bits:
    """A `width`-bit integer for each shot of a batch, such as measurement results.

    `bits[0]` is the lowest bit, `a + b` puts the bits of `b` above those of `a`, and `bits ^ integers` flips bits.

    In compiled mode a measurement has no values yet, only a handle for each bit. Such bits can still be sent, recorded,
    flipped and used as a gate's `condition`.

    Args:
        values: One non-negative integer per shot, of shape (shots,).
        width: The number of bits in each integer.
        handles: In compiled mode, the name of each bit that is still to be measured, the lowest first.

    Examples:
        >>> import quasilink
        >>> import numpy as np
        >>> bits = quasilink.Bits(np.array([0, 1, 2, 3]), width=2)
        >>> bits[1].values.tolist()
        [0, 0, 1, 1]
        >>> (bits[1] + bits[0]).values.tolist()
        [0, 2, 1, 3]
    """

    __slots__ = ("_array", "_shift", "handles", "width")

    def __init__(self, values: NDArray[Any], width: int, handles: tuple[str, ...] = ()) -> None:
        self._array = values
        self._shift: int | None = None
        self.width = width
        self.handles = handles

    @property
    def values(self) -> Integers:
        """The integer of each shot, of shape (shots,).

        Raises:
            RunError: In compiled mode, if the bits have not been measured yet.
        """
        if self.handles:
            raise RunError(
                "a device cannot stop for Python to read a measured bit; pass it to a gate as `condition`, "
                "read it with `node.settle` once its batch is over, or use backend.mode: live"
            )
        return self.stand_in

    @property
    def stand_in(self) -> Integers:
        """The integers that cross the link, of shape (shots,).

        These are the values. For bits that are not measured yet, they are the flips to apply to the outcomes.
        """
        return self._array if self._shift is None else (self._array >> self._shift) & 1

    @property
    def shots(self) -> int:
        """The number of shots in the batch."""
        return len(self._array)

    @staticmethod
    def column(batches: Sequence["Bits"]) -> Integers:
        """Concatenate the `stand_in` arrays of several batches.

        Args:
            batches: The bits of one or more batches.

        Returns:
            One integer per shot, batch after batch.
        """
        first = batches[0]
        if len(batches) == 1:
            return first.stand_in
        if any(bits._shift != first._shift for bits in batches):
            return np.concatenate([bits.stand_in for bits in batches])
        joined = np.concatenate([bits._array for bits in batches])
        return joined if first._shift is None else (joined >> first._shift) & 1

    def __getitem__(self, position: int) -> "Bits":
        """Select one bit of every shot.

        Args:
            position: The index of the bit; 0 is the lowest.

        Returns:
            Bits of width 1.

        Raises:
            IndexError: If `position` is negative or not below `width`.
        """
        if not 0 <= position < self.width:
            raise IndexError(f"there is no bit {position} among {self.width}")
        bit = Bits(self._array, 1, self.handles[position : position + 1])
        bit._shift = (self._shift or 0) + position
        return bit

    def __add__(self, higher: "Bits") -> "Bits":
        """Join two sets of bits, shot by shot.

        Args:
            higher: The bits to put above these.

        Returns:
            Bits whose width is the sum of both widths.

        Raises:
            RunError: In compiled mode, if only one of the two is still to be measured.
        """
        if bool(self.handles) != bool(higher.handles):
            raise RunError("measured bits and plain values cannot be joined in compiled mode; keep them apart")
        values = self.stand_in | (higher.stand_in << self.width)
        return Bits(values, self.width + higher.width, self.handles + higher.handles)

    def __xor__(self, flips: Integers) -> "Bits":
        """Flip bits, shot by shot.

        Args:
            flips: For each shot, a mask of the bits to flip.

        Returns:
            Bits of the same width.
        """
        return Bits(self.stand_in ^ flips, self.width, self.handles)

    def __bool__(self) -> bool:
        return bool(self.values)

    def __eq__(self, other: object) -> bool:
        raise TypeError("Bits hold a value for each shot; compare their `.values`")

    def __repr__(self) -> str:
        return f"Bits({self.handles or self._array!r}, width={self.width})"


@functools.cache
def _stride(width: int) -> int:
    """Return the bits that one value takes on the wire: `width`, rounded up to a power of two."""
    if not 1 <= width <= _MAX_WIDTH:
        raise ValueError(f"a width of {width} bits is outside 1 to {_MAX_WIDTH}")
    return 1 << (width - 1).bit_length()


def pack(values: NDArray[Any], width: int, into: bits_pb2.Bits) -> None:
    """Write integers of `width` bits into a protobuf message. Raises ValueError if one does not fit."""
    stride = _stride(width)
    count = len(values)
    into.width = width
    into.count = count
    used_bits = int(values[0] if count == 1 else np.bitwise_or.reduce(values))
    if used_bits >> width:
        raise ValueError(f"a value is negative or needs more than {width} bits")
    if count == 1:
        into.packed = used_bits.to_bytes((stride + 7) // 8, "little")
    elif stride == 1:
        into.packed = np.packbits(values.astype(np.bool_, copy=False), bitorder="little").tobytes()
    elif stride >= _BYTE_BITS:
        into.packed = values.astype(f"<u{stride // 8}").tobytes()
    else:
        per_byte = 8 // stride
        padded = np.zeros(count + -count % per_byte, np.uint8)
        padded[:count] = values
        packed: NDArray[Any] = padded[::per_byte]
        for position in range(1, per_byte):
            packed = packed | (padded[position::per_byte] << position * stride)
        into.packed = packed.tobytes()


_BYTE_VALUES = {stride: (np.arange(256)[:, None] >> np.arange(0, 8, stride)) & (2**stride - 1) for stride in (1, 2, 4)}


def unpack(bits: bits_pb2.Bits) -> Integers:
    """Return the integers that `pack` wrote into a protobuf message."""
    stride = _stride(bits.width)
    count = bits.count
    packed = bits.packed
    if len(packed) != (count * stride + 7) // 8:
        raise ValueError(f"{len(packed)} bytes do not hold {count} values of {bits.width} bits")
    if stride >= _BYTE_BITS:
        return np.frombuffer(packed, f"<u{stride // 8}").astype(np.int64)
    if count == 1:
        return np.array((packed[0] & (2**stride - 1),))
    return _BYTE_VALUES[stride].take(np.frombuffer(packed, np.uint8), axis=0).ravel()[:count]
