"""Random OpenQASM 3 programs, against a simulator that follows every outcome and computes with plain integers.

Each part of a program is drawn as its text together with a function that does what the text means.
"""

import operator
import re
from collections import Counter

import numpy as np
import pytest
from qasm_reference import GATES, MODIFIERS, X, Y, Z, applied, qubits_of
from qasm_support import V3, counts, read

from quasilink import ScenarioError
from quasilink.circuits.blocks import Blocks
from quasilink.circuits.ideal import Ideal

QUBITS = 4
MEASUREMENTS = 4  # in a program's text
WIDTHS = {"c": 3, "u": 4, "n": 5, "turn": 3}
DECLARATIONS = f"qubit[{QUBITS}] q; bit[3] c; uint[4] u = 11; int[5] n = -3; angle[3] turn = pi / 4;\n"
START = {"c": 0, "u": 11, "n": -3, "turn": 1}
COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}
BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
DIVISIONS = {"/": lambda a, b: int(a / b), "%": lambda a, b: a - b * int(a / b)}


def wrapped(name, number):
    half = 2 ** WIDTHS[name] // 2
    return (number + half) % (2 * half) - half if name == "n" else number % (2 * half)


def on_each(step):
    """Make a statement from a function of one branch, which is its variables and its state."""
    return lambda branches: [after for branch in branches for after in step(*branch)]


def assignment(name, value):
    return on_each(lambda values, state: [(values | {name: wrapped(name, value(values))}, state)])


class Programs:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.measurements = 0
        self.definitions = ""
        self.gates = dict(GATES)

    def pick(self, choices):
        choices = list(choices)
        return choices[self.rng.integers(len(choices))]

    def word(self, depth):
        """An expression of the type uint[4]."""
        kind = self.pick(["leaf", "bitwise", "shift", "rotate", "invert", "cast"]) if depth else "leaf"
        if kind == "leaf":
            return "u", lambda v: v["u"]
        if kind == "cast":
            text, value = self.integer(depth - 1)
            return f"uint[4]({text})", lambda v: value(v) % 16
        text, value = self.word(depth - 1)
        distance = self.pick(range(5))
        if kind == "invert":
            return f"(~{text})", lambda v: 15 - value(v)
        if kind == "shift" and self.pick([True, False]):
            return f"({text} << {distance})", lambda v: value(v) * 2**distance % 16
        if kind == "shift":
            return f"({text} >> {distance})", lambda v: value(v) // 2**distance
        if kind == "rotate":
            return f"rotl({text}, {distance})", lambda v: (value(v) * 17 << distance) // 16 % 16
        symbol = self.pick(BITWISE)
        other_text, other = self.word(depth - 1)
        return f"({text} {symbol} {other_text})", lambda v: BITWISE[symbol](value(v), other(v))

    def integer(self, depth):
        kind = self.pick(["literal", "n", "bits", "signed", "slice", "word"] + ["arithmetic", "division"] * 3 * depth)
        number = self.pick(range(1, 8))
        leaves = {
            "literal": (str(number), lambda v: number),
            "n": ("n", lambda v: v["n"]),
            "bits": ("uint[3](c)", lambda v: v["c"]),
            "signed": ("int[3](c)", lambda v: v["c"] - 8 * (v["c"] >= 4)),
            "slice": ("uint[2](n[{4, 1}])", lambda v: (v["n"] < 0) + (v["n"] & 2)),
        }
        if kind in leaves:
            return leaves[kind]
        if kind == "word":
            return self.word(depth)
        text, value = self.integer(depth - 1)
        if kind == "division":
            symbol = self.pick(DIVISIONS)
            return f"({text} {symbol} {number})", lambda v: DIVISIONS[symbol](value(v), number)
        symbol = self.pick(ARITHMETIC)
        other_text, other = self.integer(depth - 1)
        return f"({text} {symbol} {other_text})", lambda v: ARITHMETIC[symbol](value(v), other(v))

    def condition(self, depth):
        kind = self.pick(["bit", "bit", "comparison"] + ["not", "and", "or"] * depth)
        if kind == "bit":
            name = self.pick(["c", "c", "u", "turn"])
            index = self.pick(range(-3, 3))
            return f"{name}[{index}]", lambda v: v[name] >> index % WIDTHS[name] & 1
        if kind == "comparison":
            symbol = self.pick(COMPARISONS)
            (left_text, left), (right_text, right) = self.integer(1), self.integer(1)
            return f"({left_text} {symbol} {right_text})", lambda v: int(COMPARISONS[symbol](left(v), right(v)))
        (text, value), (other_text, other) = self.condition(depth - 1), self.condition(depth - 1)
        return {
            "not": (f"!{text}", lambda v: 1 - value(v)),
            "and": (f"({text} && {other_text})", lambda v: value(v) & other(v)),
            "or": (f"({text} || {other_text})", lambda v: value(v) | other(v)),
        }[kind]

    def parameter(self):
        constant = round(self.rng.uniform(-3, 3), 3)
        text, value = self.integer(1)
        return self.pick(
            [(str(constant), lambda v: constant)] * 4
            + [(f"0.37 * {text}", lambda v: 0.37 * value(v)), ("turn", lambda v: v["turn"] * np.pi / 4)]
        )

    def modified_gate(self, parameter, most_qubits):
        """A gate's text up to its qubits, the number of those, and its matrix as a function of the variables."""
        while True:
            name = self.pick(self.gates)
            count, matrix_of = self.gates[name]
            parameters = [parameter() for _ in range(count)]
            modifiers = [self.pick(MODIFIERS) for _ in range(self.pick([0, 0, 1, 1, 2, 3]))]

            def matrix(v, matrix_of=matrix_of, parameters=parameters, modifiers=modifiers):
                result = matrix_of(*(value(v) for _, value in parameters))
                for modifier in reversed(modifiers):
                    result = MODIFIERS[modifier](result)
                return result

            width = qubits_of(matrix(START | {"t": 1}))
            if width <= most_qubits:
                call = f"{name}({', '.join(text for text, _ in parameters)})"
                return " @ ".join([*modifiers, call]), width, matrix

    def define_gate(self, name):
        """Define a gate of one parameter and two qubits."""

        def parameter():
            factor = round(self.rng.uniform(-2, 2), 2)
            return f"t * {factor}", lambda v: v["t"] * factor

        body = [(*self.modified_gate(parameter, 2), self.rng.permutation(2)) for _ in range(3)]
        statements = (f"{text} {', '.join('ab'[i] for i in order[:width])};" for text, width, _, order in body)
        self.definitions += f"gate {name}(t) a, b {{ {' '.join(statements)} }}\n"

        def matrix_of(t):
            total = np.eye(4, dtype=complex).reshape(2, 2, 4)
            for _, width, matrix, order in body:
                total = applied(matrix({"t": t}), order[:width], total)
            return total.reshape(4, 4)

        self.gates[name] = 1, matrix_of

    def gate(self, _):
        text, width, matrix = self.modified_gate(self.parameter, QUBITS)
        order = self.rng.permutation(QUBITS)[:width].tolist()
        offset_text, offset = self.pick([("0", lambda v: 0)] * 5 + [self.word(1)])
        operands = ", ".join(f"q[({qubit} + {offset_text}) % {QUBITS}]" for qubit in order)

        def step(v, state):
            return [(v, applied(matrix(v), [(qubit + offset(v)) % QUBITS for qubit in order], state))]

        return f"{text} {operands};", on_each(step)

    def measure(self, depth):
        if self.measurements == MEASUREMENTS:
            return self.gate(depth)
        self.measurements += 1
        qubit = self.pick(range(QUBITS))
        bit = self.pick([0, 1, 2, None])

        def step(v, state):
            for seen in (0, 1):
                after = applied(np.outer(np.eye(2)[0 if bit is None else seen], np.eye(2)[seen]), [qubit], state)
                if np.linalg.norm(after) > 1e-9:
                    yield (v if bit is None else v | {"c": v["c"] & ~(1 << bit) | seen << bit}), after

        return f"reset q[{qubit}];" if bit is None else f"c[{bit}] = measure q[{qubit}];", on_each(step)

    def assign(self, _):
        name = self.pick(["u", "n"])
        text, value = self.integer(2)
        holds_text, holds = self.condition(1)
        symbol = self.pick(ARITHMETIC)
        bit = self.pick(range(3))
        return self.pick(
            [
                (f"{name} = {text};", assignment(name, value)),
                (f"{name} {symbol}= {text};", assignment(name, lambda v: ARITHMETIC[symbol](v[name], value(v)))),
                (f"c[{bit}] = {holds_text};", assignment("c", lambda v: v["c"] & ~(1 << bit) | holds(v) << bit)),
                ("u[1:3] = c;", assignment("u", lambda v: v["u"] % 2 + 2 * v["c"])),
                ("turn -= angle[3](c);", assignment("turn", lambda v: v["turn"] - v["c"])),
                ("turn *= 3;", assignment("turn", lambda v: v["turn"] * 3)),
            ]
        )

    def branch(self, depth):
        text, holds = self.condition(2)
        (then_text, then), (else_text, otherwise) = self.block(depth - 1, 2), self.block(depth - 1, self.pick([0, 1]))
        step = on_each(lambda v, state: (then if holds(v) else otherwise)([(v, state)]))
        return f"if ({text}) {{ {then_text} }} else {{ {else_text} }}", step

    def switch(self, depth):
        text, value = self.integer(1)
        texts, bodies = zip(*(self.block(depth - 1, 1) for _ in range(3)), strict=True)
        step = on_each(lambda v, state: bodies[{0: 0, 3: 0, 1: 1, -3: 1}.get(value(v), 2)]([(v, state)]))
        return "switch ({}) {{ case 0, 3 {{ {} }} case 1, -3 {{ {} }} default {{ {} }} }}".format(text, *texts), step

    def loop(self, _):
        """A loop that adds its variable to n, and leaves out the iteration for 2."""
        values_text, values = self.pick([("[1:3]", [1, 2, 3]), ("[5:-3:-1]", [5, 2, -1]), ("{4, 4}", [4, 4])])
        text, body = self.block(0, 1)

        def run(branches):
            for i in values:
                if i != 2:
                    branches = body(assignment("n", lambda v, i=i: v["n"] + i)(branches))
            return branches

        return f"for int i in {values_text} {{ if (i == 2) continue; n += i; {text} }}", run

    def block(self, depth, length):
        kinds = (
            [self.gate] * 3
            + [self.measure, self.assign] * 2
            + [self.branch, self.branch, self.switch, self.loop] * bool(depth)
        )
        statements = [self.pick(kinds)(depth) for _ in range(length)]

        def run(branches):
            for _, statement in statements:
                branches = statement(branches)
            return branches

        return "\n".join(text for text, _ in statements), run

    def program(self):
        """Return a program, and each way that it can go. A state's norm is the square root of its probability."""
        self.define_gate("f")
        self.define_gate("g")
        state = np.eye(2**QUBITS, dtype=complex)[0].reshape([2] * QUBITS)
        start = ""
        for qubit in range(QUBITS):
            angles = self.rng.uniform(0.5, 2.5, 3).round(3)
            start += f"U({', '.join(map(str, angles))}) q[{qubit}];"
            state = applied(GATES["U"][1](*angles), [qubit], state)
        text, run = self.block(2, 9)
        return f"{V3}{self.definitions}{DECLARATIONS}{start}\n{text}\nh q;", [
            (v, applied(np.kron(*[np.kron(GATES["h"][1](), GATES["h"][1]())] * 2), range(QUBITS), after))
            for v, after in run([(START, state)])
        ]


def mean(pauli, state):
    result = state
    for qubit, letter in enumerate(reversed(pauli)):
        result = applied({"I": np.eye(2), "X": X, "Y": Y, "Z": Z}[letter], [qubit], result)
    return np.vdot(state, result).real


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 150))])
def test_a_random_program_gives_the_references_state_and_bits(seed):
    programs = Programs(seed)
    text, branches = programs.program()
    flat = read(text)
    paulis = ["".join(programs.rng.choice(list("IXYZ"), QUBITS)) for _ in range(8)]
    expected = [sum(mean(pauli, state) for _, state in branches) for pauli in paulis]
    assert Ideal(Blocks(flat)).values(paulis) == pytest.approx(expected, abs=1e-6), text
    chances = Counter()
    for values, state in branches:
        chances[f"{values['c']:03b}"] += np.linalg.norm(state) ** 2
    found = counts(flat)
    assert {s: found.get(s, 0) for s in chances} == pytest.approx(dict(chances), abs=1e-6), text


def damaged(text, rng):
    """Return a program in which a few tokens are dropped, doubled or exchanged for others."""
    tokens = re.findall(r"\w+|\s+|\S", text)
    strangers = [
        "-1",
        "1e999",
        "9" * 30,
        '"',
        "'",
        "/*",
        "$1",
        "@",
        "é",
        "\0",
        "[",
        "{",
        "im",
        "ns",
        "def",
        "end",
        "++",
    ]
    for _ in range(rng.integers(1, 4)):
        place = rng.integers(len(tokens))
        tokens[place] = rng.choice(
            ["", tokens[place] * 2, rng.choice(tokens), rng.choice(tokens), rng.choice(strangers)]
        )
    return "".join(tokens)


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_program_is_read_or_refused_with_its_line(seed, monkeypatch):
    monkeypatch.setattr("quasilink.core.limits.CIRCUIT_GATES", 5000)
    programs = Programs(seed)
    text, _ = programs.program()
    messages = []
    for _ in range(10):
        try:
            read(damaged(text, programs.rng))
        except ScenarioError as error:
            messages.append(str(error))
    assert messages
    assert all(re.match(r"c\.qasm:\d+: ", message) for message in messages)
