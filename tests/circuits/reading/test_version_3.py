"""OpenQASM 3 as it is written, against Qiskit's own reader and against matrices."""

import numpy as np
import pytest
from circuit_support import exact, exact_counts, motley
from hypothesis import given
from hypothesis import strategies as st
from qasm_support import V3, counts, operator, read, spelled
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import SXGate, XGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from quasilink import ScenarioError
from quasilink.circuits.blocks import Blocks
from quasilink.circuits.ideal import Ideal

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


NAMES = st.permutations(["theta", "phi", "lam", "a10", "a2"])


@pytest.mark.slow
@given(NAMES, st.lists(st.floats(-3, 3), min_size=5, max_size=5), st.integers(0, 10**6))
def test_a_program_means_what_qiskits_reader_of_version_2_takes_it_to(names, values, seed):
    """That reader is written in Rust, and shares nothing with ours. Arguments bind in their declared order."""
    a, b, c, d, e = sorted(names)
    body = f"{{ ry({a}) y; crz({b} - {c} / 2) y, x; u3({c}, -{d}, sin({e}) * pi) x; }}"
    gates = f"gate g({', '.join(names)}) x, y {body}\ng({', '.join(f'{value:.9f}' for value in values)}) q[2], q[0];"
    second = qasm2.dumps(random_circuit(3, 3, seed=seed)) + gates
    theirs = qasm2.loads(second, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert operator(qasm3.dumps(random_circuit(3, 3, seed=seed)) + gates).equiv(theirs, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_a_dynamic_circuit_survives_qiskits_export(seed):
    circuit = motley(np.random.default_rng(seed), 3, 12, dynamic=True)
    flat = read(qasm3.dumps(circuit))
    assert Ideal(Blocks(flat)).values(["ZZZ", "XIY"]) == pytest.approx(exact(circuit, ["ZZZ", "XIY"]), abs=1e-8)
    assert not set(flat.clbits) - {None} or counts(flat) == pytest.approx(exact_counts(circuit), abs=1e-8)


@pytest.mark.parametrize(
    ("text", "gates"),
    [
        ("const int n = 3; qubit[n] q; for int i in [0:n-2] { cx q[i], q[i+1]; }", "cx 0 1; cx 1 2"),
        ("qubit[4] q; for uint i in [3:-2:0] h q[i]; x q[-1];", "h 3; h 1; x 3"),
        ("qubit[3] q; for int i in {2, 0} h q[i]; x q[1]; y q[1];", "h 2; h 0; x 1; y 1"),
        ("qubit q; float t = 2 * arccos(1 / sqrt(2)); t += 2**-1; box { rz(t) q; }", "rz 0 2.07"),
        ("qubit[2] a; qubit[2] b; let c = a[1:1] ++ b[{1, 0}]; cx a[0], c;", "cx 0 1; cx 0 3; cx 0 2"),
        ("qubit[2] q; uint[2] n = 5; for int i in [0:1] { if (bool(n[i])) x q[i]; else z q[i]; }", "x 0; z 1"),
        (
            "qubit q; int i = 0; while (true) { i += 1; if (i == 2) continue; if (i > 3) break; rx(i) q; }",
            "rx 0 1; rx 0 3",
        ),
        ("qubit q; def f(qubit a, int n) -> float { rx(7) a; return n * 1.5; } ry(f(q, 2) + 5) q;", "rx 0 7; ry 0 8"),
        ("qubit q; array[float, 2, 2] a = {{1, 2}, {3, 4}}; a[1, 0] = 5; rx(a[1][0] + sizeof(a)) q;", "rx 0 7"),
        ("qubit q; int i = 2; switch (i) { case 1 { x q; } case 2, 3 { y q; } default { z q; } }", "y 0"),
        ("qubit q; angle[2] a = pi / 2; a <<= 1; rz(a) q; end; x q;", "rz 0 3.14"),
        ("qubit q; bool done = true; if (~done) x q; else y q;", "y 0"),
        ("stretch g; delay[g] $3; barrier $0; cz $3, $1; delay[2 * 10ns] $1;", "cz 3 1"),
        ("#pragma braket verbatim\nqubit q; gate h a { x a; } h q;\n@note it\ns q;", "x 0; s 0"),
    ],
)
def test_what_is_classical_is_worked_out(text, gates):
    assert spelled(text) == gates


@pytest.mark.parametrize(
    ("text", "gate"),
    [
        ("qubit[3] q; ctrl @ negctrl @ x q[0], q[1], q[2];", XGate().control(2, ctrl_state="01", annotated=False)),
        ("qubit q; inv @ pow(0.5) @ x q;", SXGate().inverse()),
        ("qubit[2] q; gate g a { gphase(0.3); } ctrl @ g q[0], q[1];", np.diag([1, np.exp(0.3j)] * 2)),
        ("qubit[2] q; negctrl @ ctrl @ gphase(0.3) q[0], q[1];", np.diag([1, 1, np.exp(0.3j), 1])),
        ("qubit[2] q; ctrl @ pow(512) @ phase(0.01) q[0], q[1];", np.diag([1, 1, 1, np.exp(5.12j)])),
        ("qubit[3] q; gate g a, b, c { ccx a, b, c; s a; } pow(-2) @ g q[0], q[1], q[2];", np.diag([1, -1] * 4)),
    ],
)
def test_modifiers(text, gate):
    assert operator(V3 + text).equiv(Operator(gate))


def axis(phi):
    return np.cos(phi) * X + np.sin(phi) * Y


@pytest.mark.parametrize(
    ("statement", "matrix"),  # with the first qubit highest, as those tools write them
    [
        ("gpi(0.3) a", axis(0.3)),
        ("gpi2(0.3) a", expm(-0.25j * np.pi * axis(0.3))),
        ("prx(0.7, 0.3) a", expm(-0.35j * axis(0.3))),
        ("U1q(0.7, 0.3) a", expm(-0.35j * axis(0.3))),
        ("vi a", expm(0.25j * np.pi * X)),
        ("ms(0.3, 0.5, 0.7) a, b", expm(-0.35j * np.kron(axis(0.3), axis(0.5)))),
        ("xy(0.6) a, b", expm(0.15j * (np.kron(X, X) + np.kron(Y, Y)))),
        ("pswap(0.3) a, b", np.diag([1, np.exp(0.3j), np.exp(0.3j), 1])[[0, 2, 1, 3]]),
        ("cphaseshift01(0.3) a, b", np.diag([1, np.exp(0.3j), 1, 1])),
        ("cphaseshift10(0.3) a, b", np.diag([1, 1, np.exp(0.3j), 1])),
        ("cphaseshift00(0.3) a, b", np.diag([np.exp(0.3j), 1, 1, 1])),
        ("ZZ a, b", expm(-0.25j * np.pi * np.kron(Z, Z))),
        ("Rxxyyzz(0.2, 0.4, 0.6) a, b", expm(-0.1j * (np.kron(X, X) + 2 * np.kron(Y, Y) + 3 * np.kron(Z, Z)))),
    ],
)
def test_the_gates_of_other_tools(statement, matrix):
    declared = "qubit b; " * (len(matrix) > 2) + "qubit a; "
    assert operator(f"OPENQASM 3.0; {declared}{statement};").equiv(Operator(matrix))


@pytest.mark.parametrize(
    ("library", "further"),
    [("hqslib1", "Rz(0) q[0]; ZZ() q[0], q[1]; rzz(-pi/2) q[0], q[1];"), ("qelib1", "gphase(0.2) q[0]; gphase(1) ;")],
)
def test_what_pytket_and_pennylane_call_version_2_has_its_arithmetic(library, further):
    program = f'OPENQASM 2.0; include "{library}.inc"; qreg q[2]; creg c[1]; rx(1/2*pi^2) q[0]; {further}'
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi**2 / 2, 0)
    assert operator(program).equiv(circuit) and not read(program).notes


def test_bits_pass_through_subroutines_shifts_and_angles():
    correction = """qubit[3] q; qubit[2] a; bit[2] s; bit[3] c;
    def parities(qubit[3] d, qubit[2] e) -> bit[2] { cx d[0:1], e; cx d[1:2], e; return measure e; }
    x q[1]; s = parities(q, a); if (uint[2](s) == 3) x q[1]; if (s[0] ^ s[1]) x q; c = measure q;"""
    assert counts(read(V3 + correction)) == pytest.approx({"00011": 1})
    estimation = """qubit q; qubit r; angle[3] c; bit[1] last; x r;
    for int i in [2:-1:0] { reset q; h q; ctrl @ pow(2**i) @ p(2 * pi * 5 / 8) q, r; c >>= 1; inv @ p(c) q; h q;
    measure q -> c[2]; } reset q; if (c == 2 * pi * 5 / 8) x q; last[0] = measure q;"""
    assert counts(read(V3 + estimation)) == pytest.approx({"1": 1})


def test_a_subroutine_in_a_condition_runs_once():
    text = "qubit[2] q; def f(qubit a) -> bit { h a; return measure a; } if (f(q[0]) && f(q[1])) x q[0];"
    assert [(g.name, len(g.condition)) for g in read(V3 + text).gates] == [
        *(("h", 0), ("measure", 0), ("h", 1), ("measure", 1), ("x", 2))
    ]


def test_a_division_that_drops_its_remainder_is_pointed_out():
    assert spelled("qubit q; rx(1/2*pi) q;") == "rx 0 0"
    for text in ("qubit q;\nrx(1/2*pi) q;", "qubit q;\nfloat t = 1/2; rx(t) q;"):
        (note,) = read(V3 + text).notes
        assert note.startswith("c.qasm:4: 1/2 is a division of integers")
    assert not read(V3 + "qubit[5] q; rx(4/2 + pi/2) q[5/2]; for int i in [0:5/2] h q[i];").notes


def test_an_included_file_is_read_and_blamed_by_its_own_lines(tmp_path):
    (tmp_path / "mine.inc").write_text("gate g a { h a; }\ngate bad a {\nfoo a; }")
    assert [gate.name for gate in read(V3 + 'include "mine.inc"; qubit q; g q;', tmp_path).gates] == ["h"]
    with pytest.raises(ScenarioError, match=r'mine\.inc:3: there is no gate "foo"'):
        read(V3 + 'include "mine.inc"; qubit q; bad q;', tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("h q[2];", "index 2 is out of range"),
        ("h r;", '"r" is not defined'),
        ("cx q[0], q[0];", "same qubit twice"),
        ("rx q[0];", r"takes 1 qubit\(s\) and 1 parameter\(s\), not 1 and 0"),
        ("rx(1 / 0) q[0];", "divides by zero"),
        ("rx(sqrt(-1)) q[0];", "no real value"),
        ("rx(q[0]) q[0];", "not a qubit"),
        ("h q[0]\nh q[1];", "is a ; or a bracket missing"),
        ("int q;", "already defined"),
        ("const int n = 1; n = 2;", "cannot be assigned"),
        ("extern f(int) -> int;", "external functions"),
        ("defcal x $0 { }", "pulses"),
        ("#pragma braket noise bit_flip(0.1) q[0]", "changes the state"),
        ("gate g a { g a; } g q[0];", "calls itself"),
        ("def f() { f(); } f();", "calls itself"),
        ("bit c = measure q[0]; for int i in [0:1] { if (c) break; }", "cannot depend on a measurement"),
        ("bit c = measure q;", "needs as many bits"),
        ("h q[99999999999999999999];", "out of range"),
        ("rx(2 ** 99999999999) q[0];", "too large"),
        ("int n = 3; while (true) { n *= n; }", "too large"),
        ("for int i in [0:999999999999] { }", "more steps"),
        ("for int i in [0:999999999999] { if (i == 2) continue; h q; }", "more steps"),
        ("while (true) { }", "more steps"),
        ("qubit[999999999999] r;", "the limit is 1 to 1000"),
        ("bit[999999999999] c;", "the limit is"),
        ("array[int, 999999, 999999] a;", "more steps"),
    ],
)
def test_a_refusal_names_the_line(text, message, monkeypatch):
    monkeypatch.setattr("quasilink.core.limits.CIRCUIT_GATES", 2000)
    with pytest.raises(ScenarioError, match=rf"^c\.qasm:6: .*{message}"):
        read(f"{V3}qubit[2] q; /* two\nlines */ x q[0];\n\n{text}\n")


def test_the_limit_counts_gates_and_not_turns(monkeypatch):
    monkeypatch.setattr("quasilink.core.limits.CIRCUIT_GATES", 1000)
    assert len(read(V3 + "qubit q; gate g a { h a; } for int i in [1:1000] { g q; barrier q; }").gates) == 1000
    with pytest.raises(ScenarioError, match="more gates than"):
        read(V3 + "qubit q; for int i in [0:1000] { h q; }")
