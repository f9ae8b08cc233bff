"""Qiskit's conditions as clauses on measurements, of which at most one holds in any shot."""

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr

from ...core.arrays import WORD
from ..operations import Clause

__all__ = ["Unsupported", "both", "branches"]

_MAX_TABULATED_BITS = 8
_OPERATORS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("BIT_AND", "LOGIC_AND"), operator.and_),
    **dict.fromkeys(("BIT_OR", "LOGIC_OR"), operator.or_),
    "BIT_XOR": operator.xor,
    "LOGIC_NOT": operator.not_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
}

Places = Mapping[Clbit, int | None]


class Unsupported(ValueError):
    """Something in a circuit that cannot be run across nodes."""


def _bits(target: Any) -> list[Clbit]:
    if not isinstance(target, Clbit | ClassicalRegister):
        raise Unsupported("a condition can read measured bits, and no other variable")
    return [target] if isinstance(target, Clbit) else list(target)


def _of_equality(target: Any, value: int, places: Places) -> tuple[list[Clause], list[Clause]]:
    """Return the clauses in which a bit or a register equals `value`, and those in which it does not."""
    requirements = [(places[bit], value >> number & 1) for number, bit in enumerate(_bits(target))]
    clause = tuple((place, wanted) for place, wanted in requirements if place is not None)
    if value >> len(requirements) or any(wanted for place, wanted in requirements if place is None):
        return [], [()]
    if len(clause) > WORD:
        raise Unsupported(f"a condition reads {len(clause)} measured bits, and the limit is {WORD}")
    return [clause], [(*clause[:number], (place, 1 - wanted)) for number, (place, wanted) in enumerate(clause)]


def _value(node: Any, read: Callable[[Clbit], int]) -> int:
    """Evaluate a Qiskit classical expression, with `read` giving each bit."""
    match node:
        case expr.Value():
            return int(node.value)
        case expr.Var():
            return sum(read(bit) << number for number, bit in enumerate(_bits(node.var)))
        case expr.Index():
            return _value(node.target, read) >> _value(node.index, read) & 1
        case expr.Cast() | expr.Unary() if isinstance(node, expr.Cast) or node.op.name == "BIT_NOT":
            value = _value(node.operand, read)
            width = getattr(node.type, "width", None)
            if isinstance(node, expr.Cast):
                return value % 2**width if width else int(bool(value))
            return int(~value % 2 ** (width or 1))
        case expr.Unary() if node.op.name in _OPERATORS:
            return int(_OPERATORS[node.op.name](_value(node.operand, read)))
        case expr.Binary() if node.op.name in _OPERATORS:
            return int(_OPERATORS[node.op.name](_value(node.left, read), _value(node.right, read)))
    raise Unsupported("a condition can compare and combine bits, and do no arithmetic")


def _of_expression(condition: Any, places: Places) -> tuple[list[Clause], list[Clause]]:
    """Return the rows of an expression's truth table in which it holds, and those in which it fails."""
    bits = (bit for variable in expr.iter_vars(condition) for bit in _bits(variable.var))
    read = sorted({place for bit in bits if (place := places[bit]) is not None})
    if len(read) > _MAX_TABULATED_BITS:
        raise Unsupported(f"such a condition can read {_MAX_TABULATED_BITS} measured bits, and this reads {len(read)}")

    def holds(clause: Clause) -> bool:
        values: dict[int | None, int] = {None: 0, **dict(clause)}
        return bool(_value(condition, lambda bit: values[places[bit]]))

    table = [tuple(zip(read, values, strict=True)) for values in itertools.product((0, 1), repeat=len(read))]
    return [clause for clause in table if holds(clause)], [clause for clause in table if not holds(clause)]


def branches(condition: Any, places: Places) -> tuple[list[Clause], list[Clause]]:
    """Return the clauses in which a condition holds, and those in which it fails. A bit without a place is 0."""
    if isinstance(condition, tuple):
        return _of_equality(condition[0], int(condition[1]), places)
    return _of_expression(condition, places)


def both(outer: Clause, inner: Iterable[Clause]) -> list[Clause]:
    """Return the conjunction of `outer` with each `inner` clause, leaving out contradictions."""
    joined = ({*outer, *clause} for clause in inner)
    return [tuple(sorted(requirements)) for requirements in joined if len(dict(requirements)) == len(requirements)]
