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
    structure: Structure
    bindings: dict[tuple[float, ...], Integers]
    """For each set of parameter values, its shots, numbered through all recordings."""

    @property
    def bits(self) -> list[str]:
        return bits_of(self.structure)


@functools.lru_cache(maxsize=2**16)
def _angles(table: Table, option: int, portable: bool) -> tuple[float, ...]:
    """A gate has many sets of angles. Which comes out turns on the signs of zeros, and those on the processor."""
    matrix = table.transposed[option].T
    angles = OneQubitEulerDecomposer("U").angles(matrix.round(12) + 0.0 if portable else matrix)
    return tuple(round(float(angle), 12) + 0.0 for angle in angles)


def _shot(
    operations: Sequence[Operation], taken: Sequence[int], moments: Sequence[int], portable: bool
) -> tuple[Structure, tuple[float, ...]]:
    """Return one shot's steps and parameters. With a moment for each operation, the steps are put in layers."""
    steps: dict[int, Step] = {}
    values: list[float] = []
    fresh: set[str] = set()  # still |0⟩, which neither a wait nor a reset changes
    measured: set[Needs | None] = set()
    for number in sorted(range(len(operations)), key=moments.__getitem__) if moments else range(len(operations)):
        (kind, qubits, what, bit), option = operations[number], taken[number]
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
        (fresh.update if kind in ("allocate", "reset") else fresh.difference_update)(qubits)
    structure = tuple(steps.values())
    return in_layers(structure, [moments[number] for number in steps]) if moments else structure, tuple(values)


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
    rows = np.zeros(shots, np.int64)
    count = 1
    for column in columns:
        if column is not None and column.min() < column.max():
            option = np.unique(column, return_inverse=True)[1] if column.dtype == np.int64 else column.astype(np.int64)
            rows, parents, _ = split(rows, count, option, int(option.max()) + 1)
            count = len(parents)
    for own in np.split(np.argsort(rows, kind="stable"), np.bincount(rows).cumsum()[:-1]):
        yield own, [1 if column is None else int(column[own[0]]) for column in columns]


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
            moments = [row[len(columns) + own] for own in moment_of]
            structure, values = _shot(recording.operations, row, moments, portable)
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
    return [template for template in templates if template.bits], rounding
