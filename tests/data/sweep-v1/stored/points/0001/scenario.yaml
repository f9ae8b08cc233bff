version: 1
seed: 1
shots: 20
max_shots: 1000000000
circuit:
  observables: [ZZ]
  probabilities: false
  file: inputs/b.qasm
  node_qubits: 2
  cuts: []
  search_time: 5 s
interconnect:
  kind: direct
  delay: 0 s
  noise: []
  swaps: 0
protocol:
  name: qpd
  options: {}
  method: qpd
  twirl: two-design
  grouping: joint
  coordination: message
  calibration: {shots: 100000}
  batch: 1000
  window: 8
  period: 10 us
  retransmit: true
link:
  latency: 1 ms
  jitter: {uniform: 0 s}
  loss: 0.0
  duplicate: 0.0
  corrupt: 0.0
  outages: []
nodes:
  sender: {t1: 1 ms, clock_offset: 0 s, clock_drift: 0 ppm}
pairs: []
backend:
  name: aer
  qubits: []
  wait_levels: 8
  gate_error: 0.0
  coherent_error: 0.0
faults: []
sweep: {}
