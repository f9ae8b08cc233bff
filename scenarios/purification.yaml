# At what latency does purifying stop paying? One round of DEJMPS raises F and so lowers κ, but discards the shots in
# which it fails, and makes both halves wait for one more message. Compare the standard errors at equal shots.
description: Purification ahead of the QPD, against the QPD alone
seed: 1
shots: 200_000

transfer:
  states: ["+"]
  observables: [Z]

interconnect:
  kind: teleport
  noise: [pauli: {z: 0.25}]       # an error that DEJMPS detects; on Werner pairs it never pays in shots

protocol:
  batch: 5000

nodes:
  sender: {t1: 40 ms, t2: 20 ms}
  receiver: {t1: 40 ms, t2: 20 ms}

sweep:
  link.latency: [0.1 ms, 0.5 ms, 1 ms, 1.5 ms, 2 ms, 3 ms, 4 ms]
  protocol.name: [qpd, purification]
