# The sent index against pre-shared randomness. A qubit that travels directly must wait for the index of its twirl,
# unless the receiver can work the index out for itself.
description: The sent index against pre-shared randomness
seed: 1
shots: 100_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Y, Z]

interconnect:
  kind: direct
  noise: [depolarizing: {fidelity: 0.95}]

nodes:
  receiver: {t1: 20 ms, t2: 10 ms}

sweep:
  link.latency: [0.1 ms, 2 ms, 4 ms, 6 ms, 8 ms, 10 ms]
  protocol.coordination: [message, shared-counter]
