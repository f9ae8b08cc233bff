"""The operators and built-in functions of OpenQASM 3. Those on bits read no more measurements than they need."""

import cmath
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from ...classical_bits import Clause
from .arithmetic import arithmetic, negated
from .casts import cast, is_true, real_number
from .decision_trees import DecisionTree, decision_tree, resolved
from .values import (
    BOOL,
    FLOAT,
    INT,
    INTEGER_KINDS,
    UINT,
    Operand,
    Pattern,
    Type,
    Value,
    bits_of,
    from_bits,
    known,
    stored_as,
)

__all__ = ["CONSTANTS", "FUNCTIONS", "binary", "built_in", "integer", "unary"]

CONSTANTS = {
    name: Value(FLOAT, number)
    for names, number in ((("pi", "π"), math.pi), (("tau", "τ"), math.tau), (("euler", "ℇ"), math.e))
    for name in names
}

_BITWISE: dict[str, Callable[[int, int], int]] = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_REAL_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "log")},
    **{f"{prefix}{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan") for prefix in ("arc", "a")},
    "ln": math.log,
    "floor": math.floor,
    "ceiling": math.ceil,
}
_COMPLEX_FUNCTIONS = {"exp": cmath.exp, "sqrt": cmath.sqrt}
_ARGUMENT_COUNTS = dict.fromkeys((*_REAL_FUNCTIONS, "real", "imag", "popcount"), 1)
_ARGUMENT_COUNTS |= dict.fromkeys(("mod", "rotl", "rotr"), 2)
FUNCTIONS = frozenset(_ARGUMENT_COUNTS)


def integer(operand: Operand, clause: Clause) -> int:
    """Return a value that must be a whole number, such as an index."""
    number = real_number(known(operand, clause))
    if number != int(number):
        raise ValueError(f"{number} is no whole number")
    return int(number)


def _combined_bit(symbol: str, first: DecisionTree, second: DecisionTree, clause: Clause) -> DecisionTree:
    def compute(assumed: Clause) -> int:
        bit = resolved(first, assumed)
        decides_alone = (symbol, bit) in (("&", 0), ("|", 1))
        return int(bit) if decides_alone else _BITWISE[symbol](bit, resolved(second, assumed))

    return decision_tree(compute, clause)


def _bitwise_type(left: Operand, right: Operand) -> Type:
    """Return the wider of two types. An integer without a width takes the other's, if that can hold it."""
    for sized, other in ((left, right), (right, left)):
        if isinstance(other, Value) and not other.type.width:
            fits = sized.type.has_bits and stored_as(other.number, sized.type).number == other.number
            return sized.type if fits and sized.type != BOOL else INT
    return max(left.type, right.type, key=lambda type_: (type_.width, type_.kind != "int", type_ != BOOL))


def _bitwise(symbol: str, left: Operand, right: Operand, clause: Clause) -> Operand:
    kinds = {left.type.kind, right.type.kind}
    if not kinds <= set(INTEGER_KINDS) and kinds != {"angle"}:
        hint = "; a power is written **" if symbol == "^" else ""
        raise ValueError(f"{symbol} is not defined between the types {left.type} and {right.type}{hint}")
    type_ = _bitwise_type(left, right)
    if not type_.has_bits:
        return stored_as(_BITWISE[symbol](known(left, clause).number, known(right, clause).number), type_)
    common = type_ if type_.kind == "angle" else Type("uint", type_.width)
    pairs = zip(bits_of(cast(left, common, clause)), bits_of(cast(right, common, clause)), strict=True)
    return from_bits(type_, [_combined_bit(symbol, first, second, clause) for first, second in pairs])


def _shifted(symbol: str, operand: Operand, distance: int, clause: Clause) -> Operand:
    """Shift bits off the end. A signed integer that moves to the right keeps its sign."""
    if distance < 0:
        raise ValueError(f"a shift by {distance} is not defined")
    type_ = operand.type
    if type_ in (INT, UINT, BOOL):
        number = known(operand, clause).number
        if symbol == ">>":
            return Value(INT, number >> distance)
        return arithmetic("*", Value(INT, number), arithmetic("**", Value(INT, 2), Value(INT, distance)))
    bits = list(bits_of(operand))
    distance = min(distance, type_.width)
    if symbol == "<<":
        return from_bits(type_, [0] * distance + bits[: type_.width - distance])
    return from_bits(type_, bits[distance:] + [bits[-1] if type_.kind == "int" else 0] * distance)


def _equals(pattern: Pattern, value: Value, clause: Clause) -> bool:
    """Compare bit by bit, and stop at the first difference."""
    same_kind = Value(INT, value.number) if value.type.kind in INTEGER_KINDS else value
    only_candidate = known(cast(same_kind, pattern.type, clause), clause)
    if not arithmetic("==", only_candidate, value).number:
        return False
    return all(
        resolved(bit, clause) == wanted for bit, wanted in zip(pattern.bits, bits_of(only_candidate), strict=True)
    )


def binary(symbol: str, left: Operand, right: Operand, clause: Clause) -> Operand:
    """Apply a binary operator other than && and ||, where `clause` holds."""
    if symbol in _BITWISE:
        return _bitwise(symbol, left, right, clause)
    if symbol in ("<<", ">>"):
        return _shifted(symbol, left, integer(right, clause), clause)
    if symbol in ("==", "!="):
        pattern, other = (left, right) if isinstance(left, Pattern) else (right, left)
        if isinstance(pattern, Pattern) and other.type.kind in INTEGER_KINDS:
            equal = _equals(pattern, known(other, clause), clause)
            return Value(BOOL, int(equal == (symbol == "==")))
    return arithmetic(symbol, known(left, clause), known(right, clause))


def unary(symbol: str, operand: Operand, clause: Clause) -> Operand:
    """Apply !, - or ~, where `clause` holds."""
    if symbol == "!":
        return Value(BOOL, int(not is_true(operand, clause)))
    if symbol == "-":
        return negated(known(operand, clause))
    if operand.type in (INT, UINT):
        return stored_as(~known(operand, clause).number, operand.type)
    return from_bits(operand.type, [_combined_bit("^", bit, 1, clause) for bit in bits_of(operand)])


def _of_one_number(name: str, value: Value) -> Value:
    is_complex = value.type.kind == "complex"
    real_type = Type("float", value.type.width) if is_complex or value.type.kind == "float" else FLOAT
    if name in ("real", "imag"):
        number: Any = value.number if is_complex else real_number(value)
        return stored_as(number.real if name == "real" else number.imag, real_type)
    if is_complex and name in _COMPLEX_FUNCTIONS:
        return stored_as(_COMPLEX_FUNCTIONS[name](value.number), value.type)
    return stored_as(_REAL_FUNCTIONS[name](real_number(value)), real_type)


def built_in(name: str, arguments: Sequence[Operand], clause: Clause) -> Operand:
    """Call one of the `FUNCTIONS`, where `clause` holds."""
    if len(arguments) != _ARGUMENT_COUNTS[name]:
        raise ValueError(f"{name} takes {_ARGUMENT_COUNTS[name]} arguments, and is given {len(arguments)}")
    first = arguments[0]
    value_of = functools.partial(known, clause=clause)
    if name == "mod":
        return arithmetic("%", *map(value_of, arguments))
    if name == "popcount":
        if first.type in (INT, UINT) and value_of(first).number >= 0:
            return Value(UINT, value_of(first).number.bit_count())
        return Value(UINT, sum(resolved(bit, clause) for bit in bits_of(first)))
    if name in ("rotl", "rotr"):
        bits = bits_of(first)
        distance = integer(arguments[1], clause)
        new_lowest = (-distance if name == "rotl" else distance) % len(bits)
        return from_bits(first.type, [*bits[new_lowest:], *bits[:new_lowest]])
    return _of_one_number(name, value_of(first))
