"""A cut circuit as each node's steps, and the wires that cross between them."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import ScenarioError
from ..core.gates import Gate
from ..core.text import read_text
from ..core.units import SECOND
from ..scenarios.model.scenario import Scenario
from ..theory.galois import MAX_QUBITS
from .cutting import find_cuts, given_cuts
from .qasm import Wiring, from_qasm, narrowed

__all__ = ["Crossing", "Division", "Fragment", "divide"]


class Crossing(NamedTuple):
    """Wires that go from one fragment to another together."""

    source: int
    target: int
    wires: list[int]
    after: list[int]  # how many of each wire's gates on two or more qubits come before


class Fragment(NamedTuple):
    wires: set[int]  # all that it ever holds
    steps: list[dict[str, Any]]
    measured: list[int]


class Division(NamedTuple):
    wiring: Wiring
    fragments: list[Fragment]
    crossings: list[Crossing]
    proven: bool | None


def _read(scenario: Scenario) -> Wiring:
    circuit = scenario.circuit
    assert circuit
    if circuit.definition:
        gates = (Gate(name, tuple(qubits), tuple(params)) for name, qubits, params in circuit.definition["gates"])
        return Wiring(circuit.definition["qubits"], tuple(gates))
    if circuit.file:
        return from_qasm(read_text(circuit.file), str(circuit.file), circuit.file.parent)
    try:
        return from_qasm(circuit.qasm or "", "its line", Path())
    except ScenarioError as error:
        raise scenario.error(("circuit", "qasm"), str(error).replace("its line:", "its line ", 1)) from None


def divide(scenario: Scenario) -> Division:
    """Read the scenario's circuit, cut it, and put each fragment's steps in order."""
    circuit, wiring = scenario.circuit, _read(scenario)
    assert circuit
    if problem := circuit.width_problem(wiring.qubits):
        raise scenario.error(("circuit", *problem[0]), problem[1])
    width = circuit.node_qubits
    if width == 2 and not circuit.cuts:
        wiring = narrowed(wiring)
    entangling = tuple(gate.qubits for gate in wiring.gates if len(gate.qubits) > 1)
    if width == 1 and entangling:
        raise scenario.error(
            ("circuit", "node_qubits"),
            f"no wire cut can part the gate on qubits {entangling[0][0]} and {entangling[0][1]}, so κ is infinite; "
            "raise node_qubits to at least 2",
        )
    try:
        if circuit.cuts:
            placement = given_cuts(entangling, [(cut.wire, cut.after) for cut in circuit.cuts])
        else:
            placement = find_cuts(entangling, width or 0, circuit.search_time / SECOND)
    except ValueError as error:
        raise scenario.error(("circuit", "cuts"), str(error)) from None
    numbers = {node: number for number, node in enumerate(dict.fromkeys(placement.nodes))}
    fragments, crossings = _order(wiring, [numbers[node] for node in placement.nodes], width)
    if width and (widest := max(len(fragment.wires) for fragment in fragments)) > width:
        raise scenario.error(
            ("circuit", "cuts"), f"they leave a fragment of {widest} wires, and node_qubits is {width}"
        )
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
        fragments[source].steps.append({"send": len(crossings), "wires": moving})
        fragments[target].steps.append({"receive": len(crossings), "wires": moving})
        crossings.append(Crossing(source, target, moving, [passed[wire] for wire in moving]))
        location.update(dict.fromkeys(moving, target))
    for wire in range(wiring.qubits):
        fragments[location[wire]].measured.append(wire)
    return fragments, crossings


def _append(fragment: Fragment, gate: Gate) -> None:
    if not fragment.steps or "gates" not in fragment.steps[-1]:
        fragment.steps.append({"gates": [], "wires": []})
    step = fragment.steps[-1]
    step["wires"] += [wire for wire in gate.qubits if wire not in step["wires"]]
    step["gates"].append([gate.name, [step["wires"].index(wire) for wire in gate.qubits], gate.params])
