version: 1
description: A small run in format version 1
seed: 1
shots: 300
max_shots: 1000000000
transfer:
  observables: [X, Z]
  probabilities: false
  qubits: 1
  states: [+]
interconnect:
  kind: teleport
  delay: 0 s
  noise:
  - depolarizing: {fidelity: 0.9}
  swaps: 0
protocol:
  name: qpd
  options: {}
  method: qpd
  twirl: two-design
  grouping: joint
  coordination: message
  calibration: {shots: 400}
  batch: 100
  window: 8
  period: 10 us
  retransmit: true
link:
  latency: 1 ms
  jitter: {uniform: 0 s}
  loss: 0.1
  duplicate: 0
  corrupt: 0
  outages: []
nodes: {}
pairs: []
backend:
  name: aer
  qubits: []
  wait_levels: 8
  gate_error: 0
  coherent_error: 0
faults: []
sweep: {}
