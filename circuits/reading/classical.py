"""OpenQASM 3's classical values. One that depends on measurements is a tree of choices among constants."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..operations import Clause

__all__ = [
    *("CONSTANTS", "FUNCTIONS", "Fork", "Qubits", "Register", "Undecided", "Variable"),
    *("binary", "converted", "resolved", "under"),
]

_MAX_INTEGER_BITS = 256  # of an integer

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}


class Fork(NamedTuple):
    """A value that depends on a measurement: `zero` if its outcome is 0, and `one` if it is 1."""

    place: int  # of a measurement
    zero: Any
    one: Any


class Undecided(Exception):
    """A value depends on a measurement that the current clause leaves open."""

    def __init__(self, place: int) -> None:
        self.place = place


class Qubits(tuple[int, ...]):
    """One qubit, or a register of them."""


@dataclass
class Register:
    """Bits, the lowest first. Each is 0, 1 or a fork."""

    bits: list[Any]
    angle: bool = False  # they are a fraction of a turn

    def number(self, clause: Clause) -> int | float:
        """Return the register's value where `clause` holds: an unsigned integer, or an angle in radians."""
        value = sum(int(resolved(bit, clause)) << place for place, bit in enumerate(self.bits))
        return math.tau * value / 2 ** len(self.bits) if self.angle else value

    def equals(self, value: int, clause: Clause) -> bool:
        """Compare with an integer, reading no more bits than it takes to tell."""
        fits = 0 <= value < 2 ** len(self.bits)
        return fits and all(resolved(bit, clause) == value >> place & 1 for place, bit in enumerate(self.bits))


@dataclass
class Variable:
    """A declared classical variable, with its type and its size in bits."""

    kind: str  # int, uint, float, bool, bit, angle, array; or any, for what is given no type
    size: int | None
    value: Any  # None for an input
    constant: bool = False


def resolved(value: Any, clause: Clause) -> Any:
    """Return what a value is where `clause` holds. Raises Undecided if that needs another measurement."""
    while isinstance(value, Fork):
        known = dict(clause)
        if value.place not in known:
            raise Undecided(value.place)
        value = value.one if known[value.place] else value.zero
    return value


def under(clause: Clause, new: Any, old: Any) -> Any:
    """Return the value that is `new` where a clause holds, and `old` elsewhere."""
    if new == old:
        return new
    for place, wanted in clause:
        new = Fork(place, old, new) if wanted else Fork(place, new, old)
    return new


def converted(value: Any, kind: str, size: int | None) -> Any:
    """Return a number as a variable of some type holds it."""
    if kind in ("int", "uint"):
        if size is None:
            return int(value)
        lowest = -(2 ** (size - 1)) if kind == "int" else 0
        return (int(value) - lowest) % 2**size + lowest
    if kind == "bit" or (kind == "angle" and size):
        whole = round(value / math.tau * 2 ** (size or 1)) if kind == "angle" else int(value)
        return Register([whole >> place & 1 for place in range(size or 1)], kind == "angle")
    if kind == "bool":
        return bool(value)
    return float(value) if kind in ("float", "angle") else value


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0:
        if (abs(base).bit_length() - 1) * exponent > _MAX_INTEGER_BITS:
            raise OverflowError
        return base**exponent
    return math.pow(base, exponent)


def _divided(first: Any, second: Any) -> Any:
    """Integers are divided as in C."""
    if isinstance(first, int) and isinstance(second, int):
        return abs(first) // abs(second) * (1 if (first < 0) == (second < 0) else -1)
    return first / second


def _remainder(first: Any, second: Any) -> Any:
    return first - second * _divided(first, second) if isinstance(first + second, int) else math.fmod(first, second)


_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divided,
    "%": _remainder,
    "**": _power,
    "<<": lambda value, places: value * _power(2, operator.index(places)),
    ">>": operator.rshift,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "log")},
    **{f"{prefix}{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan") for prefix in ("arc", "a")},
    "ln": math.log,
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
    "mod": _remainder,
    "pow": _power,
    "popcount": int.bit_count,
}


def binary(symbol: str, first: Any, second: Any) -> Any:
    """Apply one of OpenQASM's binary operators. Raises OverflowError for an integer that is too large."""
    value = _BINARY[symbol](first, second)
    if isinstance(value, int) and value.bit_length() > _MAX_INTEGER_BITS:
        raise OverflowError
    return value
