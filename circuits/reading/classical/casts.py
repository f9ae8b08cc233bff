"""Conversions between classical types, whether a cast asks for them or an assignment implies them."""

import math
from fractions import Fraction
from typing import Any

from ...classical_bits import Clause
from .decision_trees import resolved
from .values import BOOL, INTEGER_KINDS, Operand, Pattern, Type, Value, bits_of, from_bits, known, stored_as

__all__ = ["cast", "is_true", "plain_number", "real_number"]


def _refusal(source: Type, target: Type, remedy: str = "") -> ValueError:
    return ValueError(f"the type {source} cannot be cast to {target}" + (f"; {remedy}" if remedy else ""))


def is_true(operand: Operand, clause: Clause) -> bool:
    """Say whether a value is not 0, reading no more measurements than it takes to tell."""
    if isinstance(operand, Pattern):
        return any(resolved(bit, clause) for bit in operand.bits)
    if operand.type.kind == "duration":
        raise _refusal(operand.type, BOOL)
    return bool(operand.number)


def plain_number(value: Value) -> Any:
    """Return a value as Python's int, float or complex. An angle is in radians, from 0 to 2π."""
    if value.type.kind == "duration":
        raise ValueError("a number is needed here, and not a duration; divide it by one such as 1ns")
    if value.type.kind == "angle":
        return math.tau * (value.number / 2**value.type.width)
    return value.number


def real_number(value: Value) -> int | float:
    """Return a value that must not be complex as Python's number."""
    if value.type.kind == "complex":
        raise ValueError("a real number is needed here; take the `real` or `imag` of a complex one")
    number: int | float = plain_number(value)
    return number


def _copied_bits(operand: Operand, target: Type) -> Operand:
    """Cast between two types that both define their bits, and are not both angles."""
    source = operand.type
    kinds = {source.kind, target.kind}
    if "angle" in kinds and "bit" not in kinds:
        raise _refusal(source, target, f"to copy its bits, cast it to bit[{source.width}] first")
    same_width_needed = "angle" in kinds or kinds == {"bit"}
    if source.width != target.width and (same_width_needed or (source.kind == "bit" and source.width > target.width)):
        raise _refusal(source, target, "they differ in size, so take a slice")
    if isinstance(operand, Value):
        return stored_as(operand.number, target)
    extension = operand.bits[-1] if source.kind == "int" else 0
    return from_bits(target, [*bits_of(operand), *[extension] * (target.width - source.width)][: target.width])


def _nearest_angle(value: Value, target: Type) -> Value:
    """Round to the nearest angle, and at a tie to the even one."""
    source = value.type
    if source.kind == "angle":
        turns = Fraction(value.number, 2**source.width)
    else:
        full_turn = stored_as(math.tau, source).number if source.kind == "float" else math.tau
        turns = Fraction(real_number(value) / full_turn)
    return stored_as(round(turns * 2**target.width), target)


def cast(operand: Operand, target: Type, clause: Clause) -> Operand:
    """Convert a value to another type. Raises ValueError where the result would have no one meaning."""
    source = operand.type
    if source == target:
        return operand
    if "duration" in (source.kind, target.kind):
        raise _refusal(source, target)
    if target == BOOL and source.width == 1:
        return from_bits(BOOL, bits_of(operand))
    if target == BOOL:
        return Value(BOOL, int(is_true(operand, clause)))
    if source.has_bits and target.has_bits and not source.kind == target.kind == "angle":
        return _copied_bits(operand, target)
    value = known(operand, clause)
    if target.kind == "angle":
        return _nearest_angle(value, target)
    if target.kind in INTEGER_KINDS:
        if source.kind == "angle" or (source.kind, target.kind) == ("float", "bit"):
            raise _refusal(source, target)
        return stored_as(int(real_number(value)), target)
    return stored_as(plain_number(value) if target.kind == "complex" else real_number(value), target)
