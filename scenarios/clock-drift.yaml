# Clock drift with and without synchronisation. Each side takes its variants from its own clock's slot. A slot is
# 10 us, so at 100 ppm the clocks are half a slot apart after 50 ms, and every batch from then on is mismatched.
description: Clock drift with and without synchronisation
seed: 1
shots: 200_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Y, Z]

interconnect:
  kind: teleport
  noise: [depolarizing: {fidelity: 0.85}]

protocol:
  coordination: shared-clock
  period: 10 us
  calibration: {fidelity: 0.85}

sweep:
  nodes.receiver.clock_drift: [0 ppm, 25 ppm, 50 ppm, 100 ppm, 200 ppm, 300 ppm]
  protocol.clock_sync: [null, 10 ms]          # null: never
