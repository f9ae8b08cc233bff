"""The most qubits that a node held at one moment of virtual time."""

import numpy as np

__all__ = ["Occupancy"]

_KEPT = 1_000_000  # changes come a little out of order, so only those long past are added up


class Occupancy:
    """Changes of one moment count in order of batch, so it does not matter which node's request came first."""

    def __init__(self) -> None:
        self._times: list[int] = []
        self._batches: list[int] = []
        self._changes: list[int] = []
        self._level = self._peak = 0

    def change(self, times: list[int], batches: list[int], sizes: list[int], qubits: int) -> None:
        self._times += times
        self._batches += batches
        self._changes += sizes if qubits == 1 else [size * qubits for size in sizes]
        if len(self._times) > _KEPT:
            self._add_up(_KEPT // 2)

    def peak(self) -> int:
        self._add_up(len(self._times))
        return self._peak

    def _add_up(self, count: int) -> None:
        if not count:
            return
        times = np.array(self._times)
        batches = np.array(self._batches, np.uint64)
        changes = np.array(self._changes)
        order = np.lexsort((batches, times))
        levels = self._level + changes[order[:count]].cumsum()
        self._level, self._peak = int(levels[-1]), max(self._peak, int(levels.max()))
        self._times, self._batches, self._changes = (own[order[count:]].tolist() for own in (times, batches, changes))
