"""Recorded shots as few circuits: one template for each structure, with the one-qubit choices as its parameters."""

import collections
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.synthesis import OneQubitEulerDecomposer

from ....core.arrays import Integers, split
from ....core.limits import COMPILED_CIRCUITS
from ....theory.decoherence import Decay
from ..errors import too_large
from ..joint_state import Needs, needed_bits
from ..tables import Table
from .layers import in_layers, order_in_time
from .recording import Operation, Recording
from .rounding import Rounder, Rounding
from .structure import Step, Structure, bits_of

__all__ = ["Template", "group_shots"]


class Template(NamedTuple):
    """A parameterised circuit, as its steps, with the shots that run it."""

    structure: Structure
    bindings: dict[tuple[float, ...], Integers]
    """For each set of parameter values, its shots, numbered through all recordings."""

    @property
    def bits(self) -> list[str]:
        return bits_of(self.structure)


@functools.lru_cache(maxsize=2**16)
def _angles(table: Table, option: int, portable: bool) -> tuple[float, ...]:
    """Return the U angles of a table's option.

    Which of a gate's equivalent sets of angles comes out depends on the signs of zeros, and so on the processor. If
    `portable`, the matrix is rounded and its zeros made positive first.
    """
    matrix = table.transposed[option].T
    angles = OneQubitEulerDecomposer("U").angles(matrix.round(12) + 0.0 if portable else matrix)
    return tuple(round(float(angle), 12) + 0.0 for angle in angles)


def _shot_steps(
    operations: Sequence[Operation], taken: Sequence[int], moments: Sequence[int], portable: bool
) -> tuple[Structure, tuple[float, ...]]:
    """Return one shot's steps and parameters. With a moment for each operation, the steps are put in layers."""
    steps: dict[int, Step] = {}
    values: list[float] = []
    fresh: set[str] = set()  # still |0⟩, which neither a wait nor a reset changes
    measured: set[Needs | None] = set()
    order: Sequence[int] = range(len(operations))
    if moments:
        order = sorted(order, key=moments.__getitem__)
    for number in order:
        kind, qubits, what, bit = operations[number]
        option = taken[number]
        if not option or kind == "pin" or (kind in ("wait", "reset") and qubits[0] in fresh):
            continue
        if kind == "gates" and bit and bit not in measured:  # a measurement that this shot skipped reads 0
            if any(value and handle not in measured for handle, value in needed_bits(bit)):
                continue
            bit = tuple(need for need in needed_bits(bit) if need[0] in measured) or None
        if isinstance(what, Table):
            if what.qubits == 1 and bit is None and len(what.options) > 1:
                steps[number] = Step("u", qubits)
                values += _angles(what, option, portable)
            elif what.options[option - 1]:
                steps[number] = Step(kind, qubits, what.options[option - 1], bit)
            else:
                continue
        elif kind != "allocate":
            steps[number] = Step(kind, qubits, (what, option) if kind == "wait" else what, bit)
            measured.add(bit)
        if kind in ("allocate", "reset"):
            fresh.update(qubits)
        else:
            fresh.difference_update(qubits)
    structure = tuple(steps.values())
    if moments:
        structure = in_layers(structure, [moments[number] for number in steps])
    return structure, tuple(values)


def _rounded(recordings: Sequence[Recording], rounder: Rounder) -> tuple[list[list[Any]], Rounding]:
    """Return the recordings' columns, with each qubit's first, second, … wait rounded alike in all."""
    columns: list[list[Any]] = [list(recording.columns) for recording in recordings]
    matching_waits = collections.defaultdict(list)
    for recording_columns, recording in zip(columns, recordings, strict=True):
        earlier = collections.Counter[tuple[str, ...]]()
        for index, (_, qubits, decay, _) in enumerate(recording.operations):
            if isinstance(decay, Decay):
                matching_waits[qubits, earlier[qubits], decay].append((recording_columns, index))
                earlier[qubits] += 1
    worst = Rounding()
    for (_, _, decay), locations in matching_waits.items():
        waits, rounding = rounder(
            np.concatenate([recording_columns[index] for recording_columns, index in locations]), decay
        )
        worst = Rounding(max(worst.time, rounding.time), max(worst.coherence, rounding.coherence))
        for recording_columns, index in locations:
            recording_columns[index], waits = np.split(waits, [len(recording_columns[index])])
    return columns, worst


def _histories(columns: Sequence[Any], shots: int) -> Iterator[tuple[Integers, list[int]]]:
    """Yield the shots of each distinct row, and the row."""
    rows = np.zeros(shots, np.int64)
    count = 1
    for column in columns:
        if column is not None and column.min() < column.max():
            option = np.unique(column, return_inverse=True)[1] if column.dtype == np.int64 else column.astype(np.int64)
            rows, parents, _ = split(rows, count, option, int(option.max()) + 1)
            count = len(parents)
    for members in np.split(np.argsort(rows, kind="stable"), np.bincount(rows).cumsum()[:-1]):
        yield members, [1 if column is None else int(column[members[0]]) for column in columns]


def group_shots(
    recordings: Sequence[Recording], rounder: Rounder, layered: bool, portable: bool = True
) -> tuple[list[Template], Rounding]:
    """Sort the shots that measure something into templates. Unless `layered`, each qubit's waits are its own steps.

    If `portable`, every computer finds the same parameters.
    """
    all_columns, rounding = _rounded(recordings, rounder)
    found: dict[Structure, dict[tuple[float, ...], list[Integers]]] = {}
    offset = circuits = 0
    for recording, columns in zip(recordings, all_columns, strict=True):
        ranks, moment_of = order_in_time(recording.times) if layered else ([], [])
        for shots, row in _histories([*columns, *ranks], recording.shots):
            moments = [row[len(columns) + moment] for moment in moment_of]
            structure, values = _shot_steps(recording.operations, row, moments, portable)
            parts = found.setdefault(structure, {}).setdefault(values, [])
            if not parts:
                circuits += 1
            parts.append(shots + offset)
            if circuits > COMPILED_CIRCUITS:
                raise too_large(
                    f"it needs over {COMPILED_CIRCUITS} distinct circuits, the limit of compiled mode; "
                    "use fewer states, "
                    "a smaller twirl, grouping: parallel or fewer wait_levels, or run live"
                )
        offset += recording.shots
    templates = []
    for structure, parts_by_values in found.items():
        bindings = {values: np.concatenate(parts) for values, parts in parts_by_values.items()}
        templates.append(Template(structure, bindings))
    return [template for template in templates if template.bits], rounding
