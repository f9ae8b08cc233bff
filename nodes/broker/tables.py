"""Gate tables as the broker holds them: checked, and turned into matrices when first used."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import StatePreparation, get_standard_gate_name_mapping

from ...core.arrays import Complexes
from ...core.gates import Gate, Gates
from .refusal import malformed

__all__ = ["FUSED_QUBITS", "Table", "append_gates"]


FUSED_QUBITS = 4

_STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, QiskitGate) and gate.num_qubits
}


def _check(gate: Gate) -> None:
    qubits, params = len(gate.qubits), len(gate.params)
    if len(set(gate.qubits)) != qubits or not qubits or not all(map(math.isfinite, gate.params)):
        raise malformed(f"{gate.name} needs distinct qubits and finite parameters")
    if gate.name == "prepare":
        if qubits > FUSED_QUBITS or params != 2 << qubits or abs(math.hypot(*gate.params) - 1) > 1e-6:
            raise malformed(f"prepare needs a normalised state of at most {FUSED_QUBITS} qubits")
    elif gate.name != "barrier":
        if gate.name not in _STANDARD:
            raise malformed(f'"{gate.name}" is not one of Qiskit\'s standard gates')
        wanted = _STANDARD[gate.name].num_qubits, len(_STANDARD[gate.name].params)
        if (qubits, params) != wanted:
            raise malformed(
                f"{gate.name} takes {wanted[0]} qubits and {wanted[1]} parameters, not {qubits} and {params}"
            )


def _amplitudes(params: Sequence[float]) -> Complexes:
    state = np.array(params).view(np.complex128)
    return state / np.linalg.norm(state)


@functools.lru_cache(maxsize=4096)
def _matrix(name: str, params: tuple[float, ...]) -> Complexes:
    if name != "prepare":
        return np.asarray(_STANDARD[name].base_class(*params).to_matrix(), np.complex128)
    # The reflection that swaps the state with a multiple of |0…0⟩.
    normal = _amplitudes(params)
    normal[0] += normal[0] / abs(normal[0]) if abs(normal[0]) > 1e-12 else 1
    reflection = np.eye(len(normal)) - 2 * np.outer(normal, normal.conj()) / np.vdot(normal, normal)
    return reflection.astype(np.complex128)


def _product(gates: Gates, qubits: int) -> Complexes:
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


def append_gates(circuit: QuantumCircuit, gates: Gates, qubits: Sequence[Any]) -> None:
    for gate in gates:
        targets = [qubits[place] for place in gate.qubits]
        if gate.name == "barrier":
            circuit.barrier(targets)
        elif gate.name == "prepare":
            circuit.append(StatePreparation(_amplitudes(gate.params)), targets)
        else:
            circuit.append(_STANDARD[gate.name].base_class(*gate.params), targets)


def _is_entangling(gate: Gate) -> bool:
    return len(gate.qubits) > 1 and gate.name not in ("barrier", "prepare")


class Table:
    """Alternative gate sequences. `coherent_error` turns every qubit of an entangling gate about Z after it."""

    def __init__(self, options: Iterable[Iterable[Gate]], coherent_error: float = 0) -> None:
        self.options = tuple(tuple(option) for option in options)
        if not self.options:
            raise malformed("a table needs at least one option")
        gates = [gate for option in self.options for gate in option]
        for gate in gates:
            _check(gate)
        self.qubits = 1 + max((max(gate.qubits) for gate in gates), default=0)
        self.entangles = any(map(_is_entangling, gates))
        if coherent_error and self.entangles:
            self.options = tuple(tuple(self._turned(option, coherent_error)) for option in self.options)

    @staticmethod
    def _turned(option: Gates, angle: float) -> Iterator[Gate]:
        for gate in option:
            yield gate
            if _is_entangling(gate):
                yield from (Gate("rz", (qubit,), (angle,)) for qubit in gate.qubits)

    @functools.cached_property
    def transposed(self) -> Complexes:
        """The identity, and after it each option's unitary, transposed to act on rows."""
        return np.array([_product(option, self.qubits).T for option in ((), *self.options)])

    @functools.cached_property
    def blocks(self) -> list[list[tuple["Table", tuple[int, ...]]]]:
        """Each option as a run of narrow tables, with the positions that they act on."""
        return [[_narrowed(run) for run in _runs(option, FUSED_QUBITS)] for option in self.options]

    @functools.cached_property
    def pieces(self) -> list[list[tuple["Table", tuple[int, ...]]]]:
        """Each option gate by gate."""
        return [[_narrowed([gate]) for gate in option if gate.name != "barrier"] for option in self.options]


def _runs(gates: Gates, width: int) -> Iterator[list[Gate]]:
    run: list[Gate] = []
    touched: set[int] = set()
    for gate in gates:
        if gate.name == "barrier":
            continue
        if run and len(touched.union(gate.qubits)) > width:
            yield run
            run, touched = [], set()
        run.append(gate)
        touched.update(gate.qubits)
    if run:
        yield run


def _narrowed(gates: Sequence[Gate]) -> tuple[Table, tuple[int, ...]]:
    places = tuple(dict.fromkeys(qubit for gate in gates for qubit in gate.qubits))
    return Table([[gate._replace(qubits=tuple(map(places.index, gate.qubits))) for gate in gates]]), places
