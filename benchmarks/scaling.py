"""How the time to read and to plan grows with the input, beside Qiskit's reader and beside the run itself."""

import itertools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from peers import print_table
from qiskit import QuantumCircuit, qasm3

import quasilink
from quasilink.circuits.reading.qasm import from_qasm
from quasilink.theory.observables import parse_observable

QUBITS = 8
RANDOM = np.random.default_rng(0)


def seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def program(gates: int) -> str:
    """Two halves, which one small angle joins at the end."""
    circuit, pairs = QuantumCircuit(QUBITS), itertools.cycle([(0, 1), (4, 5), (1, 2), (5, 6), (2, 3), (6, 7)])
    for first, second in itertools.islice(pairs, gates // 2):
        circuit.ry(RANDOM.uniform(0, 1), first)
        circuit.cx(first, second)
    circuit.rzz(0.3, 3, 4)
    return str(qasm3.dumps(circuit))


def observable(terms: int) -> str:
    return " + ".join(f"{RANDOM.uniform():.3f}*{''.join(RANDOM.choice(list('IXYZ'), QUBITS))}" for _ in range(terms))


def scenario(file: Path, gates: int, terms: int) -> dict[str, Any]:
    file.write_text(program(gates))
    return {"seed": 1, "circuit": {"file": file, "node_qubits": QUBITS // 2, "observables": observable(terms)}}


def main(file: Path) -> None:
    quasilink.plan(scenario(file, 10, 1))  # imports what it needs
    rows = []
    for gates in (1000, 10_000, 99_000):
        text = program(gates)
        theirs = f"{seconds(qasm3.loads, text):.2f}" if gates <= 10_000 else ""
        rows.append([f"read {gates:,} gates of OpenQASM 3", f"{seconds(from_qasm, text, '', Path()):.2f}", theirs, ""])
    for terms in (1024, 4096, 16_384):
        rows.append([f"read {terms:,} terms", f"{seconds(parse_observable, observable(terms)):.3f}", "", ""])
    for gates, terms in ((100, 200), (100, 2000), (9000, 1), (99_000, 1)):
        keys = scenario(file, gates, terms)
        planned, ran = seconds(quasilink.plan, keys), f"{seconds(quasilink.run, keys):.1f}" if gates < 10_000 else ""
        rows.append([f"plan {gates:,} gates and {terms:,} terms", f"{planned:.2f}", "", ran])
    print_table(["seconds to", "quasilink", "`qiskit.qasm3.loads`", "the run"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "circuit.qasm"))
