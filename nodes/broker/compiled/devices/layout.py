"""Names recorded qubits by their seats, so that a calibration and its data meet the same physical qubits."""

from collections.abc import Iterable

from ...errors import malformed
from ..recording import Recording

__all__ = ["Order", "qubits_in_order", "seated"]

Order = tuple[int, int, str]
"""A qubit's place among those that a user names: its rank, and then when its node made it."""


def _seats(recording: Recording) -> dict[str, str]:
    return {step.qubits[0]: str(step.what) for step in recording.operations if step.kind == "pin"}


def seated(recording: Recording) -> Recording:
    """A qubit that takes a seat after another begins with a reset."""
    seats = _seats(recording)
    operations = []
    sitting: dict[str, str] = {}
    for step in recording.operations:
        names = tuple(seats.get(qubit, qubit) for qubit in step.qubits)
        if step.kind == "allocate":
            step = step._replace(kind="reset", what=None) if names[0] in sitting else step
            sitting[names[0]] = step.qubits[0]
        for qubit, name in zip(step.qubits, names, strict=True):
            if sitting[name] != qubit:
                raise malformed(f"{qubit} and {sitting[name]} both need the seat {name} at once")
        operations.append(step._replace(qubits=names))
    return Recording(recording.shots, operations, recording.columns, recording.times)


def qubits_in_order(recordings: Iterable[Recording], *, by_seat: bool) -> dict[str, Order]:
    order: dict[str, Order] = {}
    for recording in recordings:
        seats = _seats(recording) if by_seat else {}
        for kind, qubits, rank, _ in recording.operations:
            if kind == "allocate" and isinstance(rank, int):
                name = seats.get(qubits[0], qubits[0])
                number = qubits[0].rpartition(".")[2]
                order.setdefault(name, (rank, int(number) if number.isdigit() else 0, name))
    return dict(sorted(order.items(), key=lambda item: item[1]))
