"""When a device runs each instruction of a transpiled circuit: as late as it can, by the target's durations."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit

__all__ = ["Schedule", "schedule"]

_MIN_IDLE_SECONDS = 1e-12  # a shorter gap counts as none


class Schedule(NamedTuple):
    """A circuit's timing in seconds. No target gives the feed-forward time, so a conditional gate waits only for its
    bit.
    """

    duration: float
    idle: list[dict[int, float]]
    """For each instruction: how long each of its qubits has lain idle since its last one."""


def _seconds(operation: Any, qubits: tuple[int, ...], target: Any) -> float:
    if operation.name == "delay":
        return float(operation.duration * (target.dt if operation.unit == "dt" else 1))
    if operation.name == "if_else":
        return schedule(operation.blocks[0], target, qubits).duration
    properties = target[operation.name].get(qubits) if operation.name in target else None
    return getattr(properties, "duration", None) or 0.0


def schedule(circuit: QuantumCircuit, target: Any, physical: Sequence[int] | None = None) -> Schedule:
    """Schedule a circuit as late as possible. For a conditional block, `physical` gives its physical qubits."""
    places = {qubit: physical[place] if physical else place for place, qubit in enumerate(circuit.qubits)}
    before_end = collections.defaultdict[Any, float](float)  # by qubit or bit: when it is next needed
    upcoming: dict[int, tuple[int, float]] = {}  # by qubit: its next instruction, and when that starts
    idle: list[dict[int, float]] = [{} for _ in circuit.data]
    for number, step in reversed(list(enumerate(circuit.data))):
        qubits = tuple(places[qubit] for qubit in step.qubits)
        wires = (*step.qubits, *step.clbits)
        end = max(before_end[wire] for wire in wires)
        start = end + _seconds(step.operation, qubits, target)
        before_end.update(dict.fromkeys(wires, start))
        if step.name == "barrier":
            continue
        for qubit in qubits:
            if qubit in upcoming:
                next_number, next_start = upcoming[qubit]
                if (gap := end - next_start) > _MIN_IDLE_SECONDS:
                    idle[next_number][qubit] = gap
            upcoming[qubit] = number, start
    return Schedule(max(before_end.values(), default=0.0), idle)
