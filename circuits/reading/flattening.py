"""A Qiskit circuit as standard gates, measurements and resets, with its loops and custom gates written out."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import BoxOp, ControlFlowOp, ForLoopOp, IfElseOp
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import MatrixExponential

from ...core import units
from ...theory.unitaries import STANDARD, append_gates
from ..operations import MARKER, Clause, FlatCircuit, Operation, check_width
from .builder import Builder
from .conditions import Unsupported, both, branches

__all__ = ["add_circuit", "from_qiskit", "narrowed", "to_qiskit"]

_MAX_GATE_QUBITS = 3  # qubits of a gate that is kept whole


def _definition(operation: Any) -> QuantumCircuit:
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    wrapper = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    wrapper.append(operation, wrapper.qubits, wrapper.clbits)
    with contextlib.suppress(QiskitError):
        return transpile(wrapper, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    raise Unsupported(f'"{operation.name}" has no definition in gates')


def _is_approximate(evolution: Any) -> bool:
    """Say whether a PauliEvolutionGate's product formula differs from the exponential that it stands for."""
    parts = evolution.operator if isinstance(evolution.operator, list) else [evolution.operator]
    sums = (
        SparsePauliOp.from_sparse_observable(part) if isinstance(part, SparseObservable) else part for part in parts
    )
    paulis = SparsePauliOp.sum(list(sums)).simplify().paulis
    overlaps = paulis.x.astype(np.float32) @ paulis.z.astype(np.float32).T
    return not isinstance(evolution.synthesis, MatrixExponential) and bool(((overlaps + overlaps.T) % 2).any())


class _Flattener:
    """Unrolls Qiskit circuits into a Builder. `clbits` holds the place of each classical bit's last measurement."""

    def __init__(self, builder: Builder, clbits: int, widest: int) -> None:
        self._builder = builder
        self._widest = widest
        self.clbits: list[int | None] = [None] * clbits

    def add(self, circuit: QuantumCircuit, wires: Sequence[int], bits: Sequence[int], condition: Clause) -> None:
        wire_of = dict(zip(circuit.qubits, wires, strict=True))
        bit_of = dict(zip(circuit.clbits, bits, strict=True))
        for instruction in circuit.data:
            self._builder.step()
            operation = instruction.operation
            qubits = tuple(wire_of[qubit] for qubit in instruction.qubits)
            clbits = [bit_of[bit] for bit in instruction.clbits]
            if isinstance(operation, IfElseOp):
                places = {bit: self.clbits[index] for bit, index in bit_of.items()}
                for body, clauses in zip(operation.blocks, branches(operation.condition, places), strict=False):
                    for clause in both(condition, clauses):
                        self.add(body, qubits, clbits, clause)
            elif isinstance(operation, ControlFlowOp):
                for body in self._bodies(operation):
                    self.add(body, qubits, clbits, condition)
            else:
                self._add_one(operation, qubits, clbits, condition)

    def _bodies(self, operation: Any) -> Iterator[QuantumCircuit]:
        if isinstance(operation, BoxOp):
            yield operation.body
        elif isinstance(operation, ForLoopOp):
            values, variable, body = operation.params
            self._builder.step(len(values[: 2**62]))
            for value in values:
                yield body.assign_parameters({variable: value}) if variable in body.parameters else body
        else:
            raise Unsupported(f"`{operation.name.split('_')[0]}` is not supported; write it with `if` and `for`")

    def _add_one(self, operation: Any, qubits: tuple[int, ...], clbits: Sequence[int], condition: Clause) -> None:
        builder = self._builder
        name = operation.name
        # By class and not by name, so that a file's own `swap` is not taken for Qiskit's.
        standard = name in STANDARD and getattr(operation, "base_class", None) is STANDARD[name].base_class
        instruction = "" if isinstance(operation, QiskitGate) else name
        if standard and len(qubits) <= self._widest:
            builder.keep(Operation(name, qubits, tuple(units.number(float(p)) for p in operation.params), condition))
        elif instruction == "measure":
            self.clbits[clbits[0]] = builder.measure(qubits[0], condition, self.clbits[clbits[0]])
        elif instruction == "reset":
            builder.reset(qubits[0], condition)
        elif name == MARKER and len(qubits) == 1 and not getattr(operation.definition, "data", None):
            builder.keep(Operation(MARKER, qubits))
        elif qubits and instruction not in ("barrier", "delay"):
            if isinstance(operation, PauliEvolutionGate) and _is_approximate(operation):
                builder.note(
                    "a PauliEvolutionGate whose terms do not commute runs as the Trotter steps of its `synthesis`, "
                    "by default one, and `ideal` is that of those steps; more `reps` come nearer to the exponential"
                )
            self.add(_definition(operation), qubits, clbits, condition)
        elif not qubits and instruction not in ("", "barrier"):  # a gate on no qubit is a global phase
            raise Unsupported(f'"{name}" is not supported')


def add_circuit(builder: Builder, circuit: QuantumCircuit, wires: Sequence[int], condition: Clause) -> None:
    """Add the gates of a circuit that has no bits."""
    _Flattener(builder, 0, _MAX_GATE_QUBITS).add(circuit, wires, (), condition)


def from_qiskit(circuit: QuantumCircuit, widest: int = _MAX_GATE_QUBITS) -> FlatCircuit:
    """Flatten a Qiskit circuit into gates of at most `widest` qubits.

    Barriers, delays and leading resets are dropped.
    """
    check_width(circuit.num_qubits)
    if circuit.parameters:
        raise ValueError(f"the circuit has unbound parameters: {', '.join(p.name for p in circuit.parameters[:5])}")
    builder = Builder()
    flattener = _Flattener(builder, circuit.num_clbits, widest)
    flattener.add(circuit, range(circuit.num_qubits), range(circuit.num_clbits), ())
    return builder.flat(circuit.num_qubits, flattener.clbits)


def to_qiskit(qubits: int, operations: Iterable[Operation]) -> QuantumCircuit:
    """Return a circuit of the gates among some operations, whatever their conditions."""
    circuit = QuantumCircuit(qubits)
    append_gates(circuit, (operation.gate for operation in operations if operation.name in STANDARD), circuit.qubits)
    return circuit


@functools.lru_cache(maxsize=256)
def _written_out(name: str, qubits: int, params: tuple[float, ...], widest: int) -> tuple[Operation, ...]:
    return from_qiskit(to_qiskit(qubits, [Operation(name, tuple(range(qubits)), params)]), widest).gates


def narrowed(flat: FlatCircuit, widest: int = 2) -> FlatCircuit:
    """Return the circuit in gates of at most so many qubits."""
    gates: list[Operation] = []
    for gate in flat.gates:
        if len(gate.qubits) <= widest:
            gates.append(gate)
            continue
        for part in _written_out(gate.name, len(gate.qubits), gate.params, widest):
            qubits = tuple(gate.qubits[place] for place in part.qubits)
            gates.append(part._replace(qubits=qubits, condition=gate.condition))
    return flat._replace(gates=tuple(gates))
