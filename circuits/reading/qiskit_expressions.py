"""Evaluates the classical expressions and conditions of a Qiskit circuit."""

from collections.abc import Mapping
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr

from ..classical_bits import Clause
from .classical.casts import cast, is_true
from .classical.operators import binary, integer, unary
from .classical.storage import BitSlice, Scalar, Variable
from .classical.values import BOOL, DURATION, FLOAT, INT, Duration, Operand, Type, Value, bits_of, from_bits

__all__ = ["Expressions", "type_of"]

_SYMBOLS = {
    **{"BIT_NOT": "~", "LOGIC_NOT": "!", "NEGATE": "-", "BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^"},
    **{"EQUAL": "==", "NOT_EQUAL": "!=", "LESS": "<", "LESS_EQUAL": "<=", "GREATER": ">", "GREATER_EQUAL": ">="},
    **{"SHIFT_LEFT": "<<", "SHIFT_RIGHT": ">>", "ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/"},
}
_TYPES = {"Bool": BOOL, "Float": FLOAT, "Duration": DURATION}


def type_of(node: Any) -> Type:
    """Return the type of one of Qiskit's expressions or variables."""
    name = type(node.type).__name__
    return Type("uint", node.type.width) if name == "Uint" else _TYPES[name]


def _literal(node: Any) -> Value:
    type_ = type_of(node)
    if type_ != DURATION:
        return Value(type_, node.value if type_ == FLOAT else int(node.value))
    return Value(DURATION, Duration.of(node.value.value(), node.value.unit()))


class Expressions:
    """Evaluates the expressions of one block, whose `variables` are keyed by Qiskit's bits and variables."""

    def __init__(self, variables: Mapping[Any, Variable]) -> None:
        self._variables = variables

    def storage(self, node: Any, clause: Clause) -> Scalar:
        """Return where a bit, a register, a variable or an indexed bit of one is kept."""
        if isinstance(node, expr.Index):
            whole = self.storage(node.target, clause)
            return BitSlice(BOOL, whole.bits([self._position(node, clause)]))
        item = node.var if isinstance(node, expr.Var) and not node.standalone else node
        if isinstance(item, ClassicalRegister):
            return BitSlice(Type("uint", len(item)), [self._variables[bit].bits()[0] for bit in item])
        return self._variables[item]

    def _position(self, node: Any, clause: Clause) -> int:
        position = integer(self.value(node.index, clause), clause)
        if position >= node.target.type.width:
            raise ValueError(f"the index {position} is out of range for a size of {node.target.type.width}")
        return position

    def value(self, node: Any, clause: Clause) -> Operand:
        """Evaluate an expression, a bit or a register where `clause` holds. Raises Undecided if that needs more."""
        match node:
            case Clbit() | ClassicalRegister() | expr.Var():
                return self.storage(node, clause).load(clause)
            case expr.Value():
                return _literal(node)
            case expr.Stretch():
                return Value(DURATION, None)
            case expr.Index():
                return from_bits(BOOL, [bits_of(self.value(node.target, clause))[self._position(node, clause)]])
            case expr.Cast():
                result = self.value(node.operand, clause)
            case expr.Unary():
                result = unary(_SYMBOLS[node.op.name], self.value(node.operand, clause), clause)
            case expr.Binary():
                result = self._binary(node, clause)
            case _:
                raise ValueError(f"the expression {type(node).__name__} is not supported")
        return cast(result, type_of(node), clause)  # Qiskit's arithmetic keeps the width of its operands

    def _binary(self, node: Any, clause: Clause) -> Operand:
        if node.op.name == "LOGIC_AND":
            return Value(BOOL, int(self.holds(node.left, clause) and self.holds(node.right, clause)))
        if node.op.name == "LOGIC_OR":
            return Value(BOOL, int(self.holds(node.left, clause) or self.holds(node.right, clause)))
        return binary(_SYMBOLS[node.op.name], self.value(node.left, clause), self.value(node.right, clause), clause)

    def equals(self, node: Any, number: int, clause: Clause) -> bool:
        return is_true(binary("==", self.value(node, clause), Value(INT, int(number)), clause), clause)

    def holds(self, condition: Any, clause: Clause) -> bool:
        """Evaluate a condition: an expression, or a pair of a bit or register and a number."""
        if isinstance(condition, tuple):
            return self.equals(condition[0], condition[1], clause)
        return is_true(self.value(condition, clause), clause)
