"""Collects a circuit's operations as a reader finds them, and tells final measurements from mid-circuit ones."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...core import limits
from ..classical_bits import Clause, Computed, OutputBit
from ..operations import FlatCircuit, Operation

__all__ = ["Builder", "Size"]

_STEPS_PER_GATE = 5
_LEAVE_NO_GATE = ("id", "i", "gphase", "barrier")


class Size(NamedTuple):
    """The least that some statements expand to."""

    steps: int = 0
    gates: int = 0

    @classmethod
    def of_call(cls, name: str, body: "Size | None") -> "Size":
        """Return the size of one call of a gate. `body` is the size of its definition, or None if it has none."""
        if body is None:
            return cls(1, 0 if name in _LEAVE_NO_GATE else 1)
        return cls(1 + body.steps, body.gates)

    @classmethod
    def total(cls, sizes: Iterable["Size"]) -> "Size":
        return cls(*map(sum, zip(cls(), *sizes, strict=True)))

    def repeated(self, times: int) -> "Size":
        return Size(self.steps * times, self.gates * times)


class Builder:
    """Builds a FlatCircuit.

    A measurement's *place* is the number of its bit in a shot's result. Places are provisional until `flat` is called.
    """

    def __init__(self) -> None:
        self._operations: list[Operation] = []
        self._used: set[int] = set()
        self._places = limits.CIRCUIT_QUBITS
        self._steps = 0
        self._gates = 0
        self._notes: dict[str, None] = {}

    def note(self, text: str) -> None:
        """Record a warning for the user, once."""
        self._notes[text] = None

    def step(self, count: int = 1) -> None:
        """Count work that may leave no gate, such as the iterations of a loop, so that it cannot go on for ever."""
        self._steps += count
        if self._steps > _STEPS_PER_GATE * limits.CIRCUIT_GATES:
            self.expect(Size())

    def expect(self, size: Size) -> None:
        """Raise ValueError now if so much more would exceed a limit."""
        if self._gates + size.gates > limits.CIRCUIT_GATES:
            raise ValueError(f"written out, the circuit has more gates than the limit of {limits.CIRCUIT_GATES}")
        if self._steps + size.steps > _STEPS_PER_GATE * limits.CIRCUIT_GATES:
            raise ValueError(f"it takes more steps to write out than the limit of {limits.CIRCUIT_GATES} gates allows")

    def keep(self, operation: Operation) -> None:
        """Append an operation, unless it is the identity. Raises ValueError beyond the limit on gates."""
        if operation.name == "id":
            return
        if operation.name != "measure":
            self._gates += 1
        if self._gates > limits.CIRCUIT_GATES:
            self.expect(Size())
        self._operations.append(operation)
        self._used.update(operation.qubits)

    def measure(self, qubit: int, condition: Clause, otherwise: int | None) -> int:
        """Append a measurement and return its place. Where the condition fails, it copies the bit at `otherwise`."""
        self.keep(Operation("measure", (qubit,), (), condition, self._places, otherwise if condition else None))
        self._places += 1
        return self._places - 1

    def reset(self, qubit: int, condition: Clause) -> None:
        """Append a reset, unless the qubit is still in its initial |0⟩."""
        if qubit in self._used:
            self.keep(Operation("reset", (qubit,), (), condition))

    def flat(self, qubits: int, clbits: Iterable[OutputBit]) -> FlatCircuit:
        """Return the circuit. A final measurement is dropped, and only says which classical bit its qubit gives."""
        final = _final_measurements(self._operations)
        kept = [operation for operation in self._operations if operation.bit not in final]
        middle = (operation.bit for operation in kept if operation.bit is not None)
        place = final | {bit: number for number, bit in enumerate(middle, qubits)}

        def renumbered_clause(clause: Clause) -> Clause:
            return tuple((place[bit], value) for bit, value in clause)

        def renumbered_bit(bit: OutputBit) -> OutputBit:
            return Computed(tuple(map(renumbered_clause, bit.clauses))) if isinstance(bit, Computed) else place.get(bit)

        def renumbered(operation: Operation) -> Operation:
            if not operation.condition and operation.bit is None:
                return operation
            condition = renumbered_clause(operation.condition)
            bit = place.get(operation.bit)
            otherwise = place.get(operation.otherwise)
            return operation._replace(condition=condition, bit=bit, otherwise=otherwise)

        bits = tuple(map(renumbered_bit, clbits))
        return FlatCircuit(qubits, tuple(map(renumbered, kept)), bits, tuple(self._notes))


def _final_measurements(operations: Sequence[Operation]) -> dict[int | None, int]:
    """Return the qubit of each measurement on which nothing depends, by its place."""
    final: dict[int | None, int] = {}
    busy: set[int] = set()  # qubits and places
    for operation in reversed(operations):
        if operation.name == "measure" and not operation.condition and not busy & {operation.bit, *operation.qubits}:
            (final[operation.bit],) = operation.qubits
        else:
            busy.update(operation.qubits, operation.reads)
    return final
