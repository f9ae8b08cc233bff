"""A Qiskit circuit as standard gates, measurements and resets, with its loops and custom gates written out."""

import contextlib
import functools
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ControlFlowOp, ForLoopOp, IfElseOp
from qiskit.circuit import Gate as QiskitGate
from qiskit.exceptions import QiskitError

from ...core import limits, units
from ...theory.unitaries import STANDARD, append_gates
from .conditions import Unsupported, both, branches
from ..operations import MARKER, Clause, Operation, Wiring, check_width

__all__ = ["from_qiskit", "narrowed", "to_qiskit"]


def _definition(operation: Any) -> QuantumCircuit:
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    if not isinstance(operation, QiskitGate):
        alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
        alone.append(operation, alone.qubits, alone.clbits)
        with contextlib.suppress(QiskitError):
            return transpile(alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    raise Unsupported(f'"{operation.name}" has no definition in gates')


class _Flattener:
    """Every measurement gets a place of its own at first."""

    def __init__(self, circuit: QuantumCircuit, widest: int) -> None:
        self.operations: list[Operation] = []
        self.clbits: list[int | None] = [None] * circuit.num_clbits
        self._widest, self._places, self._steps = widest, circuit.num_qubits, 0
        self._used: set[int] = set()
        self._add(circuit, range(circuit.num_qubits), range(circuit.num_clbits), ())

    def _count(self) -> None:
        """What leaves no operation counts too, so that an empty loop cannot go on for ever."""
        self._steps += 1
        if self._steps > limits.CIRCUIT_GATES:
            raise ValueError(f"written out, the circuit has more gates than the limit of {limits.CIRCUIT_GATES}")

    def _add(self, circuit: QuantumCircuit, wires: Sequence[int], bits: Sequence[int], condition: Clause) -> None:
        for instruction in circuit.data:
            self._count()
            operation, name = instruction.operation, instruction.operation.name
            qubits = tuple(wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
            clbits = [bits[circuit.find_bit(bit).index] for bit in instruction.clbits]
            # By class and not by name, so that a file's own `swap` is not taken for Qiskit's.
            standard = name in STANDARD and getattr(operation, "base_class", None) is STANDARD[name].base_class
            if isinstance(operation, ForLoopOp):
                values, variable, body = operation.params
                for value in values:
                    self._count()
                    bound = body.assign_parameters({variable: value}) if variable in body.parameters else body
                    self._add(bound, qubits, clbits, condition)
            elif isinstance(operation, IfElseOp):
                places = {bit: self.clbits[own] for bit, own in zip(circuit.clbits, bits, strict=True)}
                for body, clauses in zip(operation.blocks, branches(operation.condition, places), strict=False):
                    for clause in both(condition, clauses):
                        self._add(body, qubits, clbits, clause)
            elif isinstance(operation, ControlFlowOp):
                raise Unsupported(f"`{name.split('_')[0]}` is not supported; write it with `if` and `for`")
            elif not isinstance(operation, QiskitGate) and name in ("barrier", "delay", "measure", "reset"):
                self._add_instruction(name, qubits, clbits, condition)
            elif name == MARKER and len(qubits) == 1 and not getattr(operation.definition, "data", None):
                self.operations.append(Operation(MARKER, qubits))
            elif standard and len(qubits) <= self._widest:
                params = tuple(units.number(float(value)) for value in operation.params)
                self._keep(Operation(name, qubits, params, condition))
            elif qubits:
                self._add(_definition(operation), qubits, clbits, condition)
            elif not isinstance(operation, QiskitGate):  # a gate on no qubit is a global phase
                raise Unsupported(f'"{name}" is not supported')

    def _add_instruction(self, name: str, qubits: tuple[int, ...], clbits: Sequence[int], condition: Clause) -> None:
        if name == "measure":
            (clbit,) = clbits
            self._keep(Operation(name, qubits, (), condition, self._places, self.clbits[clbit] if condition else None))
            self.clbits[clbit], self._places = self._places, self._places + 1
        elif name == "reset" and self._used.intersection(qubits):
            self._keep(Operation(name, qubits, (), condition))

    def _keep(self, operation: Operation) -> None:
        if operation.name != "id":
            self.operations.append(operation)
            self._used.update(operation.qubits)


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


def from_qiskit(circuit: QuantumCircuit, widest: int = 3) -> Wiring:
    """Barriers, delays and leading resets are dropped. A final measurement only says which bit its qubit gives."""
    check_width(circuit.num_qubits)
    if circuit.parameters:
        raise ValueError(f"the circuit has unbound parameters: {', '.join(p.name for p in circuit.parameters[:5])}")
    flat = _Flattener(circuit, widest)
    final = _final_measurements(flat.operations)
    kept = [operation for operation in flat.operations if operation.bit not in final]
    middle = (operation.bit for operation in kept if operation.bit is not None)
    place = final | {bit: number for number, bit in enumerate(middle, circuit.num_qubits)}
    renumbered = (
        operation._replace(
            condition=tuple((place[bit], value) for bit, value in operation.condition),
            bit=place.get(operation.bit),
            otherwise=place.get(operation.otherwise),
        )
        for operation in kept
    )
    return Wiring(circuit.num_qubits, tuple(renumbered), tuple(map(place.get, flat.clbits)))


def to_qiskit(qubits: int, operations: Iterable[Operation]) -> QuantumCircuit:
    """Return a circuit of the gates among some operations, whatever their conditions."""
    circuit = QuantumCircuit(qubits)
    append_gates(circuit, (operation.gate for operation in operations if operation.name in STANDARD), circuit.qubits)
    return circuit


@functools.lru_cache(maxsize=256)
def _written_out(name: str, qubits: int, params: tuple[float, ...], widest: int) -> tuple[Operation, ...]:
    return from_qiskit(to_qiskit(qubits, [Operation(name, tuple(range(qubits)), params)]), widest).gates


def narrowed(wiring: Wiring, widest: int = 2) -> Wiring:
    """Return the circuit in gates of at most so many qubits."""
    gates: list[Operation] = []
    for gate in wiring.gates:
        if len(gate.qubits) <= widest:
            gates.append(gate)
            continue
        for part in _written_out(gate.name, len(gate.qubits), gate.params, widest):
            qubits = tuple(gate.qubits[place] for place in part.qubits)
            gates.append(part._replace(qubits=qubits, condition=gate.condition))
    return wiring._replace(gates=tuple(gates))
