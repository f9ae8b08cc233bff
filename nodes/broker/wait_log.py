"""What the qubits of some shots met: each use of an interconnect, and each wait. The audit reads it after the run."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.arrays import Integers, Reals
from ...core.log_sampling import LogSample

__all__ = ["Entries", "Origin", "WaitLog"]

_FOLDED_AFTER = 512  # pieces of one entry


class Origin(NamedTuple):
    """The use of an interconnect that a qubit comes from."""

    source: str
    target: str
    kind: str
    end: Literal["near", "far"]
    place: int
    first: bool = True  # nothing has acted on it since


class _Crossing(NamedTuple):
    source: str
    target: str
    kind: str
    paired: bool
    qubits: int


class _Idle(NamedTuple):
    node: str


_Key = Origin | _Crossing | _Idle


def _folded(pieces: Sequence[tuple[Any, Reals]]) -> tuple[Any, Reals]:
    """Add up the values of each batch."""
    batches, row = np.unique(np.concatenate([batches for batches, _ in pieces]), return_inverse=True)
    sums = np.zeros((len(batches), pieces[0][1].shape[1]))
    np.add.at(sums, row, np.concatenate([values for _, values in pieces]))
    return batches, sums


class WaitLog:
    def __init__(self, witnesses: LogSample) -> None:
        self._witnesses = witnesses
        self._pieces: dict[_Key, list[tuple[Any, Reals]]] = {}

    def open(self, batches: list[int], starts: list[int]) -> "Entries | None":
        """Return where to write of some batches, whose shots begin at `starts`. None if none is a witness."""
        numbers = np.array(batches, np.uint64)
        edges = np.array(starts)
        firsts = edges[:-1]
        sizes = np.diff(edges)
        if max(batches) >= self._witnesses.batches:
            chosen = self._witnesses.stands_for(numbers) > 0
            numbers = numbers[chosen]
            firsts = firsts[chosen]
            sizes = sizes[chosen]
        shots = firsts[:, None] + np.arange(self._witnesses.shots) % sizes[:, None]
        return Entries(self, numbers, shots) if len(numbers) else None

    def write(self, key: _Key, batches: Any, values: Reals) -> None:
        pieces = self._pieces.setdefault(key, [])
        pieces.append((batches, values))
        if len(pieces) > _FOLDED_AFTER:
            pieces[:] = [_folded(pieces)]

    def report(self) -> dict[str, list[dict[str, Any]]]:
        """Each entry has `values` by batch and witness: picoseconds, or for a crossing the share that has drifted."""
        report: dict[str, list[dict[str, Any]]] = {"crossings": [], "waits": [], "idle": []}
        for key, pieces in self._pieces.items():
            batches, values = _folded(pieces)
            section = {_Crossing: "crossings", Origin: "waits", _Idle: "idle"}[type(key)]
            report[section].append(key._asdict() | {"batches": batches.tolist(), "values": values.tolist()})
        return report


class Entries:
    """The logbook, opened for the witnesses among the shots of one program."""

    def __init__(self, logbook: WaitLog, batches: Any, shots: Integers) -> None:
        self._logbook = logbook
        self._batches = batches
        self._shots = shots

    def crossing(self, origin: Origin, paired: bool, qubits: int, drifted: Reals | None) -> None:
        values = np.zeros(self._shots.shape) if drifted is None else drifted[self._shots]
        self._logbook.write(_Crossing(origin.source, origin.target, origin.kind, paired, qubits), self._batches, values)

    def wait(self, node: str, origin: Origin | None, times: Integers) -> None:
        values = times[self._shots].astype(np.float64)
        if values.any():
            self._logbook.write(origin or _Idle(node), self._batches, values)
