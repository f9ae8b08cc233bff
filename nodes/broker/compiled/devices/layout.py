"""Renames recorded qubits by their slots, so that a calibration and its data use the same physical qubits.

A slot (a *seat* in `Qpu.pin`) is a name that stands for one physical qubit in every batch.
"""

from collections.abc import Iterable

from ...errors import malformed
from ..recording import Recording

__all__ = ["Order", "qubits_in_order", "renamed_by_slot"]

Order = tuple[int, int, str]
"""A qubit's place among those that a user names: its rank, and then when its node made it."""


def _slots(recording: Recording) -> dict[str, str]:
    return {step.qubits[0]: str(step.what) for step in recording.operations if step.kind == "pin"}


def renamed_by_slot(recording: Recording) -> Recording:
    """Return the recording with slots for its pinned qubits' names. A qubit that reuses a slot begins with a reset."""
    slots = _slots(recording)
    operations = []
    occupants: dict[str, str] = {}
    for step in recording.operations:
        names = tuple(slots.get(qubit, qubit) for qubit in step.qubits)
        if step.kind == "allocate":
            step = step._replace(kind="reset", what=None) if names[0] in occupants else step
            occupants[names[0]] = step.qubits[0]
        for qubit, name in zip(step.qubits, names, strict=True):
            if occupants[name] != qubit:
                raise malformed(f"{qubit} and {occupants[name]} both need the seat {name} at once")
        operations.append(step._replace(qubits=names))
    return Recording(recording.shots, operations, recording.columns, recording.times)


def qubits_in_order(recordings: Iterable[Recording], *, by_slot: bool) -> dict[str, Order]:
    """Return the recorded qubits (or with `by_slot` their slots), in the order in which they get physical qubits."""
    order: dict[str, Order] = {}
    for recording in recordings:
        slots = _slots(recording) if by_slot else {}
        for kind, qubits, rank, _ in recording.operations:
            if kind == "allocate" and isinstance(rank, int):
                name = slots.get(qubits[0], qubits[0])
                number = qubits[0].rpartition(".")[2]
                order.setdefault(name, (rank, int(number) if number.isdigit() else 0, name))
    return dict(sorted(order.items(), key=lambda item: item[1]))
