"""Random circuits as other tools export them, against the state that each tool computes itself."""

import json
from pathlib import Path

import numpy as np
import pytest
from qasm_support import read
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_unitary, state_fidelity

from quasilink.circuits.reading.flattening import to_qiskit

EXPORTS = Path(__file__).parents[3] / "build" / "exports.json"  # written by `make test-exporters`


def assert_state(program, theirs):
    flat = read(program)
    ours = Statevector(to_qiskit(flat.qubits, flat.gates))
    assert state_fidelity(ours, theirs, validate=False) == pytest.approx(1, abs=1e-7), program


@pytest.mark.slow
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps], ids=["2", "3"])
def test_what_qiskit_exports_gives_its_own_state(dumps):
    for seed in range(30):
        circuit = random_circuit(4, 6, seed=seed)
        circuit.unitary(random_unitary(4, seed=seed), [3, 1])
        circuit.append(random_circuit(2, 2, seed=seed).to_gate().control(ctrl_state=0, annotated=False), [2, 0, 3])
        assert_state(dumps(circuit), Statevector(circuit))


@pytest.mark.exporters
@pytest.mark.parametrize("tool", ["cirq-2", "cirq-3", "pytket-qelib1", "pytket-hqslib1", "pennylane", "braket"])
def test_what_another_tool_exports_gives_its_own_state(tool):
    exports = json.loads(EXPORTS.read_text())[tool]
    assert exports
    for export in exports:
        state = Statevector(np.array(export["real"]) + 1j * np.array(export["imaginary"]))
        assert_state(export["program"], state.reverse_qargs())
