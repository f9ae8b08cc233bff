"""Reading OpenQASM in tests."""

from pathlib import Path

from qiskit.quantum_info import Operator

from quasilink.circuits.blocks import Blocks
from quasilink.circuits.ideal import Ideal
from quasilink.circuits.output_bits import OutputBits
from quasilink.circuits.reading.flattening import to_qiskit
from quasilink.circuits.reading.qasm import from_qasm

V3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def read(text, folder=Path()):
    return from_qasm(text, "c.qasm", folder)


def operator(text):
    flat = read(text)
    return Operator(to_qiskit(flat.qubits, flat.gates))


def spelled(text):
    """The gates of a program, as in "h 0; rx 1 0.5"."""
    gates = read(V3 + text).gates
    return "; ".join(" ".join([g.name, *map(str, g.qubits), *(f"{p:.3g}" for p in g.params)]) for g in gates)


def counts(flat):
    """The exact probability of each string of a circuit's classical bits."""
    bits = OutputBits(flat.clbits)
    outcomes = bits.outcomes_of(bits.possible_strings)
    ideal = Ideal(Blocks(flat))
    chances = {
        s: ideal.probabilities(bits.places, o).sum() for s, o in zip(bits.possible_strings, outcomes, strict=True)
    }
    return {string: chance for string, chance in chances.items() if chance > 1e-9}
