"""Arithmetic and comparisons of known values: C99's rules for numbers, and OpenQASM's for angles and durations."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ....core import limits
from .casts import cast, plain_number, real_number
from .values import BOOL, DURATION, FLOAT, INT, INTEGER_KINDS, Duration, Type, Value, known, stored_as

__all__ = ["COMPARISONS", "arithmetic", "negated", "surprise"]

_C_INT_BITS = 32  # a narrower integer is promoted to `int` before any arithmetic
_DOUBLE_BITS = 64

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_RING_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def _refusal(symbol: str, left: Value, right: Value) -> ValueError:
    return ValueError(f"{symbol} is not defined between the types {left.type} and {right.type}")


def _promoted(type_: Type) -> Type:
    """Apply C's integer promotions. A register of bits counts as the integer that it spells."""
    is_narrow_integer = type_.kind in ("int", "uint") and 0 < type_.width < _C_INT_BITS
    return INT if is_narrow_integer or type_.kind in ("bool", "bit") else type_


def _common_integer_type(left: Value, right: Value) -> Type:
    """Return the type in which C computes with two integers: the wider, then the unsigned, then the sized one."""

    def rank(value: Value) -> tuple[int, bool, bool]:
        type_ = _promoted(value.type)
        if type_ == INT:  # as a literal in C, it is as wide as it needs to be
            return max(_C_INT_BITS, value.number.bit_length()), False, False
        return type_.width or _DOUBLE_BITS, type_.kind == "uint", bool(type_.width)

    return _promoted(max(left, right, key=rank).type)


def _quotient(dividend: int, divisor: int) -> int:
    """Divide as C does, towards zero."""
    magnitude = abs(dividend) // abs(divisor)
    return magnitude if (dividend < 0) == (divisor < 0) else -magnitude


def _integer_power(base: int, exponent: int, type_: Type) -> Value:
    if exponent < 0:
        return Value(FLOAT, math.pow(base, exponent))
    if type_.width:
        return stored_as(pow(base, exponent, 2**type_.width), type_)
    if (abs(base).bit_length() - 1) * exponent > limits.INTEGER_BITS:
        raise OverflowError
    return stored_as(base**exponent, type_)


def _of_integers(symbol: str, left: Value, right: Value) -> Value:
    type_ = _common_integer_type(left, right)
    if symbol in _RING_OPERATORS:
        return stored_as(_RING_OPERATORS[symbol](left.number, right.number), type_)
    if symbol == "**":
        return _integer_power(left.number, right.number, type_)
    first = stored_as(left.number, type_).number
    second = stored_as(right.number, type_).number
    if symbol in COMPARISONS:
        return Value(BOOL, int(COMPARISONS[symbol](first, second)))
    quotient = _quotient(first, second)
    return stored_as(quotient if symbol == "/" else first - second * quotient, type_)


def _of_floats(symbol: str, left: Value, right: Value) -> Value:
    """Compute with real or complex numbers. An angle among them counts in radians."""
    kind = "complex" if "complex" in (left.type.kind, right.type.kind) else "float"
    widths = [value.type.width or _DOUBLE_BITS for value in (left, right) if value.type.kind in ("float", "complex")]
    width = max(widths, default=_DOUBLE_BITS)
    type_ = Type(kind, 0 if width == _DOUBLE_BITS else width)
    first = stored_as(plain_number(left), type_).number
    second = stored_as(plain_number(right), type_).number
    if kind == "complex" and symbol not in ("+", "-", "*", "/", "**", "==", "!="):
        raise _refusal(symbol, left, right)
    if symbol in COMPARISONS:
        return Value(BOOL, int(COMPARISONS[symbol](first, second)))
    power = operator.pow if kind == "complex" else math.pow
    functions = _RING_OPERATORS | {"/": operator.truediv, "%": math.fmod, "**": power}
    return stored_as(functions[symbol](first, second), type_)


def _of_two_angles(symbol: str, left: Value, right: Value) -> Value:
    width = max(left.type.width, right.type.width)
    first = left.number << (width - left.type.width)
    second = right.number << (width - right.type.width)
    if symbol in COMPARISONS:
        return Value(BOOL, int(COMPARISONS[symbol](first, second)))
    if symbol in ("+", "-"):
        return stored_as(_RING_OPERATORS[symbol](first, second), Type("angle", width))
    if symbol == "/":
        return Value(Type("uint", width), first // second)
    return _of_floats(symbol, left, right)


def _with_an_angle(symbol: str, left: Value, right: Value) -> Value:
    angle, other = (left, right) if left.type.kind == "angle" else (right, left)
    if other.type.kind == "angle":
        return _of_two_angles(symbol, left, right)
    if symbol in ("==", "!=") and not other.type.has_bits:
        return _of_two_angles(symbol, angle, known(cast(other, angle.type, ()), ()))
    if other.type.kind not in INTEGER_KINDS or symbol not in ("*", "/"):
        if other.type.kind == "bit":
            raise _refusal(symbol, left, right)
        return _of_floats(symbol, left, right)
    if symbol == "*":
        return stored_as(angle.number * other.number, angle.type)
    if angle is right:
        raise _refusal(symbol, left, right)
    return stored_as(_quotient(angle.number, other.number), angle.type)


def _in_one_unit(left: Duration | None, right: Duration | None) -> tuple[Fraction, Fraction]:
    if left is not None and right is not None:
        if not left.dt and not right.dt:
            return left.seconds, right.seconds
        if not left.seconds and not right.seconds:
            return left.dt, right.dt
    raise ValueError("only a device knows how these durations compare: one is a stretch, a gate's, or in another unit")


def _of_two_durations(symbol: str, left: Value, right: Value) -> Value:
    if symbol in ("+", "-"):
        if left.number is None or right.number is None:
            return Value(DURATION, None)
        return Value(DURATION, Duration(*map(_RING_OPERATORS[symbol], left.number, right.number)))
    if symbol in COMPARISONS:
        return Value(BOOL, int(COMPARISONS[symbol](*_in_one_unit(left.number, right.number))))
    if symbol == "/":
        return Value(FLOAT, float(operator.truediv(*_in_one_unit(left.number, right.number))))
    raise _refusal(symbol, left, right)


def _with_a_duration(symbol: str, left: Value, right: Value) -> Value:
    duration, other = (left, right) if left.type == DURATION else (right, left)
    if other.type == DURATION:
        return _of_two_durations(symbol, left, right)
    if symbol != "*" and (symbol != "/" or duration is right):
        raise _refusal(symbol, left, right)
    factor = Fraction(str(real_number(other)))  # by its decimal digits, so that 0.1 * 1us is 100ns
    if duration.number is None:
        return duration
    return Value(DURATION, Duration(*(part * factor if symbol == "*" else part / factor for part in duration.number)))


def arithmetic(symbol: str, left: Value, right: Value) -> Value:
    """Apply a comparison, or one of + - * / % **. Raises ValueError if it is not defined for the types."""
    kinds = (left.type.kind, right.type.kind)
    if "duration" in kinds:
        return _with_a_duration(symbol, left, right)
    if "angle" in kinds:
        return _with_an_angle(symbol, left, right)
    if "float" in kinds or "complex" in kinds:
        return _of_floats(symbol, left, right)
    return _of_integers(symbol, left, right)


def negated(value: Value) -> Value:
    if value.type == DURATION:
        return _with_a_duration("*", value, Value(INT, -1))
    return stored_as(-value.number, _promoted(value.type))


def surprise(symbol: str, left: Value, right: Value, result: Value) -> str | None:
    """Say how an operation on integers differs from that on real numbers, if an author may not expect it to."""
    if result.type.kind not in ("int", "uint") or "angle" in (left.type.kind, right.type.kind):
        return None
    if symbol == "^":
        return (
            f"{left.number}^{right.number} is an exclusive or in OpenQASM 3, and gives {result.number}; a power is **"
        )
    if symbol == "/" and left.number % right.number:
        division = f"{left.number}/{right.number}"
        return (
            f"{division} is a division of integers, which in OpenQASM 3 drops the remainder; "
            f"write {division}.0 for the fraction"
        )
    if symbol in _RING_OPERATORS and (exact := _RING_OPERATORS[symbol](left.number, right.number)) != result.number:
        return f"the type {result.type} cannot hold {exact}, which wraps round to {result.number}"
    return None
