"""A node's connection to the broker. Batches that queued the same instructions travel as one program."""

import itertools
from collections.abc import Generator, Iterable, Sequence
from typing import Any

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

__all__ = ["BrokerClient", "Pending", "Segment"]

_PROGRAM_SHOTS = 2**15  # more than this, and the broker's arrays leave the processor's cache


class Pending:
    """An answer that the broker will give."""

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
        self.value = values
        if self.waiter in self.scheduler.tasks:
            self.scheduler.resume(self.waiter, self.waiter.time, None)


class Segment:
    """The instructions of one batch or convoy at one time. `depth` counts its earlier segments in this request."""

    __slots__ = ("batches", "data", "depth", "sent", "shapes", "shots", "sizes", "times")

    def __init__(self, batches: Sequence[int], sizes: Sequence[int], times: Sequence[int], depth: int) -> None:
        self.batches = batches
        self.sizes = sizes
        self.times = times
        self.depth = depth
        self.shots = sum(sizes)
        self.sent = False
        self.shapes: list[tuple[tuple[Any, ...], bool, bool]] = []
        self.data: list[tuple[Any, Any, Any]] = []


def _joined(arrays: Sequence[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class BrokerClient:
    scheduler: Scheduler

    def __init__(self, start: node_pb2.Start, watched: bool) -> None:
        self.name = start.name
        self.watched = watched
        """Whether the protocol is a user's, and is checked for mistakes as it goes."""
        self.compiled = start.broker.compiled
        self.outlets = {outlet.peer: outlet for outlet in start.outlets}
        self.gate_time = start.gate_time
        self.measure_time = start.measure_time
        self._access = start.broker
        self._channel: Any = None
        self._stream: Stream[broker_pb2.Request, broker_pb2.Response] | None = None
        self._segments: list[Segment] = []
        self._tables: dict[GateTable, int] = {}
        self._broken: RunError | None = None

    def begin(
        self, batches: Sequence[int], sizes: Sequence[int], times: Sequence[int], previous: Segment | None
    ) -> Segment:
        depth = 0 if previous is None or previous.sent else previous.depth + 1
        self._segments.append(Segment(batches, sizes, times, depth))
        return self._segments[-1]

    def flush(self) -> None:
        """Send what is queued, and resume the tasks that wait for it."""
        if not self._segments:
            return
        segments = self._segments
        self._segments = []
        alike: dict[Any, list[Segment]] = {}
        for segment in segments:
            segment.sent = True
            alike.setdefault((segment.depth, *segment.shapes), []).append(segment)
        request = broker_pb2.Request()
        load = 0
        expected: list[tuple[Any, ...]] = []
        try:
            for _, group in sorted(alike.items(), key=lambda item: item[0][0]):
                most = max(_PROGRAM_SHOTS // max(segment.shots for segment in group), 1)
                for start in range(0, len(group), most):
                    part = group[start : start + most]
                    if len(self._tables) + len(part[0].shapes) > TABLES or load > MAX_MESSAGE_BYTES // 4:
                        self._exchange(request, expected)
                        request = broker_pb2.Request()
                        expected = []
                        load = 0
                        self._tables.clear()
                    expected += self._write(part, request)
                    load += len(part) * part[0].shots * len(part[0].shapes)
            self._exchange(request, expected)
        except RunError as refusal:
            self._blame(segments, refusal)
        for segment in segments:
            segment.data.clear()  # it leads back to its batch, and cycles would keep the garbage collector busy

    def settle(self, results: Iterable[tuple[int, Bits]], *, finish: bool = False) -> list[Integers]:
        self.flush()
        request = broker_pb2.Request(finish=finish)
        flips = []
        for batch, bits in results:
            request.settles.add(batch=batch, handles=bits.handles)
            flips.append(bits.stand_in)
        return [unpack(values) ^ own for values, own in zip(self._call(request).settled, flips, strict=True)]

    def join(self, batch: int, earlier: int, shots: int) -> None:
        self.flush()
        program = broker_pb2.Program(batches=[batch], shots=[shots], times=[self.scheduler.now], joins=earlier)
        self._call(broker_pb2.Request(programs=[program]))

    def close(self) -> None:
        if self._stream:
            self._stream.cancel()
            self._channel.close()

    def _blame(self, segments: Sequence[Segment], refusal: RunError) -> None:
        """Raise a refusal where a task waits for the broker, so that it is reported with that line."""
        for segment in segments:
            for *_, pending in segment.data:
                if isinstance(pending, Pending) and pending.value is None and pending.waiter in self.scheduler.tasks:
                    self.scheduler.resume(pending.waiter, pending.waiter.time, Thrown(refusal))
                    self._broken = refusal
                    return
        raise refusal

    def _write(self, segments: Sequence[Segment], request: broker_pb2.Request) -> list[tuple[Any, ...]]:
        program = request.programs.add(
            batches=[batch for segment in segments for batch in segment.batches],
            shots=[size for segment in segments for size in segment.sizes],
            times=[time for segment in segments for time in segment.times],
        )
        expected = []
        for (shape, everywhere, only), data in zip(
            segments[0].shapes, zip(*[segment.data for segment in segments], strict=True), strict=True
        ):
            kind, qubits, first, second = shape
            wheres, choices, extras = zip(*data, strict=True)
            where = None if everywhere else _joined(wheres)
            if (
                kind == Instruction.APPLY and second and not second[0]
            ):  # a condition whose values are known is just a mask
                met = Bits.column(extras) == second[1]
                where = met if where is None else where & met
            if where is not None and kind in (Instruction.APPLY, Instruction.RESET):
                taking_part = np.count_nonzero(where)
                if not taking_part:
                    continue
                where = None if taking_part == len(where) else where
            instruction = program.instructions.add(kind=kind, qubits=qubits)
            if where is not None:
                pack(where, 1, instruction.where)
            if kind == Instruction.APPLY:
                instruction.table = self._table(first, request)
                if not only:
                    choice = _joined(choices)
                    width = max(len(first.options) - 1, 1).bit_length()
                    pack(choice if where is None else choice * where, width, instruction.choice)
                if second and second[0]:
                    instruction.condition.handles.extend(second[0])
                    instruction.equals = second[1]
            elif kind == Instruction.ALLOCATE:
                instruction.places.extend(first)
            elif kind == Instruction.PIN:
                instruction.seats.extend(first)
            elif kind == Instruction.MEASURE:
                instruction.handles.extend(second)
                expected.append((segments, extras))
            elif kind in (Instruction.TRANSMIT, Instruction.ENTANGLE):
                instruction.peer, instruction.label = first
                if second:
                    instruction.far.extend(second)
                    expected.append((segments, extras))
        return expected

    def _table(self, table: GateTable, request: broker_pb2.Request) -> int:
        number = self._tables.get(table)
        if number is None:
            number = self._tables[table] = len(self._tables)
            options = request.tables.add(id=number).options
            for option in table.options:
                gates = options.add().gates
                for gate in option:
                    gates.add(name=gate.name, qubits=gate.qubits, params=gate.params)
        return number

    def _exchange(self, request: broker_pb2.Request, expected: Sequence[tuple[Any, ...]]) -> None:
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
        if self._broken:
            raise self._broken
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
