"""The circuits of the wire-cutting benchmark. Needs only Qiskit, since the peers' environments import it too."""

import json
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from qiskit import QuantumCircuit

CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]
LADDER = [(0, 1), (1, 2), (2, 3), (1, 3), (3, 4)]
# The pairs that are entangled in turn, and each cut as (wire, after so many of the wire's CX gates).
JOBS = {
    "chain, wire 2": (CHAIN, [(2, 1)]),
    "chain, wires 1 and 3": (CHAIN, [(1, 1), (3, 1)]),
    "ladder, wires 1 and 2": (LADDER, [(1, 2), (2, 1)]),
}
OBSERVABLES = ["ZZZZZ", "ZIIIZ", "IZZII"]


def circuit(job: str, marker: Callable[[], Any] | None = None) -> QuantumCircuit:
    """Return a job's circuit, with `marker()` at each cut."""
    pairs, cuts = JOBS[job]
    built, passed = QuantumCircuit(5), [0] * 5
    for wire in range(5):
        built.ry(0.7 - 0.08 * wire, wire)
    for number, (control, target) in enumerate(pairs):
        built.cx(control, target)
        built.rz(0.6, target)
        built.rx(0.4 - 0.05 * number, target)
        built.ry(0.2, control)
        for wire in (control, target):
            passed[wire] += 1
            if marker and (wire, passed[wire]) in cuts:
                built.append(marker(), [wire])
    return built


def serve(estimate: Callable[[str, int], Sequence[float]]) -> None:
    """Print a peer's estimates and its seconds per run, for the job, shots and runs on the command line."""
    job, shots, runs = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    began = time.perf_counter()
    values = [[float(value) for value in estimate(job, shots)] for _ in range(runs)]
    print(json.dumps([values, (time.perf_counter() - began) / runs]))
