# Batch and window against throughput. A window of batches takes one round trip, so the rate is about
# batch × window / 2 ms, until the link's bandwidth is used up.
description: Batch and window against throughput
seed: 1
shots: 51_200

transfer:
  states: ["+"]
  observables: [X]

interconnect:
  kind: teleport
  noise: [depolarizing: {fidelity: 0.85}]

protocol:
  calibration: {fidelity: 0.85}

link:
  latency: 1 ms
  bandwidth: 10 Mbit/s

sweep:
  protocol.batch: [50, 200, 800, 3200]
  protocol.window: [1, 4, 16]
