"""A small VQE whose four-qubit ansatz is spread over two nodes of three wires. One line differs from a local one."""

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

import quasilink

# A transverse-field Ising chain.
hamiltonian = SparsePauliOp(["IIZZ", "IZZI", "ZZII", "IIIX", "IIXI", "IXII", "XIII"], [-1] * 3 + [-0.5] * 4)
ansatz = real_amplitudes(4, reps=1, entanglement="linear")
link = {"seed": 1, "interconnect": {"noise": {"depolarizing": {"fidelity": 0.9}}}, "protocol": {"batch": 5000}}
angles = np.full(ansatz.num_parameters, 0.8)

with quasilink.Estimator(node_qubits=3, scenario=link) as estimator:  # in place of StatevectorEstimator()
    for turn in [*range(len(angles))] * 2:
        # The energy is a sinusoid in each angle, so three values give its minimum.
        trials = angles + np.outer([0, np.pi / 2, -np.pi / 2], np.eye(len(angles))[turn])
        here, ahead, behind = estimator.run([(ansatz, hamiltonian, trials)], precision=0.05).result()[0].data.evs
        angles[turn] += np.arctan2(behind - ahead, ahead + behind - 2 * here)
    found = estimator.run([(ansatz, hamiltonian, angles)], precision=0.01).result()[0].data

lowest = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
print(f"energy {float(found.evs):.3f} ± {float(found.stds):.3f}; the ground state's is {lowest:.3f}")
