"""Gates as plain data, the form in which they reach the broker."""

from collections.abc import Iterable
from typing import NamedTuple

__all__ = ["Gate", "Gates", "inverse"]


class Gate(NamedTuple):
    """One of Qiskit's standard gates, by name.

    Two more names are known. `barrier` keeps a transpiler from merging across it. `prepare` takes its qubits from
    |0…0⟩ to the state whose amplitudes are its parameters: real and imaginary parts in turn, first qubit lowest.
    """

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()


Gates = tuple[Gate, ...]

_CLIFFORD_INVERSES = {"s": "sdg", "sdg": "s"} | {name: name for name in ("h", "x", "y", "z", "cx", "cz", "swap")}


def inverse(cliffords: Iterable[Gate]) -> Gates:
    """Return the gates that undo a sequence of Clifford gates."""
    return tuple(Gate(_CLIFFORD_INVERSES[gate.name], gate.qubits) for gate in reversed(tuple(cliffords)))
