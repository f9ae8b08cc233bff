"""Recorded shots as few circuits: one template for each structure, with the one-qubit choices as its parameters."""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterVector
from qiskit.synthesis import OneQubitEulerDecomposer

from ....core.arrays import Integers, split
from ....core.limits import COMPILED_CIRCUITS
from ....theory.decay import Decay
from ....theory.unitaries import append_gates
from ..joint import Needs, needed_bits
from ..refusal import too_large
from ..tables import Table
from .rounding import Rounding
from .transcript import Operation, Recording

__all__ = ["Step", "Structure", "Template", "build_circuit", "group_shots", "qubits_of"]


class Step(NamedTuple):
    """An operation as one shot takes it."""

    kind: str  # an operation's, or "u" for a gate with three parameters
    qubits: tuple[str, ...]
    what: Any = None  # the gates, the noise, or the decay and the picoseconds
    bit: Any = None  # the handle that a measurement writes, or what gates need


Structure = tuple[Step, ...]
Rounder = Callable[[Integers, Decay], tuple[Integers, Rounding]]


class Template(NamedTuple):
    structure: Structure
    bindings: dict[tuple[float, ...], Integers]
    """For each set of parameter values, its shots, numbered through all recordings."""

    @property
    def bits(self) -> list[str]:
        return list(dict.fromkeys(step.bit for step in self.structure if step.kind == "measure" and step.bit))


def qubits_of(structure: Structure) -> list[str]:
    return sorted({qubit for step in structure for qubit in step.qubits})


@functools.lru_cache(maxsize=2**16)
def _angles(table: Table, option: int) -> tuple[float, ...]:
    return tuple(
        round(float(angle), 12) + 0.0 for angle in OneQubitEulerDecomposer("U").angles(table.transposed[option].T)
    )


def _shot(operations: Sequence[Operation], taken: Sequence[int]) -> tuple[Structure, tuple[float, ...]]:
    steps: list[Step] = []
    values: list[float] = []
    fresh: set[str] = set()  # still |0⟩, which neither a wait nor a reset changes
    measured: set[Needs | None] = set()
    for (kind, qubits, what, bit), option in zip(operations, taken, strict=True):
        if not option or (kind in ("wait", "reset") and qubits[0] in fresh):
            continue
        if kind == "gates" and bit and bit not in measured:  # a measurement that this shot skipped reads 0
            if any(value and handle not in measured for handle, value in needed_bits(bit)):
                continue
            bit = tuple(need for need in needed_bits(bit) if need[0] in measured) or None
        if isinstance(what, Table):
            if what.qubits == 1 and bit is None and len(what.options) > 1:
                steps.append(Step("u", qubits))
                values += _angles(what, option)
            elif what.options[option - 1]:
                steps.append(Step(kind, qubits, what.options[option - 1], bit))
            else:
                continue
        elif kind != "allocate":
            steps.append(Step(kind, qubits, (what, option) if kind == "wait" else what, bit))
            measured.add(bit)
        (fresh.update if kind in ("allocate", "reset") else fresh.difference_update)(qubits)
    return tuple(steps), tuple(values)


def _rounded(recordings: Sequence[Recording], rounder: Rounder) -> tuple[list[list[Any]], Rounding]:
    """Return the recordings' columns, with each qubit's first, second, … wait rounded alike in all."""
    columns: list[list[Any]] = [list(recording.columns) for recording in recordings]
    alike = collections.defaultdict(list)
    for own, recording in zip(columns, recordings, strict=True):
        earlier = collections.Counter[tuple[str, ...]]()
        for place, (_, qubits, decay, _) in enumerate(recording.operations):
            if isinstance(decay, Decay):
                alike[qubits, earlier[qubits], decay].append((own, place))
                earlier[qubits] += 1
    worst = Rounding()
    for (_, _, decay), places in alike.items():
        waits, rounding = rounder(np.concatenate([own[place] for own, place in places]), decay)
        worst = Rounding(max(worst.time, rounding.time), max(worst.coherence, rounding.coherence))
        for own, place in places:
            own[place], waits = np.split(waits, [len(own[place])])
    return columns, worst


def _histories(columns: Sequence[Any], shots: int) -> Iterator[tuple[Integers, list[int]]]:
    """Yield the shots of each distinct row, and the row."""
    rows, count = np.zeros(shots, np.int64), 1
    for column in columns:
        if column is not None and column.min() < column.max():
            option = np.unique(column, return_inverse=True)[1] if column.dtype == np.int64 else column.astype(np.int64)
            rows, parents, _ = split(rows, count, option, int(option.max()) + 1)
            count = len(parents)
    for own in np.split(np.argsort(rows, kind="stable"), np.bincount(rows).cumsum()[:-1]):
        yield own, [1 if column is None else int(column[own[0]]) for column in columns]


def group_shots(recordings: Sequence[Recording], rounder: Rounder) -> tuple[list[Template], Rounding]:
    """Sort all shots into templates."""
    all_columns, rounding = _rounded(recordings, rounder)
    found: dict[Structure, dict[tuple[float, ...], list[Integers]]] = {}
    offset = circuits = 0
    for recording, columns in zip(recordings, all_columns, strict=True):
        for shots, taken in _histories(columns, recording.shots):
            structure, values = _shot(recording.operations, taken)
            parts = found.setdefault(structure, {}).setdefault(values, [])
            circuits += not parts
            parts.append(shots + offset)
            if circuits > COMPILED_CIRCUITS:
                raise too_large(
                    f"it needs over {COMPILED_CIRCUITS} distinct circuits, the limit of compiled mode; "
                    "use fewer states, "
                    "a smaller twirl, grouping: parallel or fewer wait_levels, or run live"
                )
        offset += recording.shots
    templates = [
        Template(s, {values: np.concatenate(parts) for values, parts in own.items()}) for s, own in found.items()
    ]
    return templates, rounding


def build_circuit(
    template: Template, qubits: Sequence[str], idle: Callable[[QuantumCircuit, int, Decay, int], None]
) -> QuantumCircuit:
    """Return a template's dynamic circuit on these qubits. `idle` adds a wait of one qubit."""
    bits = template.bits
    circuit = QuantumCircuit(QuantumRegister(len(qubits), "q"), ClassicalRegister(len(bits), "c"))
    angles = iter(ParameterVector("a", len(next(iter(template.bindings)))))
    used = [qubits.index(qubit) for qubit in qubits_of(template.structure)]
    for kind, names, what, bit in template.structure:
        places = [qubits.index(name) for name in names]
        if kind == "u":
            circuit.u(next(angles), next(angles), next(angles), places[0])
        elif kind == "gates":
            with contextlib.ExitStack() as conditions:
                for handle, value in needed_bits(bit):
                    conditions.enter_context(circuit.if_test((circuit.clbits[bits.index(handle)], value)))
                append_gates(circuit, what, places)
        elif kind == "measure":
            circuit.measure(places[0], bits.index(bit or ""))
        elif kind == "reset":
            circuit.reset(places[0])
        elif kind == "wait":
            idle(circuit, places[0], *what)
        else:
            from qiskit_aer.noise import kraus_error

            circuit.append(kraus_error(list(what.kraus)).to_instruction(), places)
        # The fence keeps the transpiler from merging a twirl into the channel, and the steps in their order in time.
        circuit.barrier(used)
    return circuit
