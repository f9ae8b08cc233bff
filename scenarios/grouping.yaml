# One decomposition for three qubits, or one for each. With independent noise the joint one costs 2/F³ − 1, and the
# parallel ones (2/F − 1)³.
description: Joint against parallel decompositions of three qubits
seed: 1
shots: 40_000

transfer:
  qubits: 3
  states: [{amplitudes: [1, 0, 0, 0, 0, 0, 0, 1]}]   # GHZ
  observables: [XXX, ZZI]

interconnect:
  noise: [depolarizing: {fidelity: 0.9}]

protocol:
  batch: 10_000

sweep:
  interconnect.noise.0.depolarizing.fidelity: [0.55, 0.6, 0.7, 0.8, 0.9, 0.98]
  protocol.grouping: [joint, parallel]
