# A stream that slips after one lost message. With shared-stream each side takes the next draws when it handles a
# batch, so a receiver that misses one is out of step for good. A counter names its draws by the batch's number.
description: A shared stream slips after one lost message
seed: 1
shots: 100_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Y, Z]

interconnect:
  kind: teleport
  noise: [depolarizing: {fidelity: 0.85}]

protocol:
  calibration: {fidelity: 0.85}
  retransmit: false

faults:
  - {action: drop, kind: outcome, nth: 100}   # one of 300

sweep:
  protocol.coordination: [shared-counter, shared-stream]
