"""The gates that other tools write without defining them, in terms of Qiskit's standard ones."""

__all__ = ["ALIASES", "DEFINITIONS"]

ALIASES = {
    # The specification's
    "U": "u",
    "CX": "cx",
    "phase": "p",
    "cphase": "cp",
    # Braket's
    "i": "id",
    "cnot": "cx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
    "prx": "r",
    # Those of pytket's hqslib1.inc
    "U1q": "r",
    "Rz": "rz",
    "RZZ": "rzz",
    "c3sqrtx": "c3sx",
    "rc3x": "rcccx",
}

DEFINITIONS = {
    # Braket's
    "cphaseshift00": "(t) a, b { x a; x b; cp(t) a, b; x a; x b; }",
    "cphaseshift01": "(t) a, b { x a; cp(t) a, b; x a; }",
    "cphaseshift10": "(t) a, b { x b; cp(t) a, b; x b; }",
    "xy": "(t) a, b { rxx(-t / 2) a, b; ryy(-t / 2) a, b; }",
    "pswap": "(t) a, b { swap a, b; rzz(t) a, b; gphase(t / 2); }",
    "gpi": "(f) a { r(pi, f) a; gphase(pi / 2); }",
    "gpi2": "(f) a { r(pi / 2, f) a; }",
    "ms": "(f, g, t) a, b { rz(-f) a; rz(-g) b; rxx(t) a, b; rz(f) a; rz(g) b; }",
    # pytket's
    "ZZ": " a, b { rzz(pi / 2) a, b; }",
    "Rxxyyzz": "(f, g, t) a, b { rxx(f) a, b; ryy(g) a, b; rzz(t) a, b; }",
    "sleep": "(t) a { }",
    "c3x": " a, b, c, d { ctrl(3) @ x a, b, c, d; }",
    "c4x": " a, b, c, d, e { ctrl(4) @ x a, b, c, d, e; }",
}
