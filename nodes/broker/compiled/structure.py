"""The steps that one shot takes, and the dynamic circuit that they make."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterVector

from ....theory.decoherence import Decay
from ....theory.unitaries import append_gates
from ..joint_state import needed_bits

__all__ = ["Step", "Structure", "bits_of", "build_circuit", "early_bits", "qubits_of"]


class Step(NamedTuple):
    """An operation as one shot takes it. Its `repr` is part of every stored job's digest."""

    kind: str  # an operation's, or "u" for a gate with three parameters
    qubits: tuple[str, ...]
    what: Any = None  # the gates, the noise, the chances of misreading, or the decay and the picoseconds
    bit: Any = None  # the handle that a measurement writes, or what gates need


Structure = tuple[Step, ...]


def qubits_of(structure: Structure) -> list[str]:
    return sorted({qubit for step in structure for qubit in step.qubits})


def bits_of(structure: Structure) -> list[str]:
    return list(dict.fromkeys(step.bit for step in structure if step.kind == "measure" and step.bit))


def _going_on(structure: Structure) -> set[str]:
    """Return the bits whose qubit is used after its measurement."""
    last_use = {qubit: step for step in structure for qubit in step.qubits}
    return {step.bit for step in structure if step.kind == "measure" and last_use[step.qubits[0]] is not step}


def early_bits(structure: Structure) -> set[str]:
    """Return those that are measured in mid-circuit: a gate depends on them, or their qubit goes on."""
    needed = {handle for step in structure if step.kind == "gates" for handle, _ in needed_bits(step.bit)}
    return needed | _going_on(structure)


def _noise(kraus: Iterable[Any]) -> Any:
    from qiskit_aer.noise import kraus_error

    return kraus_error(list(kraus)).to_instruction()


def _measure_wrongly(circuit: QuantumCircuit, qubit: int, bit: int, chances: tuple[float, float], early: bool) -> None:
    """Flip what is read. If the qubit goes on, a copy is read, since the error must not change its state."""
    read = qubit
    if early:
        if not circuit.ancillas:
            circuit.add_register(AncillaRegister(1, "copy"))
        read = circuit.num_qubits - 1
        circuit.reset(read)
        circuit.cx(qubit, read)
    (zero, one), basis = chances, np.eye(2)
    reading = {(0, 0): 1 - zero, (1, 0): zero, (0, 1): one, (1, 1): 1 - one}
    circuit.append(
        _noise(p**0.5 * np.outer(basis[seen], basis[true]) for (seen, true), p in reading.items() if p), [read]
    )
    circuit.measure(read, bit)


def build_circuit(
    structure: Structure,
    qubits: Sequence[str],
    idle: Callable[[QuantumCircuit, int, Decay, int], None],
    *,
    layered: bool,
) -> QuantumCircuit:
    """Return the dynamic circuit on these qubits. `idle` adds a wait of one qubit.

    A barrier after each step keeps the transpiler from merging a twirl into the channel. If the steps are `layered` it
    spans only their own qubits, so that those of one moment run side by side, and the waits keep the moments apart.
    """
    bits = bits_of(structure)
    circuit = QuantumCircuit(QuantumRegister(len(qubits), "q"), ClassicalRegister(len(bits), "c"))
    angles = iter(ParameterVector("a", 3 * sum(step.kind == "u" for step in structure)))
    used = [qubits.index(qubit) for qubit in qubits_of(structure)]
    for step in structure:
        places = [qubits.index(name) for name in step.qubits]
        if step.kind == "u":
            circuit.u(next(angles), next(angles), next(angles), places[0])
        elif step.kind == "gates":
            with contextlib.ExitStack() as conditions:
                for handle, value in needed_bits(step.bit):
                    conditions.enter_context(circuit.if_test((circuit.clbits[bits.index(handle)], value)))
                append_gates(circuit, step.what, places)
        elif step.kind == "measure" and step.what:
            _measure_wrongly(circuit, places[0], bits.index(step.bit), step.what, step.bit in _going_on(structure))
        elif step.kind == "measure":
            circuit.measure(places[0], bits.index(step.bit))
        elif step.kind == "reset":
            circuit.reset(places[0])
        elif step.kind == "wait":
            if layered:
                circuit.barrier(used)
            for place in places:
                idle(circuit, place, *step.what)
        else:
            circuit.append(_noise(step.what.kraus), places)
        circuit.barrier(places if layered and step.kind != "wait" else used)
    return circuit
