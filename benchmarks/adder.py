"""The wall time of a ten-qubit ripple-carry adder, cut twice for nodes of six wires, from start-up to summary."""

import time

from peers import print_table
from qiskit import QuantumCircuit
from qiskit.synthesis import adder_ripple_c04

import quasilink

circuit = QuantumCircuit(10)
circuit.x([1, 5, 6, 7, 8])
circuit.compose(adder_ripple_c04(4, kind="full"), inplace=True)
scenario = {
    "seed": 1,
    "shots": 40_000,
    "circuit": {"file": circuit, "node_qubits": 6, "observables": ["ZIIIIIIIII", "IZZZZIIIII", "IIIIIIIIZI"]},
    "interconnect": {"noise": {"depolarizing": {"fidelity": 0.9}}},
}
began = time.perf_counter()
summary = quasilink.run(scenario).summary
row = [str(len(summary["cuts"])), f"{summary['shots']['completed']:,}", f"{time.perf_counter() - began:.1f}"]
print_table(["cuts", "shots", "seconds"], [row])
