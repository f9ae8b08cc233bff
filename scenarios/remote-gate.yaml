# When does a remote gate beat a link-free cut? Each run takes the cheaper. Over the interconnect, the pair waits one
# latency and the control a round trip, so κ rises with the latency until it meets the link-free 1 + 2 sin θ.
description: A remote gate against a link-free cut
seed: 1
shots: 20_000

circuit:
  definition:
    qubits: 2
    gates:                        # each with its qubits and its angle
      - [ry, [0], [1.1]]
      - [ry, [1], [1.1]]
      - [rzz, [0, 1], [0.5]]
  partition: [[0], [1]]
  observables: [XX, YZ]

interconnect:
  kind: teleport
  noise: [depolarizing: {fidelity: 0.95}]

nodes:
  sender: {t1: 20 ms, t2: 10 ms}
  receiver: {t1: 20 ms, t2: 10 ms}

protocol:
  idle: corrected                 # so that neither way is biased
  coordination: shared-counter    # so that a link-free cut needs no message
  batch: 10_000

sweep:
  link.latency: [0.01 ms, 0.25 ms, 0.5 ms, 1 ms, 1.5 ms, 2 ms, 3 ms, 4 ms]
  circuit.definition.gates.2.2.0: [0.1, 0.5, 1.57]    # θ
  interconnect.noise.0.depolarizing.fidelity: [0.95, 0.7]
