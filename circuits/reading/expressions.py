"""Evaluates OpenQASM 3's expressions, in each case that the measurements which they read can give."""

import collections
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from openqasm3 import ast

from ...core import limits
from ...core.arrays import WORD
from ..operations import Clause
from .classical import CONSTANTS, FUNCTIONS, Qubits, Register, Undecided, Variable, binary, converted, resolved

__all__ = ["Evaluator"]

_Value = TypeVar("_Value")

_MAX_CASES = 4096
_MAX_RANGE_LENGTH = 5 * limits.CIRCUIT_GATES
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "dt": math.nan}
_UNARY: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "!": operator.not_, "~": operator.invert}
_KINDS = {"DurationType": "float", "StretchType": "float"}


class Evaluator(ABC):
    """Evaluates syntax trees under `clause`, the measurement outcomes that are assumed.

    With `real_division`, integers are divided as real numbers, as in OpenQASM 2.
    """

    def __init__(self, real_division: bool) -> None:
        self.names = collections.ChainMap[str, Any]({}, dict(CONSTANTS))
        self.clause: Clause = ()
        """The case that is being followed."""
        self.truncated: list[str] = []
        """Divisions of integers that lost a remainder."""
        self._real_division = real_division
        self._results: dict[int, list[tuple[Clause, Any]]] = {}  # of what acts on qubits, and must not be done twice

    @abstractmethod
    def call(self, name: str, arguments: Sequence[Any]) -> Any:
        """Run a subroutine."""

    @abstractmethod
    def physical(self, number: int) -> Qubits:
        """Return the physical qubit `$number`."""

    def cases(self, compute: Callable[[], _Value]) -> list[tuple[Clause, _Value]]:
        """Compute something once for each value of the measured bits that it turns out to read."""
        outer = self.clause
        earlier = self._results
        self._results = {}
        pending = [outer]
        found = []
        while pending:
            self.clause = clause = pending.pop()
            try:
                found.append((clause, compute()))
            except Undecided as open_bit:
                if len(clause) == WORD or len(found) > _MAX_CASES:
                    raise ValueError("it depends on more measured bits than can be told apart") from None
                pending += [tuple(sorted((*clause, (open_bit.place, value)))) for value in (1, 0)]
        self.clause = outer
        self._results = earlier
        return found

    def constant(self, tree: Any) -> Any:
        """Evaluate a number that must not depend on a measurement."""
        try:
            return self.number(tree)
        except Undecided:
            raise ValueError("this cannot depend on a measurement") from None

    def whole(self, tree: Any) -> int:
        """Evaluate a number that must be an integer."""
        value = self.number(tree)
        if value != int(value):
            raise ValueError(f"{value} is no whole number")
        return int(value)

    def type_of(self, tree: Any) -> tuple[str, int | None]:
        """Return a type's kind, such as "uint", and its size in bits if it has one."""
        name = type(tree).__name__
        kind = _KINDS.get(name, name.removesuffix("Type").removesuffix("Reference").lower())
        if kind == "complex":
            raise ValueError("complex numbers are not supported")
        size = int(self.constant(tree.size)) if getattr(tree, "size", None) else None
        if size is not None and not 1 <= size <= limits.CIRCUIT_GATES:
            raise ValueError(f"it declares {size} bits, and the limit is 1 to {limits.CIRCUIT_GATES}")
        return kind, size

    def number(self, tree: Any) -> Any:
        return self.as_number(self.value(tree))

    def as_number(self, value: Any) -> Any:
        if isinstance(value, Qubits | list):
            raise ValueError(f"a number is needed here, and not {'an array' if type(value) is list else 'a qubit'}")
        return value.number(self.clause) if isinstance(value, Register) else value

    def qubits(self, tree: Any) -> Qubits:
        if not isinstance(value := self.value(tree), Qubits):
            raise ValueError("a qubit is needed here")
        return value

    def value(self, tree: Any) -> Any:
        """Return a number, a register, qubits or an array."""
        match tree:
            case ast.Identifier(name):
                return self._named(name)
            case ast.IndexedIdentifier(name, indices):
                value = self.value(name)
                for index in indices:
                    value = self._indexed(value, index)
                return value
            case ast.IndexExpression(collection, index):
                return self._indexed(self.value(collection), index)
            case ast.BinaryExpression(op, first, second):
                return self.combined(op.name, first, second)
            case ast.UnaryExpression(op, operand):
                return self._unary(op.name, self.value(operand))
            case ast.Cast(kind, argument):
                return converted(self.number(argument), *self.type_of(kind))
            case ast.FunctionCall(name, arguments):
                return self._called(tree, name.name, arguments)
            case ast.Concatenation(first, second):
                return Qubits(self.qubits(first) + self.qubits(second))
            case ast.SizeOf(target, dimension):
                return self._size_of(target, dimension)
        return self._literal(tree)

    def _literal(self, tree: Any) -> Any:
        match tree:
            case ast.IntegerLiteral(value) | ast.FloatLiteral(value) | ast.BooleanLiteral(value):
                return value
            case ast.BitstringLiteral(value, width):
                return converted(value, "bit", width)
            case ast.ArrayLiteral(values):
                return [self.value(item) for item in values]
            case ast.DurationLiteral(value, unit):
                return value * _SECONDS[unit.name]
            case ast.DurationOf():
                return math.nan  # only a device knows; a delay may use it, since delays are dropped
        raise ValueError("this kind of expression is not supported")

    def _size_of(self, target: Any, dimension: Any) -> int:
        value = self.value(target)
        for _ in range(self.whole(dimension) if dimension else 0):
            value = value[0]
        return len(value.bits if isinstance(value, Register) else value)

    def _named(self, name: str) -> Any:
        if name.startswith("$"):
            return self.physical(int(name[1:]))
        if name not in self.names:
            raise ValueError(f'"{name}" is not defined')
        value = self.names[name]
        if not isinstance(value, Variable):
            return value
        if value.value is None:
            raise ValueError(f"the circuit has unbound parameters: {name}")
        return resolved(value.value, self.clause)

    def span(self, tree: Any, length: int | None = None) -> Sequence[Any]:
        """Return the values of a set, or of a range with its end included. With `length`, they are indices."""
        if isinstance(tree, ast.DiscreteSet):
            return [self.number(item) if length is None else self.whole(item) for item in tree.values]
        step = self.whole(tree.step) if tree.step else 1
        if not step or (length is None and not (tree.start and tree.end)):
            raise ValueError("a range needs a start, an end and a step that is not 0")
        last = (length or 0) - 1
        default_start, default_end = (0, last) if step > 0 else (last, 0)
        start = self.whole(tree.start) if tree.start else default_start
        end = self.whole(tree.end) if tree.end else default_end
        if length is not None:  # a negative index counts from the end
            start = start + length if start < 0 else start
            end = end + length if end < 0 else end
        if (end - start) // step > _MAX_RANGE_LENGTH:
            raise ValueError(f"the range is longer than the limit of {limits.CIRCUIT_GATES} gates allows")
        return range(start, end + (1 if step > 0 else -1), step)

    def places(self, index: Any, length: int) -> tuple[list[int], bool]:
        """Return the places that one index picks, and whether it is a single number."""
        single = not isinstance(index, ast.DiscreteSet | ast.RangeDefinition)
        places = [self.whole(index)] if single else list(self.span(index, length))
        if outside := [place for place in places if not -length <= place < length]:
            raise ValueError(f"the index {outside[0]} is out of range for a size of {length}")
        return places, single

    def _indexed(self, value: Any, indices: Any) -> Any:
        first, *others = indices if isinstance(indices, list) else [indices]
        if isinstance(value, int):
            value = converted(value, "bit", max(64, value.bit_length()))
        items = value.bits if isinstance(value, Register) else value
        if not isinstance(items, Qubits | list) or (others and type(value) is not list):
            raise ValueError("this has no such index")
        places, single = self.places(first, len(items))
        picked = [self._indexed(items[place], others) if others else items[place] for place in places]
        if type(value) is list:
            return picked[0] if single else picked
        return Register(picked) if isinstance(value, Register) else Qubits(picked)

    def _unary(self, symbol: str, value: Any) -> Any:
        if symbol == "~" and isinstance(value, Register):
            return Register([1 - resolved(bit, self.clause) for bit in value.bits], value.angle)
        if symbol == "~" and isinstance(value, bool):
            return not value
        if symbol == "!" and isinstance(value, Register):
            return value.equals(0, self.clause)
        return _UNARY[symbol](self.as_number(value))

    def combined(self, symbol: str, first: Any, second: Any) -> Any:
        """Evaluate the binary operator `symbol` on two syntax trees."""
        if symbol == "&&":
            return bool(self.number(first)) and bool(self.number(second))
        if symbol == "||":
            return bool(self.number(first)) or bool(self.number(second))
        if symbol in ("==", "!=") and (equal := self._bits_equal(first, second)) is not None:
            return equal == (symbol == "==")
        left = self.value(first)
        right = self.number(second)
        if symbol in ("<<", ">>") and isinstance(left, Register) and right >= 0:
            size = len(left.bits)
            zeros = [0] * min(right, len(left.bits))
            return Register((zeros + left.bits)[:size] if symbol == "<<" else (left.bits + zeros)[-size:], left.angle)
        left = self.as_number(left)
        if symbol == "/" and isinstance(left, int) and isinstance(right, int):
            if self._real_division:
                return left / right
            if left % right:
                self.truncated.append(f"{left}/{right}")
        return binary(symbol, left, right)

    def _bits_equal(self, first: Any, second: Any) -> bool | None:
        """Compare a register with an integer bit by bit, whatever its sign.

        Returns None unless `first` is a register, perhaps cast to an integer type that holds it.
        """
        cast = first if isinstance(first, ast.Cast) and self.type_of(first.type)[0] in ("int", "uint") else None
        bits = self.value(cast.argument if cast else first)
        value = self.number(second)
        if not isinstance(bits, Register) or bits.angle or not isinstance(value, int):
            return None
        kind, size = self.type_of(cast.type) if cast else ("uint", None)
        if size and size < len(bits.bits):
            return None
        return bits.equals(value + 2**size if size and kind == "int" and value < 0 else value, self.clause)

    def _called(self, tree: Any, name: str, arguments: Sequence[Any]) -> Any:
        """Call a built-in function or a subroutine. A subroutine's result is reused, so that its gates run once."""
        if name in FUNCTIONS and name not in self.names:
            try:
                return FUNCTIONS[name](*map(self.number, arguments))
            except TypeError:
                raise ValueError(f"{name} cannot take these arguments") from None
        earlier = self._results.setdefault(id(tree), [])
        for clause, result in earlier:
            if set(clause) <= set(self.clause):
                return result
        earlier.append((self.clause, self.call(name, [self.value(argument) for argument in arguments])))
        return earlier[-1][1]
