# A seven-qubit GHZ circuit on nodes of three wires each. The cuts are found, and each fragment is a process.
description: A GHZ circuit spread over three nodes
seed: 1
shots: 40_000

circuit:
  qasm: |                         # or, file: ghz.qasm
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[7];
    h q[0];
    cx q[0], q[1]; cx q[1], q[2]; cx q[2], q[3];
    cx q[3], q[4]; cx q[4], q[5]; cx q[5], q[6];
  node_qubits: 3
  observables: [XXXXXXX, ZIIIIIZ, "0.5*ZZIIIII - 0.25*IIIIIIZ"]

interconnect:
  noise: [depolarizing: {fidelity: 0.9}]

pairs:                            # no interconnect here, so this wire gets the classical cut
  - {between: [node1, node2], interconnect: {kind: none}}
