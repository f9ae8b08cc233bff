# A link that jitters, loses, repeats and reorders, with heralded pairs. `expect` makes the run a test.
description: A hostile link, heralded pairs, and expectations that set the exit status
seed: 1
target_error: 0.01

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Z]

interconnect:
  kind: teleport
  delay: 100 us
  noise: [depolarizing: {fidelity: 0.9}]
  generation: {rate: 1 MHz, success: 5%, distance: 20 km, herald_delay: 100 us}

protocol:
  batch: 100

link:
  distance: 20 km
  jitter: {lognormal: {median: 200 us, sigma: 0.5}}
  bandwidth: 100 Mbit/s
  loss: 10%
  burst: {start: 1%, length: 5}
  duplicate: 2%
  reorder: {probability: 5%, delay: 300 us}
  reverse: {loss: 2%}

nodes:
  receiver: {t1: 50 ms, t2: 20 ms}

expect:
  within: 4
  mismatched: 0
  lost: 0
