# The QPD beside its alternatives, on the same channels. Pauli inversion never costs less. The pure pair's
# decomposition costs the same with three circuits, but is exact only if the channel makes nothing but Z errors.
description: The QPD beside Pauli inversion, the pure pair's decomposition and the wire cut
seed: 1
shots: 100_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Y, Z]

interconnect:
  kind: teleport

protocol:
  batch: 10_000
  calibration: {shots: 300_000}

sweep:
  interconnect.noise:
    - pauli: {z: 0.1}             # as from a pure pair with k = 1/2
    - pauli: {z: 0.3}
    - depolarizing: {fidelity: 0.9}
    - depolarizing: {fidelity: 0.7}
    - amplitude_damping: {gamma: 0.3}
  protocol.method: [qpd, pauli-inversion, pure-pair, wire-cut]
