# Latency against fidelity and cost. The receiver's half of each pair waits one latency for the outcome message, so
# F = (1 + λ(2a + b))/4, with λ = (4F₀ − 1)/3, a = exp(−t/T2) and b = exp(−t/T1). Calibration waits as long.
description: Latency against fidelity and cost
seed: 1
shots: 100_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Y, Z]

interconnect:
  kind: teleport
  noise: [depolarizing: {fidelity: 0.95}]

nodes:
  receiver: {t1: 20 ms, t2: 10 ms}

sweep:
  link.latency: [0.1 ms, 2 ms, 4 ms, 6 ms, 8 ms, 10 ms, 12 ms, 14 ms, 16 ms]
