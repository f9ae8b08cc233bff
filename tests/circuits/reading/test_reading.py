"""Circuits from OpenQASM and from Qiskit."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from circuit_support import HEAD, motley
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, random_unitary

from quasilink import ScenarioError
from quasilink.circuits.operations import from_data, to_data
from quasilink.circuits.reading.flattening import from_qiskit, to_qiskit
from quasilink.circuits.reading.qasm import from_qasm


def as_operator(flat):
    return Operator(to_qiskit(flat.qubits, flat.gates))


def operator(text):
    return as_operator(from_qasm(text, "c.qasm", Path()))


def test_real_files_with_registers_custom_gates_and_measurements():
    exact = QuantumCircuit(4)
    exact.x(0)
    exact.sx([1, 2])
    exact.ccx(0, 1, 2)
    exact.cp(0.5, 2, 0)
    second = HEAD + (
        "gate swap a,b { x a; } // its own, and not Qiskit's\ngate unitary(t) a,b,c { ccx a,b,c; cu1(t) c,a; }\n"
        "qreg a[1]; qreg b[2]; qreg idle[1]; creg c[2];\nreset b; swap a[0],b[0]; sx b; barrier a,b;\n"
        "unitary(0.5) a[0],b[0],b[1]; measure b -> c; barrier b;"
    )
    third = 'include "stdgates.inc"; qubit[4] q; bit[4] c; reset q; x q[0];\n'
    third += "/* both */ for int i in [0:2] { sx q[1]; sx q[2]; }"
    third += "x q[1]; x q[2]; ccx q[0], q[1], q[2]; cphase(0.5) q[2], q[0]; c = measure q;"
    assert operator(second).equiv(exact) and operator(third).equiv(exact)


def test_library_gates_are_written_out():
    circuit = QuantumCircuit(5)
    circuit.unitary(random_unitary(4, seed=1), [3, 1])
    circuit.mcx([0, 1, 2], 4, ctrl_state="010")
    circuit.cx(0, 1, ctrl_state=0)
    assert as_operator(from_qiskit(circuit)).equiv(circuit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "OPENQASM 3;\nqubit q; bit c;\n\n// on\nwhile (!c) {\nc = measure q; }\nreset q;",
            ":5: `while` is not supported",
        ),
        (HEAD + "qreg q[1];\nh r[0];", ":4: .*'r' is not defined"),
        (HEAD + "opaque o a;\nqreg q[1];\no q;", ':5: "o" has no definition'),
        (HEAD + "qreg q[999999999999];", "limit is 1 to 1000"),
        (
            HEAD
            + "gate g0 a {}\n"
            + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(40))
            + "qreg q[1]; g40 q;",
            "more steps",
        ),
        (HEAD + "qreg q[2];\nh q[99999999999999999999];", ":4: .*too large"),
        ('OPENQASM 3;\ninclude "stdgates.inc";\nqubit q;\nh q q;', ":4: "),
        ('OPENQASM 3;\ninclude "stdgates.inc";\nqubit q;\nfoo q;', ":4: .*foo"),
        ('OPENQASM 3;\ninclude "stdgates.inc";\ninput float a; qubit q; rx(a) q;', "unbound parameters: a"),
    ],
    ids=lambda text: text[-20:],
)
def test_what_cannot_be_run_is_refused_with_its_line(text, message, monkeypatch):
    monkeypatch.setattr("quasilink.core.limits.CIRCUIT_GATES", 2000)
    with pytest.raises(ScenarioError, match=message):
        from_qasm(text, "c.qasm", Path())


def test_only_a_measurement_on_which_something_depends_is_kept():
    program = "qreg q[3]; creg c[4]; reset q; h q; measure q[0] -> c[3]; measure q[1] -> c[0]; x q[0]; "
    flat = from_qasm(HEAD + program + "measure q[2] -> c[1]; measure q[2] -> c[1];", "c.qasm", Path())
    assert [gate.name for gate in flat.gates] == ["h", "h", "h", "measure", "x"]
    assert flat.clbits == (1, 2, None, 3)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        (lambda c: (c, 2), lambda a, b: (a, b) == (0, 1)),
        (lambda c: (c, 6), lambda a, b: False),  # its third bit is never measured
        (lambda c: (c, 9), lambda a, b: False),
        (lambda c: (c[2], 0), lambda a, b: True),
        (lambda c: expr.logic_and(c[0], expr.logic_not(c[1])), lambda a, b: a and not b),
        (lambda c: expr.bit_xor(c[0], c[1]), lambda a, b: a != b),
        (lambda c: expr.greater(expr.bit_not(c), 5), lambda a, b: not b),
        (lambda c: expr.logic_or(expr.index(c, 1), expr.equal(c, 0)), lambda a, b: b or not a),
        (lambda c: expr.logic_not(c), lambda a, b: not (a or b)),
    ],
)
def test_exactly_one_branch_of_a_condition_runs(condition, holds):
    circuit = QuantumCircuit(2, 3)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test(condition(circuit.cregs[0])) as otherwise:
        circuit.x([0, 1])
    with otherwise:
        circuit.z([0, 1])
    gates = [gate for gate in from_qiskit(circuit).gates if gate.name in "xz" and gate.qubits == (0,)]
    for bits in itertools.product((0, 1), repeat=2):
        run = [gate.name for gate in gates if all(bits[place - 2] == value for place, value in gate.condition)]
        assert run == ["x" if holds(*bits) else "z"]


@pytest.mark.parametrize("seed", range(5))
def test_a_stored_definition_is_the_same_circuit(seed):
    flat = from_qiskit(motley(np.random.default_rng(seed), 3, 30, dynamic=True))
    assert from_data(to_data(flat)) == flat


@pytest.mark.parametrize(
    "gate",
    [
        ["cx", [0], []],
        ["cx", [0, 0], []],
        ["x", [2], []],
        ["rx", [0], []],
        ["foo", [0], []],
        ["x", [0], [], {"condition": [[2, 1]]}],
        ["x", [0], [], 5],
    ],
)
def test_a_damaged_definition_is_refused(gate):
    with pytest.raises(ValueError, match="not a list of standard gates"):
        from_data({"qubits": 2, "gates": [gate]})
