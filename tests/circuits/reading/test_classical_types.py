"""The rules of OpenQASM 3's pages on types and classical instructions, one by one."""

import pytest
from qasm_support import V3, counts, read, spelled

from quasilink import ScenarioError

LITERALS = [
    ("int γ_2 = 7;", "γ_2 == 7"),
    ("", "0x1f == 31 && 0XA_B == 171 && 0o17 == 15 && 0b101 == 5 && 0B1_0 == 2 && 12_000 == 12000"),
    ("", ".25 == 0.25 && 3. == 3 && 3e2 == 300 && 5E-1 == 0.5 && 1e+1 == 10"),
    ('bit[6] b = "00_0110";', "b[1] && b[2] && !b[0] && !b[5] && b == 6"),
    ("", "tau == 2 * pi && τ == tau && π == pi && ℇ == euler && floor(1000 * euler) == 2718"),
    ("bit a = 1; bit b = false; bool c = a; bit d = c;", "a && !b && c && d"),
    ("creg c[3]; c[2] = 1;", "c == 4"),
    ("const uint N = 3; const uint[N + 1] a = 4 * N + 5;", "a == 1"),
]
INTEGERS = [
    ("uint[3] a = 7; a += 2;", "a == 1"),
    ("uint[3] a = 0; a -= 1;", "a == 7"),
    ("int[4] a = 7; a += 1;", "a == -8"),
    ("int[1] a = 1;", "a == -1"),
    ("int[8] a = 20; a *= 7;", "a == -116"),
    ("int a = 17; a /= 5; int b = 17; b %= 5; int c = 3; c **= 3;", "a == 3 && b == 2 && c == 27"),
    ("", "-7 / 2 == -3 && 7 / -2 == -3 && -7 % 2 == -1 && 7 % -2 == 1 && mod(-7, 2) == -1"),
    ("uint[8] a = 200; uint[8] b = 100;", "a + b == 300 && b - a == -100"),  # C promotes both to int
    ("uint[32] a = 1; uint[32] b = 2;", "a - b == 4294967295"),
    ("uint[32] a = 1; int[32] b = -1;", "b > a"),  # of two equally wide, the unsigned one wins
    ("uint[32] a = 1; int[64] b = -1;", "b < a"),
    ("uint[64] a = 18446744073709551615; a += 2;", "a == 1"),
    ("int[32] a = 65536; int b = 65536;", "a * b == 0 && b * a == 0 && b * b > 0"),
    ("int a = 1; int b = a; a = 2;", "b == 1"),
]
FLOATS = [
    ("float[32] a = 0.1; float[64] b = 0.1;", "a != b && a == float[32](b)"),
    ("float[16] a = 2049;", "a == 2048"),
    ("float[32] a = 16777216; a += 1;", "a == 16777216"),
    ("float a = 7;", "a / 2 == 3.5 && 7 / 2.0 == 3.5 && 2.0 ** -2 == 0.25 && mod(7.5, 2) == 1.5"),
    ("", "ceiling(-1.5) == -1 && floor(-1.5) == -2 && floor(7.0) / 2 == 3.5"),
    ("", "sqrt(9) == 3 && log(1) == 0 && exp(0) == 1 && sin(0) == 0 && cos(0) == 1 && tan(0) == 0"),
    ("", "arccos(-1) == pi && arcsin(1) == pi / 2 && arctan(1) == pi / 4"),
    ("complex c = 1.5 + 2 im;", "real(c) == 1.5 && imag(c) == 2"),
    ("complex a = 1 + 2im; complex b = 3 - 1im;", "a * b == 5 + 5im && a + b == 4 + 1im && a / 2im == 1 - 0.5im"),
    ("complex[float[32]] c = 0.1im;", "imag(c) == float[32](0.1)"),
    ("complex c = -4;", "sqrt(c) == 2im && real(exp(1im * pi)) == -1"),
]
ANGLES = [
    ("angle[4] a = pi;", 'bit[4](a) == "1000"'),
    ("angle[5] a = 3 * pi / 8;", 'bit[5](a) == "00110"'),
    ("angle[3] a = -pi / 2; angle[3] b = 9 * pi / 2;", 'bit[3](a) == "110" && bit[3](b) == "010"'),
    ("angle[3] a = tau * 3 / 16; angle[3] b = tau * 5 / 16;", 'bit[3](a) == "010" && bit[3](b) == "010"'),
    ("angle[3] a = 3 * pi / 2; angle[3] b = pi;", 'bit[3](a + b) == "010" && bit[3](b - a) == "110"'),
    ("angle[4] a = 5 * pi / 8; uint[4] n = 4;", 'bit[4](a * n) == "0100" && n * a == a * n && bit[4](a / n) == "0001"'),
    ("angle[4] a = 7 * pi / 4; angle[4] b = pi / 2;", "a / b == 3"),
    ("angle[4] a = 3 * pi / 8;", 'bit[4](-a) == "1101" && !bool(a + -a)'),
    ("angle[4] a = pi; angle[4] b = pi / 8; a += b; a *= 2; a /= 2; a -= b;", "!bool(a)"),
    ("angle[8] a = 7 * pi / 4;", "2 * a < a && a == 7 * pi / 4"),
    ("angle[4] a = 11 * pi / 8;", 'bit[4](a << 1) == "0110" && bit[4](a >> 2) == "0010" && bit[4](~a) == "0100"'),
    ("angle[2] a = pi / 2; angle[4] b = a;", 'bit[4](b) == "0100"'),
    ("angle[4] a = 7 * pi / 8; angle[2] b = a;", 'bit[2](b) == "10"'),
    ("angle[4] a = pi;", "cos(a) == -1"),
]
CASTS = [
    ("", "int(2.9) == 2 && int(-2.9) == -2 && uint[8](3.5) == 3 && float(true) == 1.0 && int[4](true) == 1"),
    ("", 'bool(2) && !bool(0) && bool(0.1) && bool("010") && !bool("000")'),
    ("", 'bit[3](true) == "001"'),
    ("int[8] a = -3;", 'uint[8](a) == 253 && int[8](uint[8](a)) == a && bit[8](a) == "11111101"'),
    ("int[4] a = -3; int[8] b = a; uint[8] c = a;", "b == -3 && c == 253"),
    ('bit[4] b = "1110";', "int[4](b) == -2 && uint[4](b) == 14 && int(b) == 14"),
    ('bit[2] b = "01";', "angle[2](b) == pi / 2"),
    ("int a = 2.9; float b = 1; bool c = 5;", "a == 2 && b / 2 == 0.5 && int(c) == 1"),
]
BITS = [
    ('bit[4] a = "1100"; bit[4] b = "1010";', '(a & b) == "1000" && (a | b) == "1110" && (a ^ b) == "0110"'),
    ('bit[4] a = "1101";', '~a == "0010" && a << 1 == "1010" && a >> 2 == "0011" && a << 9 == "0000"'),
    ('bit[4] a = "1100"; a ^= "0101"; a |= "0010"; a &= "0111"; a <<= 2; a >>= 1;', 'a == "0110"'),
    ('bit[5] a = "11001";', 'rotl(a, 1) == "10011" && rotr(a, 1) == "11100" && rotl(a, -2) == rotr(a, 7)'),
    ("uint[5] a = 19;", "popcount(a) == 3 && rotl(a, 2) == 14 && ~a == 12 && a << 1 == 6"),
    ("int[8] a = -8;", "a >> 1 == -4"),
    ("bit a = 1;", "!~a && (a ^ a) == 0"),
]
SLICES = [
    ("int[8] a = -127;", "a[0] && !a[1] && a[7] && a[-1]"),
    ("uint[8] a = 0b11010010;", 'a[0:3] == "0010" && a[1:2:7] == "1001" && a[-4:-1] == "1101" && a[3:-1:0] == "0100"'),
    ("uint[8] a = 0b11010010;", 'a[{7, 0, 1}] == "101" && a[6:] == "11" && a[:1] == "10"'),
    ('uint[8] a = 1; a[4:6] = "101"; a[0] = 0;', "a == 80"),
    ("angle[3] a; a[2] = 1;", "a == pi"),
    ('bit[4] a = "0011"; a[1:3] = a[0:2];', 'a == "0111"'),
    ("bit[2] a; bit[2] b; let c = a ++ b; c[3] = 1; a[0] = 1;", 'b == "10" && c == "1001"'),
    ('bit[4] a; let c = a[{3, 1}]; c = "01";', 'a == "1000"'),
]
ARRAYS = [
    ("array[int[8], 3] a = {4, 5, 300}; a[-3] = 1;", "a[0] == 1 && a[1] == 5 && a[-1] == 44"),
    ("array[float, 2, 3] a = {{1, 2, 3}, {4, 5, 6}};", "a[1, 0] == 4 && a[-1][-1] == 6 && a[0, 1] / 4 == 0.5"),
    ("array[int, 2, 2] a; array[int, 2] b = {7, 8}; a[1] = b; b[0] = 0;", "a[1, 0] == 7 && a[1, 1] == 8"),
    ("array[uint[4], 2] a = {0, 6}; a[0][1] = 1;", 'a[0] == 2 && a[1][0:2] == "110"'),
    ("array[int, 2] a = {1, 2}; array[int, 4] b = a ++ a; a[0] = 9;", "b[0] == 1 && b[2] == 1 && b[3] == 2"),
    ("array[int, 4] a = {1, 2, 3, 4}; a[1:3] = a[0:2];", "a[1] == 1 && a[2] == 2 && a[3] == 3"),
    ("array[int, 2, 2] a = {{1, 2}, {3, 4}}; a[0:1, 0] = a[1];", "a[0, 0] == 3 && a[1, 0] == 4 && a[0, 1] == 2"),
    ("array[bool, 2, 5] a; array[int, 0] b;", "sizeof(a) == 2 && sizeof(a, 1) == 5 && sizeof(a[0]) == 5 && !sizeof(b)"),
]
DURATIONS = [
    ("", "1s == 1000ms && 1ms == 1000us && 1us == 1000ns && 1µs == 1us && 0.1us == 100ns"),
    ("duration a = 300ns; a += 2 * 100ns;", "a / 1us == 0.5 && a / 2 < a && a - a == 0s"),
    ("duration a = 40dt;", "a / 8dt == 5 && a > 39dt"),
]
PRECEDENCE = [
    ("", "2 ** 3 ** 2 == 512 && -2 ** 2 == -4 && 2 * 3 ** 2 == 18"),
    ("", "8 - 3 - 2 == 3 && 16 / 4 / 2 == 2 && 1 + 2 * 3 == 7 && 7 % 4 * 2 == 6"),
    ("", "1 << 1 + 1 == 4 && (1 | 2 ^ 3 & 5) == 3 && (2 & 2 == 2) == 0 && 1 < 2 == true"),
    ("", "true || false && false"),
]
CONTROL_FLOW = [
    ("int a; if (false) a = 1; else if (true) a = 2; else a = 3;", "a == 2"),
    ("int a; for int i in {3, 1, 2} a = 10 * a + i;", "a == 312"),
    ("int a; for int i in [1:3:8] a = 10 * a + i; for int i in [1:0] a = 0;", "a == 147"),
    ("int a; for int i in [3:-1:1] { a = 10 * a + i; i = 0; }", "a == 321"),
    ("uint[64] a; for uint[64] i in [8589934592:8589934593] a += i;", "a == 17179869185"),
    ('bit[3] b = "011"; int a = 7; for bit v in b a = 10 * a + v;', "a == 7110"),
    ('bit[3] b = "011"; let c = b[1:2]; int a = 7; for bit v in c a = 10 * a + v;', "a == 710"),
    ("array[int, 3] v = {1, 2, 3}; float a; for float f in v[1:2] { f /= 2; a += f; }", "a == 2.5 && v[2] == 3"),
    ("int a; while (a < 7) a += 3;", "a == 9"),
    ("int a; for int i in [1:2] { for int j in [1:5] { if (j == 1) continue; if (j > 3) break; a += j; } }", "a == 10"),
    ("int a; const int K = 2; switch (3) { case K { a = 1; } case 9, K + 1 { a = 2; } default { a = 3; } }", "a == 2"),
    ("int a; switch (-4) { case 4 { a = 1; } default { a = 3; } } switch (0) { case 1 { a = 0; } }", "a == 3"),
    ("int a = 1; if (true) { int a = a + 1; a += 5; } for int a in [7:8] { }", "a == 1"),
]
SUBROUTINES = [
    ("def f(int a) -> int { a += 1; return a; } int a = 1; int b = f(a);", "a == 1 && b == 2"),
    ("def f(uint[2] a) -> float { return a; } def g() -> uint[2] { return 7; }", "f(6) / 4 == 0.5 && g() == 3"),
    ("def f(int a) -> int { for int i in [1:9] { if (i == a) return 10 * i; } return 0; }", "f(3) == 30 && f(0) == 0"),
    ("def f(bit[3] b) -> bit { bit p; for bit v in b p ^= v; return p; } bit a = 1;", 'f(a ++ "11") && !f("101")'),
    ("def f(mutable array[int, #dim = 1] a) { a[0] = 9; return; a[1] = 9; } array[int, 3] v; f(v[1:2]);", "v[1] == 9"),
    ("def f(readonly array[int, #dim = 2] a) -> int { return sizeof(a, 1); } array[int, 2, 6] v;", "f(v) == 6"),
    ("const int K = 4; def f() -> int { return K; } def g(int K) -> int { return f() + K; }", "g(1) == 5"),
]
RULES = LITERALS + INTEGERS + FLOATS + ANGLES + CASTS + BITS + SLICES + ARRAYS + DURATIONS + PRECEDENCE


@pytest.mark.parametrize(("statements", "condition"), RULES + CONTROL_FLOW + SUBROUTINES)
def test_a_rule_of_the_specification_holds(statements, condition):
    assert spelled(f"qubit q; {statements} if ({condition}) x q; else y q; if (!({condition})) z q;") == "x 0"


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ('bit[3] c = "101";', {"101": 1}),
        ("bit[3] c; h q; c[0:1] = measure q; c[2] = c[0] ^ c[1];", dict.fromkeys(["000", "101", "110", "011"], 0.25)),
        ("bit[2] c; h q[0]; c = measure q; c = ~c;", {"10": 0.5, "11": 0.5}),
        ("bit[2] c; h q; c = measure q; c = bit[2](uint[2](c) * 2);", {"00": 0.5, "10": 0.5}),
        ("bit a; output bit b; h q[0]; a = measure q[0]; if (a) b = 1;", {"0": 0.5, "1": 0.5}),
        (
            "bit[2] c; h q[0]; c[0] = measure q[0]; let r = q; x r[1]; c[1 - c[0]] = measure q[1];",
            {"10": 0.5, "01": 0.5},
        ),
    ],
)
def test_the_final_bits_may_be_constant_or_computed(statements, expected):
    assert counts(read(f"{V3}qubit[2] q; {statements}")) == pytest.approx(expected)


MEASURED = "bit[2] c = measure q;"


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("float[128] a;", "16, 32 or 64 bits"),
        ("int[5000] a;", "the limit is 4096"),
        ("int[0] a;", "must be positive$"),
        ("uint a = -1;", "depends on the device"),
        ("int a = 1; bit b = a[-1];", "no highest bit"),
        ("int a = 1; a[0] = 0;", "no declared width"),
        ("float a; bit b = a[0];", "no bits to index"),
        ("angle[4] a; int b = int(a);", "cannot be cast"),
        ("uint[4] a; angle[4] b = angle[4](a);", "cannot be cast"),
        ("bit[2] b = bit[2](1.5);", "cannot be cast"),
        ('bit[2] b = "101";', "differ in size"),
        ("bit[4] b; uint[2] a = uint[2](b);", "differ in size"),
        ("float a = 1ns;", "cannot be cast"),
        ("bool a = 10dt > 1ns;", "only a device knows"),
        ("stretch s; float a = s / 1ns;", "only a device knows"),
        ("bool a = durationof({ x q; }) > 1ns;", "only a device knows"),
        ("angle[4] a = pi; angle[4] b = 2 / a;", "not defined between"),
        ("complex a = mod(1im, 2);", "not defined between"),
        ("float a = 2.0 ^ 2;", "a power is written"),
        ("int a = 1 << -1;", "not defined"),
        ("rx(1im) q;", "a real number is needed"),
        ("bit[4] b; bit[2] c = b[2:1];", "empty"),
        ("x q[0:0:1];", "a step that is not 0"),
        ("let r = q ++ q[0];", "a part of itself"),
        ("array[int, 2, 2] a; array[int, 3] b; a[0] = b;", "differ in size"),
        ("array[int, 0] a; int b = a[0];", "out of range"),
        ("switch (1) { case 1 { } case 2 - 1 { } }", "repeated"),
        ("for int i in [0:1] { } int a = i;", '"i" is not defined'),
        ("def f(readonly array[int, 1] a) { a[0] = 1; } array[int, 1] v; f(v);", "cannot be assigned to"),
        ("def f(qubit a, qubit b) { } f(q[0], q[0]);", "same qubit twice"),
        ("def f(qubit[3] a) { } f(q);", "takes 3 qubits"),
        ("def f() { } int a = f();", "returns nothing"),
        ("input float t; rx(t) q;", "unbound parameters: t"),
        ("x $0;", "cannot be mixed"),
        ("nop r;", '"r" is not defined'),
        ("bit c = measure_iq q[0];", "pulses"),
        ("bit c; c ^= measure q[0];", "only be assigned with ="),
        ("if (1 in {0, 1}) x q;", "`in` is not supported"),
        ("rx(pow(2, 3)) q;", "a power is written"),
        (MEASURED + "while (c[0]) x q;", "no bound"),
        (MEASURED + "for int i in [0:int(c)] x q;", "range of a loop cannot depend"),
        (MEASURED + "let r = q[int(c[0])];", "alias refers to cannot depend"),
        (MEASURED + "if (c[0]) end;", "jump cannot depend"),
        ("qubit[20] r; bit[20] c = measure r; if (popcount(c) > 9) x q;", "too many measurements"),
    ],
)
def test_what_has_no_one_meaning_is_refused_with_its_line(statements, message):
    with pytest.raises(ScenarioError, match=rf"^c\.qasm:4: .*{message}"):
        read(f"{V3}qubit[2] q;\n{statements}\n")


@pytest.mark.parametrize(
    ("statements", "warning"),
    [
        ("rx(2^3) q;", "exclusive or"),
        ("uint[32] n = 1; rx(n - 2) q;", "wraps round"),
        (MEASURED + "if (int[2](c) == 3) x q;", "has a sign"),
        (MEASURED + "if (2 <= int[2](c)) x q;", "has a sign"),
        ("array[float, 2] t; rx(t[3 / 2]) q; int a = 2 ^ 3;", None),
    ],
)
def test_a_rule_that_surprises_is_pointed_out(statements, warning):
    notes = read(f"{V3}qubit[2] q; {statements}").notes
    assert [warning in note for note in notes] == ([True] if warning else [])
