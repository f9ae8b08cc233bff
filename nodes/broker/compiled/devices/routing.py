"""Routes each step by itself, and moves every qubit back to its own place afterwards.

Routing a whole circuit would leave qubits elsewhere than they were calibrated.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import SabreSwap, Unroll3qOrMore

__all__ = ["routed"]

_COUPLER_QUBITS = 2


def _fits(step: Any, circuit: QuantumCircuit, couplers: Any) -> bool:
    qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
    if step.name == "barrier" or len(qubits) < _COUPLER_QUBITS:
        return True
    return len(qubits) == _COUPLER_QUBITS and couplers.distance(*qubits) == 1


def routed(logical: QuantumCircuit, layout: Sequence[int], target: Any) -> QuantumCircuit:
    """Return the circuit on all of the device's qubits. Its steps are what lies between its barriers."""
    placed = QuantumCircuit(QuantumRegister(target.num_qubits, "q"), *logical.cregs).compose(logical, layout)
    couplers = target.build_coupling_map()
    if couplers is None or all(_fits(step, placed, couplers) for step in placed.data):
        return placed
    boxed = placed.copy_empty_like()
    for is_barrier, run in itertools.groupby(placed.data, lambda step: step.name == "barrier"):
        steps = list(run)
        if is_barrier or all(_fits(step, placed, couplers) for step in steps):
            for step in steps:
                boxed.append(step)
            continue
        with boxed.box():  # Sabre leaves a block as it found it
            for step in steps:
                boxed.append(step)
    couplers.make_symmetric()
    passes = PassManager([Unroll3qOrMore(basis_gates=["u", "cx"]), SabreSwap(couplers, "lookahead", seed=0, trials=8)])
    unboxed = placed.copy_empty_like()
    for step in passes.run(boxed).data:
        if step.name == "box":
            body = step.operation.body
            outer = dict(zip([*body.qubits, *body.clbits], [*step.qubits, *step.clbits], strict=True))
            for inner in body.data:
                unboxed.append(inner.operation, [outer[q] for q in inner.qubits], [outer[c] for c in inner.clbits])
        else:
            unboxed.append(step)
    return unboxed
