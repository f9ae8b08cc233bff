# Three nodes: a repeater swaps the entanglement of two interconnects, and the QPD runs over the resulting pair.
description: The QPD over a repeater
seed: 1
shots: 50_000

transfer:
  states: [{theta: 1.1, phi: 0.4}]
  observables: [X, Z]

protocol:
  name: repeater

interconnect:
  kind: teleport
  delay: 500 us                   # 100 km of fibre
  noise: [depolarizing: {fidelity: 0.92}]

link:
  distance: 200 km

pairs:                            # the repeater stands halfway
  - {between: [sender, repeater], link: {distance: 100 km}}
  - {between: [repeater, receiver], link: {distance: 100 km}}
