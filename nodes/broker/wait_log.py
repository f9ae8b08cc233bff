"""For a sample of the shots, logs each use of an interconnect and each idle period. The audit reads the log after the
run.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.arrays import Integers, Reals
from ...core.log_sampling import LogSample

__all__ = ["Entries", "Origin", "WaitLog"]

_MAX_CHUNKS = 512  # of one entry, beyond which they are summed by batch


class Origin(NamedTuple):
    """The use of an interconnect that a qubit comes from."""

    source: str
    target: str
    kind: str
    end: Literal["near", "far"]
    place: int
    first: bool = True  # nothing has acted on it since


class _Crossing(NamedTuple):
    """The key for uses of an interconnect: `paired` if pairs were made, and not qubits transmitted."""

    source: str
    target: str
    kind: str
    paired: bool
    qubits: int


class _Idle(NamedTuple):
    """The key for idle periods of a node's qubits that came from no interconnect."""

    node: str


_Key = Origin | _Crossing | _Idle


def _summed_by_batch(chunks: Sequence[tuple[Any, Reals]]) -> tuple[Any, Reals]:
    """Add up the values of each batch."""
    batches, row = np.unique(np.concatenate([batches for batches, _ in chunks]), return_inverse=True)
    sums = np.zeros((len(batches), chunks[0][1].shape[1]))
    np.add.at(sums, row, np.concatenate([values for _, values in chunks]))
    return batches, sums


class WaitLog:
    """Idle times and interconnect uses of the sampled shots, summed by batch."""

    def __init__(self, sample: LogSample) -> None:
        self._sample = sample
        self._chunks: dict[_Key, list[tuple[Any, Reals]]] = {}

    def open(self, batches: list[int], starts: list[int]) -> "Entries | None":
        """Return a writer for the sampled shots of these batches, which begin at `starts`; None if none is sampled."""
        numbers = np.array(batches, np.uint64)
        edges = np.array(starts)
        firsts = edges[:-1]
        sizes = np.diff(edges)
        if max(batches) >= self._sample.batches:
            chosen = self._sample.stands_for(numbers) > 0
            numbers = numbers[chosen]
            firsts = firsts[chosen]
            sizes = sizes[chosen]
        shots = firsts[:, None] + np.arange(self._sample.shots) % sizes[:, None]
        return Entries(self, numbers, shots) if len(numbers) else None

    def write(self, key: _Key, batches: Any, values: Reals) -> None:
        """Add values of shape (batches, sampled shots) to an entry."""
        chunks = self._chunks.setdefault(key, [])
        chunks.append((batches, values))
        if len(chunks) > _MAX_CHUNKS:
            chunks[:] = [_summed_by_batch(chunks)]

    def report(self) -> dict[str, list[dict[str, Any]]]:
        """Return the entries. Their `values`, by batch and sampled shot, are picoseconds or a crossing's drift."""
        report: dict[str, list[dict[str, Any]]] = {"crossings": [], "waits": [], "idle": []}
        for key, chunks in self._chunks.items():
            batches, values = _summed_by_batch(chunks)
            section = {_Crossing: "crossings", Origin: "waits", _Idle: "idle"}[type(key)]
            report[section].append(key._asdict() | {"batches": batches.tolist(), "values": values.tolist()})
        return report


class Entries:
    """Writes to the wait log for the sampled shots of one program."""

    def __init__(self, wait_log: WaitLog, batches: Any, shots: Integers) -> None:
        self._wait_log = wait_log
        self._batches = batches
        self._shots = shots

    def crossing(self, origin: Origin, paired: bool, qubits: int, drifted: Reals | None) -> None:
        """Log a use of an interconnect, with each shot's probability of the drifted noise."""
        values = np.zeros(self._shots.shape) if drifted is None else drifted[self._shots]
        self._wait_log.write(
            _Crossing(origin.source, origin.target, origin.kind, paired, qubits), self._batches, values
        )

    def wait(self, node: str, origin: Origin | None, times: Integers) -> None:
        """Log an idle period, given by shot in picoseconds, against the qubit's origin or else its node."""
        values = times[self._shots].astype(np.float64)
        if values.any():
            self._wait_log.write(origin or _Idle(node), self._batches, values)
