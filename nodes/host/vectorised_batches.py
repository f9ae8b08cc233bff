"""Vectorised batches: runs a batch's program once for a group of small batches.

To the program a group is one batch with the shots of all its members. The group starts when every message that it will
read has arrived, so it never waits: each member's time just advances to when its message came. Each member then sends
its part of the group's messages at its own time, and keeps its own acknowledgements, retransmissions and faults.

A program is *silent* if it sends nothing. Silent groups run after the node has replied to the network, and a large
silent batch is a group by itself.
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

_SMALL_BATCH_SHOTS = 1000  # with more, NumPy takes longer than Python, so grouping gains nothing
_MAX_GROUP_SHOTS = 2**15
_FULL_GROUP_SHOTS = 1024  # a silent group waits until it has this many
_MAX_WAITING_GROUPS = 3  # silent groups that may wait for more batches

_Outgoing = tuple[int, str, str, Mapping[str, object]]  # a message's time, peer, kind and fields


class _Member(NamedTuple):
    """One batch of a group. Times are virtual, in picoseconds."""

    batch: Batch
    qpu: BatchQpu
    began: int
    received: list[tuple[int, Message]]  # with when each could be read
    outgoing: list[_Outgoing]
    done: Pending | None  # gives the time at which the batch ends; None if the program is silent


def _merged(values: Sequence[Any], sizes: Sequence[int]) -> Any:
    """Concatenate the batches' values of a field. A field with k values a shot is a flattened (k, shots) array."""
    first = values[0]
    if isinstance(first, Bits):
        if first.shots == sizes[0]:
            return Bits(Bits.column(values), first.width)
        return Bits(_merged([bits.values for bits in values], sizes), first.width)
    return np.hstack([array.reshape(-1, size) for array, size in zip(values, sizes, strict=True)]).ravel()


def _split(value: Any, edges: Sequence[int]) -> list[Any]:
    """Undo `_merged`. `edges` has the index of each batch's first shot, and then the total number of shots."""
    if isinstance(value, Bits):
        return [Bits(part, value.width) for part in _split(value.values, edges)]
    if len(value) == edges[-1]:
        return [value[start:stop] for start, stop in itertools.pairwise(edges)]
    return [value.reshape(-1, edges[-1])[:, start:stop].ravel() for start, stop in itertools.pairwise(edges)]


class _GroupQpu(BatchQpu):
    """The `Qpu` of a group. It takes over the members' qubits, which have the same names in every member."""

    def __init__(self, broker: BrokerClient, ship: Ship, members: Sequence[_Member]) -> None:
        self._qpus = qpus = [member.qpu for member in members]
        super().__init__(broker, qpus[0].batch, sum(qpu.shots for qpu in qpus), ship, lambda _: None)
        self.batches = [qpu.batch for qpu in qpus]
        self.sizes = [qpu.shots for qpu in qpus]
        self.edges = list(itertools.accumulate(self.sizes, initial=0))
        self.times = [member.began for member in members]

    def advance_to(self, times: Sequence[int]) -> None:
        """Advance each member's time to the given one, unless it is later already."""
        self.times = list(map(max, self.times, times))

    def _times_for(self, qubits: Sequence[str]) -> Sequence[int]:
        return self.times

    def _dispatch(self, peer: str, kind: str, qubits: Sequence[str], times: Sequence[int], where: Mask | None) -> None:
        lossy = where is not None and self._interconnect(peer).lossy
        masks = _split(where, self.edges) if lossy else itertools.repeat(None)
        for qpu, time, mask in zip(self._qpus, times, masks, strict=False):
            self._ship(qpu, peer, kind, qubits, time, mask)

    async def _await_pairs(self, ready: Sequence[int]) -> None:
        self.advance_to(ready)


class _GroupNode:
    """A node whose clock has a reading for each shot."""

    def __init__(self, node: Node, qpu: _GroupQpu) -> None:
        self._qpu = qpu
        self.name = node.name
        self.nodes = node.nodes
        self.batching = node.batching
        self.random = node.random

    def monotonic(self) -> Integers:
        return np.repeat(list(map(self._qpu.broker.scheduler.clock.monotonic, self._qpu.times)), self._qpu.sizes)


class _GroupBatch(Batch):
    """A group as the single `Batch` that the program sees."""

    qpu: _GroupQpu

    def __init__(self, node: Node, qpu: _GroupQpu, members: Sequence[_Member]) -> None:
        self.node = cast(Node, _GroupNode(node, qpu))
        self.qpu = qpu
        self._members = members
        self.number = qpu.batch
        self.shots = qpu.shots
        self._columns = {}
        self._lost = None
        self._message_index = {
            (message.source, message.kind): index for index, (_, message) in enumerate(members[0].received)
        }
        qpu.held = [qubit for _, message in members[0].received for qubit in message.qubits]

    def per_shot(self, values: Callable[[int, int], Any]) -> Any:
        if len(self._members) == 1:
            return super().per_shot(values)
        numbers = np.array(self.qpu.batches)
        lowest = min(self.qpu.batches)
        shots = spans((numbers - lowest) * self.node.batching.size, np.array(self.qpu.sizes))
        return np.take(values(lowest, int(shots.max()) + 1), shots, axis=-1)

    async def receive(self, peer: str, kind: str) -> Message:
        index = self._message_index[peer, kind]
        times, messages = zip(*(member.received[index] for member in self._members), strict=True)
        self.qpu.advance_to(times)
        fields = {}
        for name in messages[0].fields:
            fields[name] = _merged([message.fields[name] for message in messages], self.qpu.sizes)
        if messages[0].qubits:
            self.qpu.expire(fields.get("lost"))
        return Message(peer, kind, self.number, self.shots, fields, messages[0].qubits)

    def send(self, peer: str, kind: str, /, **fields: object) -> None:
        parts = zip(*(_split(value, self.qpu.edges) for value in fields.values()), strict=True)
        for member, time, values in zip(self._members, self.qpu.times, parts, strict=True):
            member.outgoing.append((time, peer, kind, dict(zip(fields, values, strict=True))))

    def release_and_record(self) -> Mapping[str, object]:
        """Free the group's qubits, and return the columns that it has recorded."""
        lost = self.lost
        self.qpu.release()
        return self._columns if lost is None else self._columns | {"lost": lost}


class BatchGroups:
    """The groups of one node that are still collecting batches."""

    def __init__(self, node: Node, broker: BrokerClient, ship: Ship, records: Records) -> None:
        self._node = node
        self._broker = broker
        self._ship = ship
        self._records = records
        self._gathering: dict[tuple[BatchProgram, bool, Hashable], list[_Member]] = {}

    @functools.cached_property
    def _small(self) -> bool:
        """Whether batches are small. Read lazily, since a run reports the settings that a protocol never read."""
        return self._node.batching.size < _SMALL_BATCH_SHOTS

    def worthwhile(self, silent: bool) -> bool:
        """Say whether batches gain by being vectorised, or by running after the reply to their step."""
        return silent or (self._small and self._node.batching.window > 1)

    async def join(
        self, batch: Batch, program: BatchProgram, alike: Hashable, reads: Sequence[tuple[str, str]], silent: bool
    ) -> None:
        """Receive the (peer, kind) messages in `reads`, and add the batch to a group with equal `program` and `alike`.

        Unless `silent`, wait until the group has run, and send this batch's part of its messages.
        """
        scheduler = self._broker.scheduler
        qpu = cast(BatchQpu, batch.qpu)
        member = _Member(batch, qpu, scheduler.now, [], [], None if silent else Pending(scheduler))
        block = batch.number * self._node.batching.size // _MAX_GROUP_SHOTS if self._small else batch.number
        signature: list[object] = [alike, block]
        for peer, kind in reads:
            message = await batch.receive(peer, kind)
            member.received.append((scheduler.now, message))
            signature += *message.qubits, *message.fields
        qpu.held = []  # the group takes the qubits over
        qpu.expired = None
        self._gathering.setdefault((program, silent, tuple(signature)), []).append(member)
        if member.done:
            end = await member.done
            for time, peer, kind, fields in member.outgoing:
                if time > scheduler.now:
                    await scheduler.sleep_until(time, f"the pairs of batch {batch.number}")
                batch.send(peer, kind, **fields)
            if end > scheduler.now:
                await scheduler.sleep_until(end)

    def _due(self, silent: bool, wait_until_full: bool) -> Iterator[tuple[BatchProgram, list[_Member]]]:
        """Remove and yield the groups that are to start now, the newest first."""
        for age, (key, members) in enumerate(reversed(list(self._gathering.items()))):
            program, group_is_silent, _ = key
            has_room = self._small and len(members) * self._node.batching.size < _FULL_GROUP_SHOTS
            waits = wait_until_full and has_room and age < _MAX_WAITING_GROUPS
            if group_is_silent == silent and not waits:
                yield program, self._gathering.pop(key)

    def start_due(self, *, silent: bool, wait_until_full: bool = False) -> bool:
        """Start the silent groups or the others, and say whether any started.

        With `wait_until_full`, the newest groups that have room go on collecting batches.
        """
        due = list(self._due(silent, wait_until_full))[::-1]
        for program, members in due:
            start = min(member.received[-1][0] if member.received else member.began for member in members)
            self._broker.scheduler.spawn(self._run(program, members), independent=True, time=start)
        return bool(due)

    async def _run(self, program: BatchProgram, members: Sequence[_Member]) -> None:
        """Run the program once for a group, record its columns, and resume the members."""
        qpu = _GroupQpu(self._broker, self._ship, members)
        group = _GroupBatch(self._node, qpu, members)
        await program(group)
        self._records.add(qpu.batches, qpu.sizes, qpu.times, group.release_and_record())
        for member, end in zip(members, qpu.times, strict=True):
            assert member.done or not member.outgoing, "a silent program has sent a message"
            if member.done:
                member.done.finish(end, None)
