# Noise drift with and without recalibration. F falls from 0.95 to 0.7 over one virtual second. One calibration at the
# start goes stale; with `every`, each stretch of data is weighted by the calibration just before it.
description: Noise drift with and without recalibration
seed: 1
shots: 600_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Y, Z]

interconnect:
  kind: teleport
  noise: [depolarizing: {fidelity: 0.95}]
  drift:
    to: [depolarizing: {fidelity: 0.7}]
    over: 1 s

protocol:
  calibration: {shots: 16_000}

sweep:
  protocol.calibration.every: [null, 400_000, 48_000]   # data shots between calibrations; null: never again
