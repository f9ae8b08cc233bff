"""Runs a batch's program once for many small batches, each with its own times, messages and faults.

To the program a convoy is one batch with all of their shots. It begins when every message that it will read is there,
so it never waits for one: each batch's time just moves on to when its own came. What it sends, each batch then sends
for itself at its own time, and acknowledgements and retransmissions stay each batch's own.
A silent convoy runs after the node has replied, and a large batch is one by itself.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...core.arrays import Integers, Mask, spans
from ...core.bits import Bits
from ...protocols.interface.batches import Batch, BatchProgram
from ...protocols.interface.node import Message, Node
from .broker_client import BrokerClient, Pending
from .qpu import BatchQpu, Ship
from .records import Records

__all__ = ["BatchGroups"]

_SMALL = 1000  # shots in a batch. With more, NumPy takes longer than Python
_MOST_SHOTS = 2**15
_FULL = 1024  # shots that a silent convoy waits for
_MOST_WAITING = 3  # silent convoys

Letter = tuple[int, str, str, Mapping[str, object]]  # when, to whom, its kind, and its fields


class _Member(NamedTuple):
    batch: Batch
    qpu: BatchQpu
    began: int
    heard: list[tuple[int, Message]]  # with when each could be read
    letters: list[Letter]
    done: Pending | None  # gives when it ends


def _merged(values: Sequence[Any], sizes: Sequence[int]) -> Any:
    """Join the batches' values of a field. One that has several for a shot holds them one row after another."""
    first = values[0]
    if isinstance(first, Bits):
        whole = Bits.column(values) if first.shots == sizes[0] else _merged([own.values for own in values], sizes)
        return Bits(whole, first.width)
    return np.hstack([own.reshape(-1, size) for own, size in zip(values, sizes, strict=True)]).ravel()


def _parted(value: Any, edges: Sequence[int]) -> list[Any]:
    """Undo `_merged`."""
    if isinstance(value, Bits):
        return [Bits(part, value.width) for part in _parted(value.values, edges)]
    if len(value) == edges[-1]:
        return [value[start:stop] for start, stop in itertools.pairwise(edges)]
    return [value.reshape(-1, edges[-1])[:, start:stop].ravel() for start, stop in itertools.pairwise(edges)]


class _ConvoyQpu(BatchQpu):
    """Takes over the members' qubits, which have the same names in all of them."""

    def __init__(self, requests: BrokerClient, ship: Ship, members: Sequence[_Member]) -> None:
        self._qpus = qpus = [member.qpu for member in members]
        super().__init__(requests, qpus[0].batch, sum(qpu.shots for qpu in qpus), ship, lambda _: None)
        self.batches = [qpu.batch for qpu in qpus]
        self.sizes = [qpu.shots for qpu in qpus]
        self.edges = list(itertools.accumulate(self.sizes, initial=0))
        self.times = [member.began for member in members]

    def move_on(self, times: Sequence[int]) -> None:
        self.times = list(map(max, self.times, times))

    def _times_for(self, qubits: Sequence[str]) -> Sequence[int]:
        return self.times

    def _dispatch(self, peer: str, kind: str, qubits: Sequence[str], times: Sequence[int], where: Mask | None) -> None:
        lossy = where is not None and self._outlet(peer).lossy
        masks = _parted(where, self.edges) if lossy else itertools.repeat(None)
        for qpu, time, mask in zip(self._qpus, times, masks, strict=False):
            self._ship(qpu, peer, kind, qubits, time, mask)

    async def _await_pairs(self, ready: Sequence[int]) -> None:
        self.move_on(ready)


class _ConvoyNode:
    """A node whose clock has a reading for each shot."""

    def __init__(self, node: Node, qpu: _ConvoyQpu) -> None:
        self._qpu = qpu
        self.name = node.name
        self.nodes = node.nodes
        self.batching = node.batching
        self.random = node.random

    def monotonic(self) -> Integers:
        return np.repeat(list(map(self._qpu.requests.scheduler.clock.monotonic, self._qpu.times)), self._qpu.sizes)


class _Convoy(Batch):
    qpu: _ConvoyQpu

    def __init__(self, node: Node, qpu: _ConvoyQpu, members: Sequence[_Member]) -> None:
        self.node = cast(Node, _ConvoyNode(node, qpu))
        self.qpu = qpu
        self._members = members
        self.number = qpu.batch
        self.shots = qpu.shots
        self._columns = {}
        self._lost = None
        self._heard = {(own.source, own.kind): place for place, (_, own) in enumerate(members[0].heard)}
        qpu.held = [qubit for _, message in members[0].heard for qubit in message.qubits]

    def per_shot(self, values: Callable[[int, int], Any]) -> Any:
        if len(self._members) == 1:
            return super().per_shot(values)
        numbers = np.array(self.qpu.batches)
        lowest = min(self.qpu.batches)
        shots = spans((numbers - lowest) * self.node.batching.size, np.array(self.qpu.sizes))
        return np.take(values(lowest, int(shots.max()) + 1), shots, axis=-1)

    async def receive(self, peer: str, kind: str) -> Message:
        place = self._heard[peer, kind]
        times, messages = zip(*(member.heard[place] for member in self._members), strict=True)
        self.qpu.move_on(times)
        fields = {name: _merged([own.fields[name] for own in messages], self.qpu.sizes) for name in messages[0].fields}
        if messages[0].qubits:
            self.qpu.expire(fields.get("lost"))
        return Message(peer, kind, self.number, self.shots, fields, messages[0].qubits)

    def send(self, peer: str, kind: str, /, **fields: object) -> None:
        parts = zip(*(_parted(value, self.qpu.edges) for value in fields.values()), strict=True)
        for member, time, own in zip(self._members, self.qpu.times, parts, strict=True):
            member.letters.append((time, peer, kind, dict(zip(fields, own, strict=True))))

    def ending(self) -> Mapping[str, object]:
        """Free its qubits, and return its record."""
        lost = self.lost
        self.qpu.release()
        return self._columns if lost is None else self._columns | {"lost": lost}


class BatchGroups:
    """The convoys of one node that are still gathering."""

    def __init__(self, node: Node, requests: BrokerClient, ship: Ship, records: Records) -> None:
        self._node = node
        self._requests = requests
        self._ship = ship
        self._records = records
        self._gathering: dict[tuple[BatchProgram, bool, Hashable], list[_Member]] = {}

    @functools.cached_property
    def _small(self) -> bool:
        """Not read before it is needed, since a run reports the settings that a protocol never looked at."""
        return self._node.batching.size < _SMALL

    def suit(self, silent: bool) -> bool:
        """Whether batches gain by going together, or by going after their step."""
        return silent or (self._small and self._node.batching.window > 1)

    async def join(
        self, batch: Batch, program: BatchProgram, alike: Hashable, reads: Sequence[tuple[str, str]], silent: bool
    ) -> None:
        scheduler = self._requests.scheduler
        qpu = cast(BatchQpu, batch.qpu)
        member = _Member(batch, qpu, scheduler.now, [], [], None if silent else Pending(scheduler))
        neighbours = batch.number * self._node.batching.size // _MOST_SHOTS if self._small else batch.number
        shape: list[object] = [alike, neighbours]
        for peer, kind in reads:
            message = await batch.receive(peer, kind)
            member.heard.append((scheduler.now, message))
            shape += *message.qubits, *message.fields
        qpu.held, qpu.expired = [], None  # they are the convoy's now
        self._gathering.setdefault((program, silent, tuple(shape)), []).append(member)
        if member.done:
            end = await member.done
            for time, peer, kind, fields in member.letters:
                if time > scheduler.now:
                    await scheduler.sleep_until(time, f"the pairs of batch {batch.number}")
                batch.send(peer, kind, **fields)
            if end > scheduler.now:
                await scheduler.sleep_until(end)

    def _due(self, silent: bool, patient: bool) -> Iterator[tuple[BatchProgram, list[_Member]]]:
        for age, (key, members) in enumerate(reversed(list(self._gathering.items()))):
            program, its_silence, _ = key
            has_room = self._small and len(members) * self._node.batching.size < _FULL
            waits = patient and has_room and age < _MOST_WAITING
            if its_silence == silent and not waits:
                yield program, self._gathering.pop(key)

    def depart(self, *, silent: bool, patient: bool = False) -> bool:
        """Start the convoys of one sort, and say whether there were any. If `patient`, each waits until it is full."""
        due = list(self._due(silent, patient))[::-1]
        for program, members in due:
            start = min(member.heard[-1][0] if member.heard else member.began for member in members)
            self._requests.scheduler.spawn(self._run(program, members), independent=True, time=start)
        return bool(due)

    async def _run(self, program: BatchProgram, members: Sequence[_Member]) -> None:
        convoy = _Convoy(self._node, qpu := _ConvoyQpu(self._requests, self._ship, members), members)
        await program(convoy)
        self._records.add(qpu.batches, qpu.sizes, qpu.times, convoy.ending())
        for member, end in zip(members, qpu.times, strict=True):
            assert member.done or not member.letters, "a silent program has sent a message"
            if member.done:
                member.done.finish(end, None)
