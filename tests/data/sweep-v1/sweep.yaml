seed: 1
shots: 20
circuit: {file: a.qasm, node_qubits: 2, observables: ZZ}
nodes: {sender: {t1: 1 ms}}
sweep: {circuit.file: [a.qasm, b.qasm]}
