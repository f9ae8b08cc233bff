"""A node's connection to the broker. Batches that queued the same instructions travel as one program."""

import itertools
from collections.abc import Generator, Iterable, Sequence
from typing import Any, NamedTuple

import grpc
import numpy as np

from ...core.arrays import Integers, Mask
from ...core.bits import Bits, pack, unpack
from ...core.errors import BrokerUnreachableError, RunError
from ...core.gates import GateTable
from ...proto import TABLES, broker_pb2, broker_pb2_grpc, node_pb2
from ...proto.broker_pb2 import Instruction
from ...proto.transport import MAX_MESSAGE_BYTES, Stream, connect
from .scheduler import ScheduledTask, Scheduler, Thrown

__all__ = ["BrokerClient", "InstructionKey", "Pending", "Segment"]

_PROGRAM_SHOTS = 2**15  # more than this, and the broker's arrays leave the processor's cache
_MAX_REQUEST_VALUES = MAX_MESSAGE_BYTES // 4  # shots times instructions, beyond which a new request is begun

InstructionKey = tuple[Any, ...]
"""The part of an instruction that is equal in all shots: its kind, its qubits, and two operands.

The operands are, by kind: ALLOCATE (sites on the line, None); PIN (qubit slots, None); APPLY (gate table, None or the
condition's handles and required value); MEASURE (whether all shots take part, handles); TRANSMIT and ENTANGLE
((peer, label), None or the names of the far halves).
"""


class Pending:
    """An awaitable result that the broker has yet to give."""

    __slots__ = ("scheduler", "value", "waiter")

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.value: Any = None
        self.waiter: ScheduledTask | None = None

    def __await__(self) -> Generator[None, Any, Any]:
        if self.value is None:
            self.waiter = self.scheduler.suspend()
            yield
        return self.value

    def finish(self, values: Any, expired: Mask | None) -> None:
        """Set the result and resume the task that awaits it. `expired` marks shots beyond the memory cutoff."""
        self.value = values
        if self.waiter in self.scheduler.tasks:
            self.scheduler.resume(self.waiter, self.waiter.time, None)


class Segment:
    """The instructions that one batch, or one vectorised group of batches, has queued at one virtual time.

    `batches`, `sizes` (shots) and `times` (picoseconds) have one entry for each batch. `depth` counts the unsent
    segments of the same batches that must run before this one.
    """

    __slots__ = ("batches", "data", "depth", "keys", "sent", "shots", "sizes", "times")

    def __init__(self, batches: Sequence[int], sizes: Sequence[int], times: Sequence[int], depth: int) -> None:
        self.batches = batches
        self.sizes = sizes
        self.times = times
        self.depth = depth
        self.shots = sum(sizes)
        self.sent = False
        self.keys: list[tuple[InstructionKey, bool, bool]] = []
        """By instruction: its key, whether it has no `where` mask, and whether it has no `choice`."""
        self.data: list[tuple[Any, Any, Any]] = []
        """By instruction: its `where` mask, its `choice`, and its condition's `Bits` or its `Pending` result."""


class _ExpectedResult(NamedTuple):
    """The segments that share one result of the broker, and the `Pending` (or None) of each."""

    segments: Sequence[Segment]
    pendings: Sequence[Any]


def _joined(arrays: Sequence[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _write_gate_operands(
    instruction: Instruction,
    table: GateTable,
    choice: Integers | None,
    where: Mask | None,
    condition: tuple[Sequence[str], int] | None,
) -> None:
    """Write each shot's option of the table, and the condition if it is one on measurement handles."""
    if choice is not None:
        width = max(len(table.options) - 1, 1).bit_length()
        pack(choice if where is None else choice * where, width, instruction.choice)
    if condition:
        handles, required_value = condition
        if handles:
            instruction.condition.handles.extend(handles)
            instruction.equals = required_value


class BrokerClient:
    """Queues a node's quantum operations, and sends them to the broker on `flush`."""

    scheduler: Scheduler

    def __init__(self, start: node_pb2.Start, watched: bool) -> None:
        self.name = start.name
        self.watched = watched
        """Whether the protocol is a user's, and is checked for mistakes as it goes."""
        self.compiled = start.broker.compiled
        self.interconnects = {interconnect.peer: interconnect for interconnect in start.outlets}
        self.gate_time = start.gate_time
        self.measure_time = start.measure_time
        self._access = start.broker
        self._channel: Any = None
        self._stream: Stream[broker_pb2.Request, broker_pb2.Response] | None = None
        self._segments: list[Segment] = []
        self._tables: dict[GateTable, int] = {}
        self._failure: RunError | None = None

    def begin(
        self, batches: Sequence[int], sizes: Sequence[int], times: Sequence[int], previous: Segment | None
    ) -> Segment:
        """Queue and return an empty segment, which runs after `previous`."""
        depth = 0 if previous is None or previous.sent else previous.depth + 1
        self._segments.append(Segment(batches, sizes, times, depth))
        return self._segments[-1]

    def flush(self) -> None:
        """Send what is queued, and resume the tasks that wait for it."""
        if not self._segments:
            return
        segments = self._segments
        self._segments = []
        groups: dict[Any, list[Segment]] = {}
        for segment in segments:
            segment.sent = True
            groups.setdefault((segment.depth, *segment.keys), []).append(segment)
        try:
            self._send_groups(sorted(groups.values(), key=lambda group: group[0].depth))
        except RunError as error:
            self._raise_in_waiting_task(segments, error)
            self._raise_in_waiting_task(segments, error)
        for segment in segments:
            segment.data.clear()  # it leads back to its batch, and cycles would keep the garbage collector busy

    def _send_groups(self, groups: Iterable[Sequence[Segment]]) -> None:
        """Send groups of segments with equal instructions, split into programs and requests of bounded size."""
        request = broker_pb2.Request()
        request_values = 0
        expected: list[_ExpectedResult] = []
        for group in groups:
            per_program = max(_PROGRAM_SHOTS // max(segment.shots for segment in group), 1)
            for start in range(0, len(group), per_program):
                part = group[start : start + per_program]
                instruction_count = len(part[0].keys)
                if len(self._tables) + instruction_count > TABLES or request_values > _MAX_REQUEST_VALUES:
                    self._exchange(request, expected)
                    request = broker_pb2.Request()
                    expected = []
                    request_values = 0
                    self._tables.clear()
                expected += self._write_program(part, request)
                request_values += len(part) * part[0].shots * instruction_count
        self._exchange(request, expected)

    def settle(self, results: Iterable[tuple[int, Bits]], *, finish: bool = False) -> list[Integers]:
        """Have the broker run the recorded circuits, and return the values of these (batch, measurement handles).

        For compiled mode only. With `finish`, the broker runs every batch that is left.
        """
        self.flush()
        request = broker_pb2.Request(finish=finish)
        flips = []
        for batch, bits in results:
            request.settles.add(batch=batch, handles=bits.handles)
            flips.append(bits.stand_in)
        settled = self._call(request).settled
        return [unpack(values) ^ flipped for values, flipped in zip(settled, flips, strict=True)]

    def join(self, batch: int, earlier: int, shots: int) -> None:
        """Have the broker join a batch to an earlier one, so that their qubits can interact."""
        self.flush()
        program = broker_pb2.Program(batches=[batch], shots=[shots], times=[self.scheduler.now], joins=earlier)
        self._call(broker_pb2.Request(programs=[program]))

    def close(self) -> None:
        if self._stream:
            self._stream.cancel()
            self._channel.close()

    def _raise_in_waiting_task(self, segments: Sequence[Segment], error: RunError) -> None:
        """Raise the broker's error in a task that awaits a result, so that the report shows the protocol's line."""
        for segment in segments:
            for *_, pending in segment.data:
                if isinstance(pending, Pending) and pending.value is None and pending.waiter in self.scheduler.tasks:
                    self.scheduler.resume(pending.waiter, pending.waiter.time, Thrown(error))
                    self._failure = error
                    return
        raise error

    def _write_program(self, segments: Sequence[Segment], request: broker_pb2.Request) -> list[_ExpectedResult]:
        """Add segments with equal instructions to the request as one program, and return the results to expect."""
        program = request.programs.add(
            batches=[batch for segment in segments for batch in segment.batches],
            shots=[size for segment in segments for size in segment.sizes],
            times=[time for segment in segments for time in segment.times],
        )
        expected = []
        data_by_instruction = zip(*[segment.data for segment in segments], strict=True)
        for (key, no_mask, no_choice), data in zip(segments[0].keys, data_by_instruction, strict=True):
            kind, qubits, first, second = key  # see InstructionKey for the two operands
            masks, choices, extras = zip(*data, strict=True)
            where = None if no_mask else _joined(masks)
            if kind == Instruction.APPLY and second and not second[0]:
                # A condition without handles has known values, so it is just a mask.
                satisfied = Bits.column(extras) == second[1]
                where = satisfied if where is None else where & satisfied
            if where is not None and kind in (Instruction.APPLY, Instruction.RESET):
                taking_part = np.count_nonzero(where)
                if not taking_part:
                    continue
                where = None if taking_part == len(where) else where
            instruction = program.instructions.add(kind=kind, qubits=qubits)
            if where is not None:
                pack(where, 1, instruction.where)
            if kind == Instruction.APPLY:
                instruction.table = self._table_id(first, request)
                _write_gate_operands(instruction, first, None if no_choice else _joined(choices), where, second)
            elif kind == Instruction.ALLOCATE:
                instruction.places.extend(first)
            elif kind == Instruction.PIN:
                instruction.seats.extend(first)
            elif kind == Instruction.MEASURE:
                instruction.handles.extend(second)
                expected.append(_ExpectedResult(segments, extras))
            elif kind in (Instruction.TRANSMIT, Instruction.ENTANGLE):
                instruction.peer, instruction.label = first
                if second:
                    instruction.far.extend(second)
                    expected.append(_ExpectedResult(segments, extras))
        return expected

    def _table_id(self, table: GateTable, request: broker_pb2.Request) -> int:
        """Return a gate table's id, and define the table in the request if the broker does not have it."""
        number = self._tables.get(table)
        if number is None:
            number = self._tables[table] = len(self._tables)
            options = request.tables.add(id=number).options
            for option in table.options:
                gates = options.add().gates
                for gate in option:
                    gates.add(name=gate.name, qubits=gate.qubits, params=gate.params)
        return number

    def _exchange(self, request: broker_pb2.Request, expected: Sequence[_ExpectedResult]) -> None:
        """Send a request, and give each segment its part of the results."""
        for result, (segments, pendings) in zip(self._call(request).results, expected, strict=True):
            if pendings[0] is None:
                continue
            if result.ready:
                ready = iter(result.ready)
                for pending, segment in zip(pendings, segments, strict=True):
                    pending.finish(list(itertools.islice(ready, len(segment.batches))), None)
                continue
            ends = list(itertools.accumulate(segment.shots for segment in segments))
            values = np.zeros(ends[-1], np.int64) if self.compiled else unpack(result.outcomes)
            expired = unpack(result.expired) != 0 if result.HasField("expired") else None
            for pending, start, end in zip(pendings, [0, *ends], ends, strict=False):
                pending.finish(values[start:end], None if expired is None else expired[start:end])

    def _call(self, request: broker_pb2.Request) -> broker_pb2.Response:
        if self._failure:
            raise self._failure
        if self._stream is None:
            self._channel = connect(self._access.address, self._access.authority)
            operate = broker_pb2_grpc.BrokerStub(self._channel).Operate  # type: ignore[no-untyped-call]
            self._stream = Stream(operate, self._access.token)
        self._stream.send(request)
        try:
            response = self._stream.receive()
        except grpc.RpcError as error:
            if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
                where = self._access.address
                raise BrokerUnreachableError(f"the broker at {where} cannot be reached: {error.details()}") from None
            raise RunError(f"the broker refused: {error.details()}") from None
        if response is None:
            raise RunError("the broker ended the session")
        return response
