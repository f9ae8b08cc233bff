"""Writes random circuits as other tools export them, with the state that each tool computes, to a JSON file.

It runs in an environment of those tools alone, since their version bounds conflict with ours. Each `from_` function
returns a program, and its state with the program's first qubit as the highest bit.
"""

import functools
import json
import sys
from pathlib import Path

import braket.circuits
import cirq
import numpy as np
import pennylane as qml
import pytket
from braket.circuits.serialization import IRType
from pytket.qasm import circuit_to_qasm_str
from scipy.stats import unitary_group

QUBITS = 4
LENGTH = 14
SEEDS = 30


def random_gates(rng, names):
    """Yield a name, angles and qubits. `names` has the gates' names by their numbers of angles and of qubits."""
    kinds = [(name, *shape) for shape, text in names.items() for name in text.split()]
    for number in rng.integers(len(kinds), size=LENGTH):
        name, angles, qubits = kinds[number]
        yield name, rng.uniform(-3, 3, angles).tolist(), rng.permutation(QUBITS)[:qubits].tolist()


def from_cirq(rng, version):
    names = {
        (0, 1): "H X Y Z S T",
        (0, 2): "CNOT CZ SWAP ISWAP",
        (0, 3): "CCX CCZ CSWAP",
        (1, 1): "X Y Z H",
        (1, 2): "CZ CNOT SWAP ISWAP XX YY ZZ",
        (1, 3): "CCX CCZ",
        (2, 2): "FSimGate",
    }
    qubits = cirq.LineQubit.range(QUBITS)
    circuit = cirq.Circuit(cirq.ry(0.5 + 0.4 * qubit.x)(qubit) for qubit in qubits)
    for name, angles, on in random_gates(rng, names):
        gate = getattr(cirq, name)
        gate = gate ** angles[0] if len(angles) == 1 else gate(*angles) if angles else gate
        circuit.append(gate(*(qubits[index] for index in on)))
    return circuit.to_qasm(version=version), circuit.final_state_vector(dtype=np.complex128)


def from_pytket(rng, header):
    names = {
        (0, 1): "H X Y Z S Sdg T Tdg SX SXdg V Vdg",
        (0, 2): "CX CY CZ CH SWAP CSX",
        (0, 3): "CCX CSWAP",
        (1, 1): "Rx Ry Rz U1",
        (1, 2): "CRz CU1 ZZPhase XXPhase YYPhase",
        (2, 1): "U2",
        (3, 1): "U3",
        (3, 2): "CU3 TK2",
    }
    if header == "hqslib1":
        names = {(0, 1): "H X S T", (0, 2): "CX CZ ZZMax", (1, 1): "Rx Rz", (1, 2): "ZZPhase", (2, 1): "PhasedX"}
    circuit = pytket.Circuit(QUBITS)
    for qubit in range(QUBITS):
        circuit.Ry(0.2 + 0.1 * qubit, qubit)
    for name, angles, on in random_gates(rng, names):
        circuit.add_gate(getattr(pytket.OpType, name), angles, on)
    return circuit_to_qasm_str(circuit, header=header), circuit.get_statevector()


def from_pennylane(rng):
    names = {
        (0, 1): "Hadamard PauliX PauliY PauliZ S T SX",
        (0, 2): "CNOT CY CZ SWAP ISWAP",
        (0, 3): "Toffoli CSWAP",
        (1, 1): "RX RY RZ PhaseShift",
        (1, 2): "CRX CRY CRZ IsingXX IsingZZ SingleExcitation ControlledPhaseShift",
        (3, 1): "U3 Rot",
    }
    gates = [qml.RY(0.5 + 0.4 * qubit, qubit) for qubit in range(QUBITS)]
    gates += [getattr(qml, name)(*angles, wires=on) for name, angles, on in random_gates(rng, names)]
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    return qml.to_openqasm(tape, measure_all=False), qml.device("default.qubit", wires=QUBITS).execute(tape)


def from_braket(rng):
    names = {
        (0, 1): "h i x y z s si t ti v vi",
        (0, 2): "cnot cy cz cv swap iswap ecr",
        (0, 3): "ccnot cswap",
        (1, 1): "rx ry rz phaseshift gpi gpi2",
        (1, 2): "xx yy zz xy pswap cphaseshift cphaseshift00 cphaseshift01 cphaseshift10",
        (2, 1): "prx",
        (3, 1): "u",
        (3, 2): "ms",
    }
    circuit = braket.circuits.Circuit()
    for qubit in range(QUBITS):
        circuit.ry(qubit, 0.5 + 0.4 * qubit)
    for name, angles, on in random_gates(rng, names):
        modifiers = {}
        if name != "u" and rng.random() < 0.4:  # the phase of its U is another, as a warning says
            control = min(set(range(QUBITS)) - set(on))
            modifiers = {
                "control": control,
                "control_state": [int(rng.integers(2))],
                "power": int(rng.choice([1, 2, -1])),
            }
        (plain,) = getattr(braket.circuits.Circuit(), name)(*on, *angles).instructions
        circuit.add_instruction(braket.circuits.Instruction(plain.operator, on, **modifiers))
    circuit.unitary(matrix=unitary_group.rvs(4, random_state=rng), targets=[2, 0])
    return circuit.to_ir(IRType.OPENQASM).source, circuit.to_unitary()[:, 0]


EXPORTERS = {
    "cirq-2": functools.partial(from_cirq, version="2.0"),
    "cirq-3": functools.partial(from_cirq, version="3.0"),
    "pytket-qelib1": functools.partial(from_pytket, header="qelib1"),
    "pytket-hqslib1": functools.partial(from_pytket, header="hqslib1"),
    "pennylane": from_pennylane,
    "braket": from_braket,
}


def exported(export, seed):
    program, state = export(np.random.default_rng(seed))
    return {"program": program, "real": np.real(state).tolist(), "imaginary": np.imag(state).tolist()}


if __name__ == "__main__":
    exports = {name: [exported(export, seed) for seed in range(SEEDS)] for name, export in EXPORTERS.items()}
    Path(sys.argv[1]).write_text(json.dumps(exports))
