"""Reads a scenario's circuit, and partitions it as the scenario asks."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...circuits.cut_costs import CutCosts
from ...circuits.cutting.search import Candidate, Cutting, Search
from ...circuits.operations import FlatCircuit, from_data
from ...circuits.reading.qasm import from_qasm
from ...core import limits
from ...core.errors import ScenarioError
from ...core.text import read_text
from ...core.units import SECOND
from ...theory.observables import Terms, letters_of
from ..model.interconnect import Interconnect
from ..model.scenario import Scenario
from ..model.workload import Circuit
from .cut_costs import numbered_nodes

__all__ = ["candidates", "read_circuit", "without_idle"]


def read_circuit(scenario: Scenario, circuit: Circuit) -> FlatCircuit:
    """Read the scenario's circuit from its `definition`, `file` or `qasm`. Raises ScenarioError if it is invalid."""
    if circuit.definition:
        return from_data(circuit.definition)
    if circuit.file:
        return from_qasm(read_text(circuit.file), str(circuit.file), circuit.file.parent)
    try:
        flat = from_qasm(circuit.qasm or "", "its line", Path())
        return flat._replace(notes=tuple(note.replace("its line:", "the program's line ") for note in flat.notes))
    except ScenarioError as error:
        raise scenario.error(("circuit", "qasm"), str(error).replace("its line:", "its line ", 1)) from None


def without_idle(scenario: Scenario, circuit: Circuit, flat: FlatCircuit, observables: Iterable[Terms]) -> FlatCircuit:
    """Mark as idle the qubits that no gate acts on and that are measured only in Z, unless nodes are given by hand."""
    if circuit.partition or circuit.cuts or numbered_nodes(scenario):
        return flat
    rotated = {
        q for terms in observables for pauli in terms for q, letter in letters_of(pauli).items() if letter != "Z"
    }
    active = rotated.union(*(gate.qubits for gate in flat.gates)) or {0}
    return flat._replace(idle=frozenset(range(flat.qubits)) - active)


def _interconnects(scenario: Scenario) -> Iterator[Interconnect]:
    yield scenario.interconnect
    yield from (pair.interconnect for pair in (*scenario.pairs, *(scenario.network or ())) if pair.interconnect)


def _default_cutting(scenario: Scenario) -> Cutting:
    """Keep to wire cuts if the scenario names particular nodes or qubits, or has noise on several wires together."""
    needs_wire_cuts = (
        numbered_nodes(scenario) or scenario.backend.qubits or any(spec.joint for spec in _interconnects(scenario))
    )
    return "wires" if needs_wire_cuts else "best"


def _check_partition(parts: list[list[int]], qubits: int) -> None:
    listed = [wire for wires in parts for wire in wires]
    if unknown := [wire for wire in listed if wire >= qubits]:
        raise ValueError(f"there is no qubit {unknown[0]}; the circuit has {qubits}, numbered from 0")
    if misplaced := [wire for wire in range(qubits) if listed.count(wire) != 1]:
        raise ValueError(f"each qubit needs one node, and qubit {misplaced[0]} has {listed.count(misplaced[0])}")


def _sizes(scenario: Scenario, circuit: Circuit) -> int | list[int] | None:
    """Return `node_qubits`. In a network it becomes a list, since only the nodes that the network names exist."""
    sizes = circuit.node_qubits
    if not scenario.network or sizes is None:
        return sizes
    placed = numbered_nodes(scenario, placed=True)
    count = len(sizes) if isinstance(sizes, list) else max(placed, default=0) + 1
    if missing := set(range(count)) - placed:
        raise scenario.error(("network",), f"it has no edge to node{min(missing)}, which the circuit may need")
    return sizes if isinstance(sizes, list) else [sizes] * count


def _search(scenario: Scenario, circuit: Circuit, flat: FlatCircuit, search: Search) -> list[Candidate]:
    """Return the cuts that the scenario or the circuit's markers give, or else search for them."""
    sizes = _sizes(scenario, circuit)
    cutting = circuit.cutting or _default_cutting(scenario)
    if search.marked and (circuit.cuts or circuit.partition):
        raise ValueError("the circuit has markers of cuts itself; take either those or this key away")
    if circuit.partition:
        _check_partition(circuit.partition, flat.qubits)
        return [search.partitioned(circuit.partition)]
    if circuit.cuts:
        return [search.given([(cut.wire, cut.after) for cut in circuit.cuts])]
    if search.marked:
        try:
            return [search.as_marked()]
        except ValueError:
            if sizes is None:
                raise
    if sizes is None:
        raise ValueError("give node_qubits, a partition, or cuts of your own")
    room = sum(sizes) if isinstance(sizes, list) else sizes * limits.NODES
    if room < len(flat.active):
        nodes = "the nodes" if isinstance(sizes, list) else f"{limits.NODES} nodes, which is the limit,"
        raise ValueError(f"{nodes} have room for {room} qubits, and the circuit has {len(flat.active)}")
    if isinstance(sizes, int) and cutting == "wires" and not (circuit.cutting or search.marked):
        return [search.fewest(sizes, math.inf)]
    return search.cheapest(cutting, min(max(numbered_nodes(scenario), default=0) + 1, limits.NODES))


def candidates(scenario: Scenario, circuit: Circuit, flat: FlatCircuit, costs: CutCosts) -> list[Candidate]:
    """Return one or more ways to cut the circuit, the cheapest first. Raises ScenarioError if there is none."""
    search = Search(flat, _sizes(scenario, circuit), costs, circuit.search_time / SECOND)
    try:
        return _search(scenario, circuit, flat, search)
    except ScenarioError:
        raise
    except ValueError as error:
        given = [key for key in ("partition", "cuts", "node_qubits") if getattr(circuit, key)]
        raise scenario.error(("circuit", *given[:1]), str(error)) from None
