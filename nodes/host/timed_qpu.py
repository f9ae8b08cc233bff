"""The qubits of a node whose gates and measurements take time. Operations on different qubits run side by side."""

import collections
import functools
from collections.abc import Generator, Sequence
from typing import Any

from ...core.arrays import Integers, Mask
from ...core.gates import Gates, GateTable
from ...proto.broker_pb2 import Instruction
from .qpu import BatchQpu, Measurement

__all__ = ["TimedQpu"]


def _depth(gates: Gates) -> int:
    """Return the most gates on two or more qubits that must follow one another."""
    layers = collections.Counter[int]()
    for gate in gates:
        counts = len(gate.qubits) > 1 and gate.name not in ("barrier", "prepare")
        layer = max(layers[qubit] for qubit in gate.qubits) + counts
        for qubit in gate.qubits:
            layers[qubit] = layer
    return max(layers.values(), default=0)


@functools.lru_cache(maxsize=4096)
def _longest(table: GateTable) -> int:
    """The shots of a batch keep in step, so all take as long as the longest option."""
    return max(map(_depth, table.options))


class _Slow(Measurement):
    __slots__ = ("done",)

    done: int

    def __await__(self) -> Generator[None, Any, Any]:
        bits = yield from super().__await__()
        if self.done > self.scheduler.now:
            yield from self.scheduler.sleep_until(self.done, "a measurement")
        return bits


class TimedQpu(BatchQpu):
    """A qubit decays until its gate is over. It is measured at once, and the result comes later."""

    __slots__ = ("_free",)

    _measurement = _Slow

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._free: dict[str, int] = {}

    def _times_for(self, qubits: Sequence[str]) -> Sequence[int]:
        return (self._time_for(qubits),)

    def _time_for(self, qubits: Sequence[str]) -> int:
        return max([self.requests.scheduler.now, *(self._free.get(qubit, 0) for qubit in qubits)])

    def _queue(self, shape: tuple[Any, ...], where: Mask | None, choice: Integers | None, extra: object) -> None:
        kind, qubits, table, _ = shape
        depth = _longest(table) if kind == Instruction.APPLY else 0
        self._free.update(dict.fromkeys(qubits, self._time_for(qubits) + depth * self.requests.gate_time))
        if isinstance(extra, _Slow):
            extra.done = self._time_for(qubits) + self.requests.measure_time
        super()._queue(shape, where, choice, extra)
