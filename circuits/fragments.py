"""A cut circuit as each node's steps, and the wires that cross between them."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from ..core.gates import Gate
from ..protocols.task import Apply, Receive, Send, Step
from ..theory.galois import MAX_QUBITS
from .cutting import Placement
from .qasm import Wiring

__all__ = ["Crossing", "Division", "Fragment", "divide"]


class Crossing(NamedTuple):
    """Wires that go from one fragment to another together."""

    source: int
    target: int
    wires: list[int]
    after: list[int]  # how many of each wire's gates on two or more qubits come before


class Fragment(NamedTuple):
    wires: set[int]  # all that it ever holds
    steps: list[Step]
    measured: list[int]


class Division(NamedTuple):
    wiring: Wiring
    fragments: list[Fragment]
    crossings: list[Crossing]
    proven: bool | None


def divide(wiring: Wiring, placement: Placement, width: int | None) -> Division:
    """Put each fragment's steps in order. Fragments are numbered by their first gates."""
    numbers = {node: number for number, node in enumerate(dict.fromkeys(placement.nodes))}
    fragments, crossings = _order(wiring, [numbers[node] for node in placement.nodes], width)
    return Division(wiring, fragments, crossings, placement.proven)


def _order(wiring: Wiring, placed: Sequence[int], width: int | None) -> tuple[list[Fragment], list[Crossing]]:
    """Run every node as far as it can go before any wire moves, so that as many as possible move together."""
    gates = wiring.gates
    node_of = dict(zip((n for n, gate in enumerate(gates) if len(gate.qubits) > 1), placed, strict=True))
    queues = [collections.deque[int]() for _ in range(wiring.qubits)]
    for number, gate in enumerate(gates):
        for wire in gate.qubits:
            queues[wire].append(number)
    fragments = [Fragment(set(), [], []) for _ in set(placed)]
    location: dict[int, int] = {}
    for number, node in node_of.items():
        fragments[node].wires.update(gates[number].qubits)
        location = dict.fromkeys(gates[number].qubits, node) | location
    for wire in sorted(set(range(wiring.qubits)) - set(location)):  # it meets no other, so any room will do
        if not fragments or (width and all(len(fragment.wires) >= width for fragment in fragments)):
            fragments.append(Fragment(set(), [], []))
        location[wire] = min(range(len(fragments)), key=lambda node: len(fragments[node].wires))
        fragments[location[wire]].wires.add(wire)

    crossings: list[Crossing] = []
    passed = collections.Counter[int]()
    while True:
        waiting = list(range(wiring.qubits))
        while waiting:
            wire = waiting.pop()
            if not queues[wire]:
                continue
            number, node = queues[wire][0], location[wire]
            wires = gates[number].qubits
            if all(queues[w][0] == number and location[w] == node_of.get(number, node) for w in wires):
                _append(fragments[node], gates[number])
                for w in wires:
                    queues[w].popleft()
                    passed[w] += len(wires) > 1
                waiting += wires
        if not any(queues):
            break
        blocked = min(queue[0] for queue in queues if queue)
        target = node_of[blocked]
        source = next(location[wire] for wire in gates[blocked].qubits if location[wire] != target)
        ready = [w for w, queue in enumerate(queues) if queue and location[w] == source and node_of[queue[0]] == target]
        moving = sorted(sorted(ready, key=lambda wire: queues[wire][0])[:MAX_QUBITS])
        fragments[source].steps.append(Send(len(crossings), moving))
        fragments[target].steps.append(Receive(len(crossings), moving))
        crossings.append(Crossing(source, target, moving, [passed[wire] for wire in moving]))
        location.update(dict.fromkeys(moving, target))
    for wire in range(wiring.qubits):
        fragments[location[wire]].measured.append(wire)
    return fragments, crossings


def _append(fragment: Fragment, gate: Gate) -> None:
    step = fragment.steps[-1] if fragment.steps else None
    if not isinstance(step, Apply):
        fragment.steps.append(step := Apply([], []))
    step.wires.extend([wire for wire in gate.qubits if wire not in step.wires])
    step.gates.append(gate._replace(qubits=tuple(map(step.wires.index, gate.qubits))))
