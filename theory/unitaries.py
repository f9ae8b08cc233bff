"""Gates as matrices, and as Qiskit's instructions."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import StatePreparation, get_standard_gate_name_mapping

from ..core.arrays import Complexes
from ..core.gates import Gate

__all__ = ["STANDARD", "append_gates", "unitary"]

_NEGLIGIBLE_AMPLITUDE = 1e-12  # too small to have a phase

STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, QiskitGate) and gate.num_qubits
}


def _amplitudes(params: Sequence[float]) -> Complexes:
    state = np.array(params).view(np.complex128)
    return state / np.linalg.norm(state)


@functools.lru_cache(maxsize=4096)
def _matrix(name: str, params: tuple[float, ...]) -> Complexes:
    if name != "prepare":
        return np.asarray(STANDARD[name].base_class(*params).to_matrix(), np.complex128)
    # The Householder reflection that swaps the state with a multiple of |0…0⟩.
    normal = _amplitudes(params)
    normal[0] += normal[0] / abs(normal[0]) if abs(normal[0]) > _NEGLIGIBLE_AMPLITUDE else 1
    reflection = np.eye(len(normal)) - 2 * np.outer(normal, normal.conj()) / np.vdot(normal, normal)
    return reflection.astype(np.complex128)


def unitary(gates: Iterable[Gate], qubits: int) -> Complexes:
    """Return the matrix of gates that run one after another. Qubit 0 is the lowest bit."""
    total = np.eye(2**qubits, dtype=np.complex128)
    for gate in gates:
        if gate.name == "barrier":
            continue
        matrix = _matrix(gate.name, gate.params)
        if gate.qubits == tuple(range(qubits)):
            total = matrix @ total
            continue
        axes = [qubits - 1 - qubit for qubit in reversed(gate.qubits)]
        front = np.moveaxis(total.reshape((2,) * qubits + (-1,)), axes, range(len(axes)))
        front = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
        total = np.moveaxis(front, range(len(axes)), axes).reshape(total.shape)
    return total


def append_gates(circuit: QuantumCircuit, gates: Iterable[Gate], qubits: Sequence[Any]) -> None:
    """Append gates to a Qiskit circuit. A gate's qubit i is `qubits[i]`."""
    for gate in gates:
        targets = [qubits[place] for place in gate.qubits]
        if gate.name == "barrier":
            circuit.barrier(targets)
        elif gate.name == "prepare":
            circuit.append(StatePreparation(_amplitudes(gate.params)), targets)
        else:
            circuit.append(STANDARD[gate.name].base_class(*gate.params), targets)
