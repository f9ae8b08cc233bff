# At what latency does purifying stop paying? One round of DEJMPS raises F and so lowers κ, but discards the shots in
# which it fails, and makes both halves wait for one more message. Compare the standard errors at equal shots.
description: Purification ahead of the QPD, against the QPD alone
seed: 1
shots: 400_000

transfer:
  states: ["+"]
  observables: [Z]

interconnect:
  kind: teleport
  noise: [pauli: {z: 0.25}]       # an error that DEJMPS detects; on Werner pairs it never pays in shots

protocol:
  batch: 10_000
  calibration: {shots: 400_000}

nodes:
  sender: {t1: 200 ms, t2: 100 ms}
  receiver: {t1: 200 ms, t2: 100 ms}

sweep:
  link.latency: [0.1 ms, 1 ms, 2 ms, 3 ms, 4 ms, 5 ms, 6 ms, 8 ms, 10 ms]
  protocol.name: [qpd, purification]
