"""Where classical values are kept: variables, slices of their bits, and arrays. Slices refer to the same storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ...classical_bits import Clause, Computed, OutputBit
from ..builder import Builder
from .decision_trees import DecisionTree, Fork, cases, decision_tree, mapped, resolved, under
from .values import DURATION, Duration, Operand, Type, Value, bits_of, from_bits, stored_as

__all__ = ["Array", "Bit", "BitSlice", "Scalar", "Variable"]


class Variable:
    """A scalar variable, which starts at zero. One that is `unbound` is an input, and has no value to read."""

    def __init__(self, type_: Type, *, writable: bool = True, unbound: str = "") -> None:
        self.type = type_
        self.writable = writable
        self._unbound = unbound
        self._whole: DecisionTree = Value(type_, Duration()) if type_ == DURATION else stored_as(0, type_)
        self._bits: list[DecisionTree] | None = None  # stands in for `_whole` once single bits are used

    @classmethod
    def holding(cls, type_: Type, values: DecisionTree, *, writable: bool = True) -> Self:
        """Return a new variable, with a decision tree of values of its type."""
        variable = cls(type_, writable=writable)
        variable.store(values, ())
        return variable

    def _check_bound(self) -> None:
        if self._unbound:
            raise ValueError(f"the circuit has unbound parameters: {self._unbound}")

    def bit_trees(self) -> list[DecisionTree]:
        """Return the variable's own list of bits, the lowest first. Writing to it changes the variable."""
        self._check_bound()
        if self._bits is None:
            self._bits = list(bits_of(self._whole))
        return self._bits

    def bits(self, indices: Sequence[int] | None = None) -> list["Bit"]:
        """Return references to some of its bits, or to all."""
        return [Bit(self, index) for index in (range(self.type.width) if indices is None else indices)]

    def load(self, clause: Clause) -> Operand:
        self._check_bound()
        value: Operand = resolved(self._whole, clause) if self._bits is None else from_bits(self.type, self._bits)
        return value

    def store(self, values: DecisionTree, clause: Clause) -> None:
        """Assign a decision tree of values of its type, where `clause` holds."""
        if not clause and isinstance(values, Value):
            self._whole = values
            self._bits = None
            self._unbound = ""
        elif self.type.has_bits:
            BitSlice(self.type, self.bits()).store(values, clause)
        else:
            self._check_bound()
            self._whole = under(clause, values, self._whole)


class Bit(NamedTuple):
    """A reference to one bit of a variable."""

    variable: Variable
    position: int

    @property
    def tree(self) -> DecisionTree:
        return self.variable.bit_trees()[self.position]

    def store(self, tree: DecisionTree, clause: Clause) -> None:
        self.variable.bit_trees()[self.position] = under(clause, tree, self.tree)

    def measure(self, builder: Builder, qubit: int, clause: Clause) -> None:
        """Add a measurement into this bit, where `clause` holds.

        If the bit was 0 or an earlier outcome, the measurement itself keeps that where the clause fails. Later
        conditions then read one place, and not every bit of the clause.
        """
        old = self.tree
        was_outcome = isinstance(old, Fork) and (old.zero, old.one) == (0, 1)
        outcome = Fork(builder.measure(qubit, clause, old.place if was_outcome else None), 0, 1)
        self.store(outcome, () if was_outcome or old == 0 else clause)

    def output(self) -> OutputBit:
        """Return how the bit's final value follows from the measurements."""
        tree = decision_tree(lambda clause: resolved(self.tree, clause), ())
        if tree == 0:
            return None
        if isinstance(tree, Fork) and (tree.zero, tree.one) == (0, 1):
            return tree.place
        return Computed(tuple(clause for clause, value in cases(tree, ()) if value))


class BitSlice(NamedTuple):
    """Some bits of one or more variables, taken as a value of a type."""

    type: Type
    members: list[Bit]

    @property
    def writable(self) -> bool:
        return all(bit.variable.writable for bit in self.members)

    def bits(self, indices: Sequence[int] | None = None) -> list[Bit]:
        return self.members if indices is None else [self.members[index] for index in indices]

    def load(self, clause: Clause) -> Operand:
        return from_bits(self.type, [bit.tree for bit in self.members])

    def store(self, values: DecisionTree, clause: Clause) -> None:
        patterns = mapped(values, bits_of)
        for index, bit in enumerate(self.members):
            bit.store(mapped(patterns, lambda bits, index=index: bits[index]), clause)  # type: ignore[misc]


Scalar = Variable | BitSlice


@dataclass(frozen=True, eq=False)
class Array:
    """An array, or a slice of one."""

    type: Type  # of an element
    elements: Any  # a NumPy array of Variables
    writable: bool = True
