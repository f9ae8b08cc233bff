"""The rules of OpenQASM 3's pages on gates, built-in instructions and directives, and the dialects of version 2."""

import numpy as np
import pytest
from qasm_reference import GATES, MODIFIERS, X, ctrl, qubits_of
from qasm_support import V3, counts, operator, read, spelled
from qiskit.quantum_info import Operator

from quasilink import ScenarioError

ANGLES = (0.7, -1.9, 2.3, 0.4)


@pytest.mark.parametrize("name", GATES)
@pytest.mark.parametrize(
    "modifiers",
    [
        "ctrl",
        "negctrl @ inv",
        "ctrl @ pow(0.5)",
        *(pytest.param(f"ctrl @ {modifier}", marks=pytest.mark.slow) for modifier in ("pow(-1.3) @ inv", "pow(3)")),
        pytest.param("pow(0.5) @ negctrl(2) @ pow(-2)", marks=pytest.mark.slow),
    ],
)
def test_every_standard_gate_keeps_its_phase_under_modifiers(name, modifiers):
    count, matrix_of = GATES[name]
    matrix = matrix_of(*ANGLES[:count])
    for modifier in reversed(modifiers.split(" @ ")):
        matrix = MODIFIERS[modifier](matrix)
    width = qubits_of(matrix)
    operands = ", ".join(f"q[{qubit}]" for qubit in reversed(range(width)))
    program = f"{V3}qubit[{width}] q; {modifiers} @ {name}({', '.join(map(str, ANGLES[:count]))}) {operands};"
    assert operator(program).equiv(Operator(matrix), atol=1e-7)


@pytest.mark.parametrize(
    "definitions",
    [
        "gate f a { U(pi, 0, pi) a; gphase(-pi / 2); } gate g c, t { ctrl @ f c, t; }",
        "gate f a { U(π, 0, π) a; gphase -π/2; } gate g c, t { ctrl @ f c, t; }",
        "gate f a { U(pi / 2, -pi / 2, pi / 2) a; } gate g c, t { pow(2) @ ctrl @ f c, t; }",
        "gate CX c, t { ctrl @ U(π, 0, π) c, t; } gate g c, t { CX c, t; }",
    ],
)
def test_a_cnot_can_be_defined_from_the_built_in_gates(definitions):
    assert operator(f"OPENQASM 3; {definitions} qubit[2] q; g q[1], q[0];").equiv(Operator(ctrl(X)))


def test_the_phase_of_a_controlled_u_is_pointed_out_where_another_tool_may_have_written_it():
    statements = "qubit[2] q; ctrl @ U(1, 2, 3) q[0], q[1];"
    (note,) = read("OPENQASM 3;" + statements).notes
    assert "global phase θ/2" in note
    assert not read(V3 + statements).notes


@pytest.mark.parametrize(
    ("statements", "gates"),
    [
        ("qubit[2] a; qubit[2] b; qubit c; ccx a, c, b;", "ccx 0 4 2; ccx 1 4 3"),
        ("qubit[2] a; qubit c; ctrl @ x c, a;", "cx 2 0; cx 2 1"),
        ("qreg a[2]; gate g b { } g a; h() a[1];", "h 1"),
        (
            "qubit q; gate g(t) a { for int i in [1:2] rx(i * t) a; } g(0.5) q; inv @ g(1) q;",
            "rx 0 0.5; rx 0 1; rx 0 -2; rx 0 -1",
        ),
        ("qubit q; gate g(pi_) a { rx(pi_ / 2) a; } g(3) q;", "rx 0 1.5"),
        ("qubit q; angle[2] a = -pi / 2; rx(a) q;", "rx 0 4.71"),
        ("qubit[2] q; gphase(1); gate g a { nop a; h a; } nop; nop q, q[0]; g q[1];", "h 1"),
        ("qubit[0] none; qubit[2] q; h none; x q; reset q[1];", "x 0; x 1; reset 1"),
        ("qubit[4] q; let r = q[3:-2:0]; let s = r ++ q[0]; cx s[0], s[-1]; h r[1];", "cx 3 0; h 1"),
        ("qubit[2] q; def f(qubit[2] r, int i) { x r[i]; } f(q[{1, 0}], 0);", "x 1"),
        ("qubit q; box [100ns] { delay[10dt] q; barrier; x q; }", "x 0"),
        ("qubit q;\n@a.b x q;\n@c\ny q; // z q;\n/* h q; */", "y 0"),
        ("qubit q;\n#pragma braket result probability\nx q;", "x 0"),
    ],
)
def test_a_rule_on_gates_and_qubits_holds(statements, gates):
    assert spelled(statements) == gates


def test_a_pragma_ends_with_its_line_and_is_pointed_out():
    flat = read(V3 + 'qubit q;\npragma vendor.noise "a;b" h q; /* \nx q;')
    assert [gate.name for gate in flat.gates] == ["x"]
    assert flat.notes[0].startswith('c.qasm:4: pragmas such as "vendor.noise')


def test_brakets_unitary_pragma_is_carried_out():
    matrix = "[[1, 0, 0, 0], [0, 1im, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]"
    program = f"OPENQASM 3.0; qubit[2] q;\n#pragma braket unitary({matrix}) q[1], q[0]\n"
    assert operator(program).equiv(Operator(ctrl(X) @ np.diag([1, 1j, 1, 1])))


@pytest.mark.parametrize("measure", ["c = measure q;", "measure q -> c;", "c[0] = measure q[0]; measure q[1] -> c[1];"])
def test_each_form_of_measurement_pairs_qubits_with_bits(measure):
    assert counts(read(f"{V3}qubit[2] q; bit[2] c; x q[1]; {measure}")) == pytest.approx({"10": 1})


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("qubit[3] r; cx q, r;", "differ in size"),
        ("ctrl(0) @ x q[0];", "at least one control"),
        ("ctrl(3) @ x q[0], q[1];", "cannot have 3 controls"),
        ("gate f a { g a; } gate g a { } f q[0];", "before it is defined"),
        ("gate g a { reset a; } inv @ g q[0];", "reset cannot stand in a modified gate"),
        ("gate g a { measure a; } inv @ g q[0];", "measure cannot stand in a modified gate"),
        ("pow(1e10) @ x q[0];", "over the limit"),
        (
            "qubit[7] r; gate g a, b, c, d, e, f, k { cx a, b; cx c, d; ccx e, f, k; }"
            "pow(0.5) @ g r[0], r[1], r[2], r[3], r[4], r[5], r[6];",
            "6 qubits at most",
        ),
        ("#pragma braket unitary([[1, 1], [0, 1]]) q[0]", "not unitary"),
        ("cal { }", "pulses"),
        ('defcalgrammar "openpulse";', "pulses"),
    ],
)
def test_a_gate_that_cannot_be_carried_out_is_refused_with_its_line(statements, message):
    with pytest.raises(ScenarioError, match=rf"^c\.qasm:4: .*{message}"):
        read(f"{V3}qubit[2] q;\n{statements}\n")


@pytest.mark.parametrize(
    ("head", "definition", "call"),
    [
        (V3 + "qubit[1] q; gate g0 a { h a; }", "gate g{0} a {{ g{1} a; g{1} a; }}", "g60 q[0];"),
        (V3 + "qubit[1] q; gate g0 a { }", "gate g{0} a {{ g{1} a; inv @ g{1} a; }}", "pow(2) @ g60 q[0];"),
        (V3 + "qubit[1] q; def g0(qubit a) { h a; }", "def g{0}(qubit a) {{ g{1}(a); g{1}(a); }}", "g60(q[0]);"),
        ("OPENQASM 2.0; qreg q[1]; gate g0 a { U(1, 0, 0) a; }", "gate g{0} a {{ g{1} a; g{1} a; }}", "g60 q[0];"),
    ],
)
def test_a_nested_definition_is_refused_before_any_of_it_is_expanded(head, definition, call, monkeypatch):
    monkeypatch.setattr("quasilink.circuits.reading.builder.Builder.keep", lambda *_: pytest.fail("a gate was made"))
    definitions = "".join(definition.format(level, level - 1) for level in range(1, 61))
    with pytest.raises(ScenarioError, match="than the limit"):
        read(head + definitions + call)


@pytest.mark.parametrize(
    ("library", "statements", "expected"),
    [
        ("hqslib1", "c[2] = c[0] ^ c[1];", "101"),  # pytket's exclusive or
        ("hqslib1", "c = c << 2; barrier q[0], c[0]; sleep(1) q[0];", "100"),
        ("qelib1", "if(c[0]==1) x q[1]; measure q[1] -> c[2];", "101"),  # PennyLane's condition on one bit
        ("qelib1", "creg end[1]; if(c[1]==0) x q[1]; measure q[1] -> end[0];", "1001"),
    ],
)
def test_dialects_of_version_2_compute_with_bits(library, statements, expected):
    head = f'OPENQASM 2.0; include "{library}.inc"; qreg q[2]; creg c[3]; x q[0];'
    head += "measure q[0] -> c[0]; measure q[1] -> c[1];"
    assert counts(read(head + statements)) == pytest.approx({expected: 1})
