"""The classical types of OpenQASM 3, and their values."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ....core import limits
from ...classical_bits import Clause
from .decision_trees import DecisionTree, Fork, resolved

__all__ = [
    *("BOOL", "COMPLEX", "DURATION", "FLOAT", "FLOAT_FORMATS", "INT", "INTEGER_KINDS", "UINT"),
    *("Duration", "Operand", "Pattern", "Type", "Value", "bits_of", "from_bits", "known", "stored_as"),
]

FLOAT_FORMATS: dict[int, Any] = {16: np.float16, 32: np.float32, 64: np.float64}
_UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12}
INTEGER_KINDS = ("bool", "bit", "int", "uint")


class Type(NamedTuple):
    """A scalar type. The scalar `bit` is `bool`, so the kind `bit` always means a register."""

    kind: str  # bool, bit, int, uint, angle, float, complex or duration
    width: int = 0  # in bits; 0 if the program gives none. That of a complex number is its real part's

    @property
    def has_bits(self) -> bool:
        """Whether the language defines the bits that represent its values."""
        return bool(self.width) and self.kind in (*INTEGER_KINDS, "angle")

    def __str__(self) -> str:
        return f"{self.kind}[{self.width}]" if self.width and self.kind != "bool" else self.kind


BOOL = Type("bool", 1)
INT = Type("int")
UINT = Type("uint")
FLOAT = Type("float")
COMPLEX = Type("complex")
DURATION = Type("duration")


class Duration(NamedTuple):
    """A time in seconds, plus one in a device's `dt`."""

    seconds: Fraction = Fraction(0)
    dt: Fraction = Fraction(0)

    @classmethod
    def of(cls, number: float, unit: str) -> "Duration":
        amount = Fraction(str(number))  # by its decimal digits, so that 0.1us is 100ns
        return cls(dt=amount) if unit == "dt" else cls(amount / _UNITS_PER_SECOND[unit])


class Value(NamedTuple):
    """A number with its type.

    An `angle[n]` is held as an integer, in 2⁻ⁿ turns. A duration that only a device knows is None.
    """

    type: Type
    number: Any


class Pattern(NamedTuple):
    """A value given by its bits, the lowest first, of which some depend on measurements.

    Shifts, slices and casts move these bits without reading them, so a wide register does not multiply the cases.
    """

    type: Type
    bits: tuple[DecisionTree, ...]


Operand = Value | Pattern


def _rounded(number: float, width: int) -> float:
    if not width:
        return float(number)
    with np.errstate(over="ignore"):
        return float(FLOAT_FORMATS[width](number))


def _integer_as(number: int, type_: Type) -> int:
    if type_.width:
        lowest = -(2 ** (type_.width - 1)) if type_.kind == "int" else 0
        return int((number - lowest) % 2**type_.width + lowest)
    if number.bit_length() > limits.INTEGER_BITS:
        raise OverflowError
    if type_.kind == "uint" and number < 0:
        raise ValueError(
            f"a uint would be {number}, and what that wraps round to depends on the device; "
            "declare or cast it as int, or with a width such as uint[32]"
        )
    return number


def stored_as(number: Any, type_: Type) -> Value:
    """Return what a type keeps of a number of its own kind: integers wrap round, and floats are rounded."""
    if type_.kind == "float":
        return Value(type_, _rounded(number, type_.width))
    if type_.kind == "complex":
        return Value(type_, complex(_rounded(number.real, type_.width), _rounded(number.imag, type_.width)))
    return Value(type_, _integer_as(number, type_))


def bits_of(operand: Operand) -> Sequence[DecisionTree]:
    """Return the bits of a value, the lowest first. A negative integer is in two's complement."""
    if isinstance(operand, Pattern):
        return operand.bits
    if not operand.type.has_bits:
        raise ValueError(f"the bits of the type {operand.type} are not defined; use one such as uint[8]")
    width = operand.type.width
    return tuple(map(int, reversed(f"{operand.number % 2**width:0{width}b}")))


def _from_known_bits(type_: Type, bits: Sequence[int]) -> Value:
    return stored_as(int("".join(map(str, reversed(bits))), 2), type_)


def from_bits(type_: Type, bits: Sequence[DecisionTree]) -> Operand:
    """Return the value of a type that has these bits."""
    if any(isinstance(bit, Fork) for bit in bits):
        return Pattern(type_, tuple(bits))
    return _from_known_bits(type_, bits)


def known(operand: Operand, clause: Clause) -> Value:
    """Return an operand's value where `clause` holds. Raises Undecided if that needs another measurement."""
    if isinstance(operand, Value):
        return operand
    return _from_known_bits(operand.type, [resolved(bit, clause) for bit in operand.bits])
