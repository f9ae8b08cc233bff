"""A circuit that is cut, and spread over nodes."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import Statevector

from ...circuits.cutting import find_cuts, given_cuts
from ...circuits.fragments import Division, divide
from ...circuits.qasm import Wiring, from_qasm, narrowed, to_qiskit
from ...core.arrays import Complexes
from ...core.errors import ScenarioError
from ...core.gates import Gate
from ...core.text import read_text
from ...core.units import SECOND
from ...protocols.interface.node import Protocol
from ...protocols.task import Apply, Hop, NodeTask, Receive, Step
from ..model.cargo import Circuit
from ..model.scenario import Scenario
from ..readers.document import key_form
from .workload import Passing, Workload

__all__ = ["SpreadCircuit"]

_IDEAL_QUBITS = 22


def _read(scenario: Scenario, circuit: Circuit) -> Wiring:
    if circuit.definition:
        gates = (Gate(name, tuple(qubits), tuple(params)) for name, qubits, params in circuit.definition["gates"])
        return Wiring(circuit.definition["qubits"], tuple(gates))
    if circuit.file:
        return from_qasm(read_text(circuit.file), str(circuit.file), circuit.file.parent)
    try:
        return from_qasm(circuit.qasm or "", "its line", Path())
    except ScenarioError as error:
        raise scenario.error(("circuit", "qasm"), str(error).replace("its line:", "its line ", 1)) from None


def _cut(scenario: Scenario, circuit: Circuit, wiring: Wiring) -> Division:
    width = circuit.node_qubits
    if width == 2 and not circuit.cuts:
        wiring = narrowed(wiring)
    entangling = wiring.entangling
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
    division = divide(wiring, placement, width)
    if width and (widest := max(len(fragment.wires) for fragment in division.fragments)) > width:
        raise scenario.error(
            ("circuit", "cuts"), f"they leave a fragment of {widest} wires, and node_qubits is {width}"
        )
    return division


def _starts(steps: Sequence[Step]) -> bool:
    first_crossing = next((step for step in steps if not isinstance(step, Apply)), None)
    return not isinstance(first_crossing, Receive)


class SpreadCircuit(Workload):
    key = ("circuit",)
    fragmented = True

    def __init__(self, scenario: Scenario, protocol: Protocol) -> None:
        super().__init__(scenario, protocol)
        circuit = scenario.circuit
        assert circuit
        wiring = _read(scenario, circuit)
        if problem := circuit.width_problem(wiring.qubits):
            raise scenario.error(("circuit", *problem[0]), problem[1])
        self._division = division = _cut(scenario, circuit, wiring)
        self._fragments = {f"node{number}": fragment for number, fragment in enumerate(division.fragments)}
        self.qubits, self.nodes = wiring.qubits, list(self._fragments)
        self.entangling_gates = len(division.wiring.entangling)
        self.starters = [node for node, fragment in self._fragments.items() if _starts(fragment.steps)]
        self.passings = [Passing(self.nodes[c.source], self.nodes[c.target], len(c.wires)) for c in division.crossings]

    @property
    def widest_state(self) -> int:
        """A fragment that gets no wire back is measured before its wires are used further."""
        if any(crossing.source > crossing.target for crossing in self._division.crossings):
            return self.qubits
        return max(len(fragment.wires) for fragment in self._division.fragments)

    def role(self, node: str) -> str:
        return "receiver" if any(passing.target == node for passing in self.passings) else "sender"

    def assumed_fidelity(self, width: int) -> float | None:
        of_one_wire = self.scenario.protocol.calibration.fidelity
        return None if of_one_wire is None else of_one_wire**width

    def describe(self) -> dict[str, Any]:
        return {
            "cuts": [
                {"wire": wire, "after": after, "source": passing.source, "target": passing.target, "hop": hop}
                for hop, (passing, crossing) in enumerate(zip(self.passings, self._division.crossings, strict=True))
                for wire, after in zip(crossing.wires, crossing.after, strict=True)
            ],
            "cuts_proven_fewest": self._division.proven,
            "fragments": [
                {"node": node, "qubits": len(fragment.wires), "wires": sorted(fragment.wires)}
                for node, fragment in self._fragments.items()
            ],
        }

    def remarks(self) -> Iterator[str]:
        if not self.passings:
            yield "the circuit needs no cut, so no interconnect or link carried anything"
        if self._division.proven is False:
            yield (
                "the search ran out of time, so fewer cuts may exist, and another machine may find others; "
                "`cuts` fixes them"
            )

    def check(self, hops: Sequence[Hop]) -> None:
        scenario = self.scenario
        for name, settings in scenario.nodes.items():
            if key_form(name) in ("sender", "receiver") and settings.address:
                raise scenario.error(
                    ("nodes", name, "address"), "in a circuit, give an address to one node, such as node0"
                )
        if scenario.backend.device and any(hop.calibrated for hop in hops):
            raise scenario.error(
                ("backend", "name"),
                "on a device a circuit's wires would cross on other qubits than were calibrated; "
                "give protocol.calibration.fidelity, use method: wire-cut, or use aer",
            )

    def measured(self, node: str) -> list[int]:
        return self._fragments[node].measured

    def assign(self, node: str, task: NodeTask) -> NodeTask:
        return dataclasses.replace(task, steps=self._fragments[node].steps, measured=self.measured(node))

    def ideal_states(self) -> Complexes | None:
        if self.qubits > _IDEAL_QUBITS:
            return None
        return np.array([Statevector(to_qiskit(self._division.wiring)).data])
