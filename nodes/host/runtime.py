"""One session of one node: the `Node` that its program sees, driven step by step."""

import contextlib
import json
import operator
import weakref
from collections.abc import AsyncIterator, Awaitable, Coroutine, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Integers, Mask
from ...core.bits import Bits, pack, unpack
from ...core.errors import RunError
from ...core.fields import read_fields, write_fields
from ...core.randomness import counter_draws
from ...proto import node_pb2
from ...protocols.interface.batches import Batch, BatchProgram
from ...protocols.interface.node import Batching, Message, Node, Protocol, Signal, Task, unknown_peer
from .broker_client import BrokerClient
from .diagnostics import Qubit, WatchedBatching, WatchedSignal, watching_awaits
from .qpu import BatchQpu
from .records import Records
from .scheduler import Clock, ScheduledSignal, Scheduler
from .timed_qpu import TimedQpu
from .vectorised_batches import BatchGroups

__all__ = ["Runtime", "read_event"]

_HAND_OVER_SHOTS = 256  # records may be held back until they have this many shots
_MAX_UNREAD_REPORTED = 100
_MAX_WARNINGS = 100

_Filter = tuple[str | None, str | None, int | None]  # a message's kind, source and batch; None matches any


def _matches(wanted: _Filter, message: Message) -> bool:
    return all(
        want in (None, found) for want, found in zip(wanted, (message.kind, message.source, message.batch), strict=True)
    )


class Runtime(Node):
    """The `Node` that a protocol runs on, advanced in virtual time by the network's steps."""

    def __init__(self, start: node_pb2.Start, protocol: Protocol, watched: bool) -> None:
        """A protocol that is `watched` has its mistakes caught, at some cost in speed."""
        batching = start.batching
        self.name = start.name
        self.nodes = tuple(start.nodes)
        self.options = {**protocol.options, **json.loads(start.options or "{}")}
        self.task = json.loads(start.task or "{}")
        batching_class = WatchedBatching if watched else Batching
        self.batching = batching_class(*(getattr(batching, name) for name in Batching._fields))
        self.random = np.random.default_rng(start.private_key)
        self._shared_key = start.shared_key
        self._broker = BrokerClient(start, watched)
        clock = Clock(start.clock_offset, start.clock_drift, [(step.time, step.by) for step in start.clock_steps])
        self._scheduler = Scheduler(clock, self._flush, start.trace)
        self._broker.scheduler = self._scheduler
        self._qpu_class = TimedQpu if start.gate_time or start.measure_time else BatchQpu
        self._qpus: dict[int, BatchQpu] = {}
        self._records = Records()
        self._may_hold_back = batching.retransmit and not watched  # or else a record that is late counts as lost
        may_vectorise = start.unpaused and self._qpu_class is BatchQpu and not self._broker.compiled
        self._groups = BatchGroups(self, self._broker, self._ship, self._records) if may_vectorise else None
        self._outbox: list[node_pb2.Event] = []
        self._mailbox: list[tuple[int, Message]] = []
        self._receivers: dict[ScheduledSignal, _Filter] = {}
        self._listeners: list[ScheduledSignal] = []
        self._finished = False
        self._failure: Exception | None = None  # since the last reply
        self._reply = node_pb2.Reply()
        self._warned: set[str] = set()
        self._signals = weakref.WeakKeyDictionary[WatchedSignal, None]()
        self._kinds_wanted: set[str | None] = set()
        # A protocol has no program for a node that only the circuit names; all of those run the same.
        program = protocol.nodes.get(self.name) or protocol.nodes["*"]
        self._scheduler.call(0, lambda _: self._scheduler.spawn(program(self)), None)

    @property
    def now(self) -> int:
        """Virtual time, for reports of failure. A program reads `clock`."""
        return self._scheduler.now

    def step(self, step: node_pb2.Step, events: Sequence[tuple[int, Message]]) -> node_pb2.Reply:
        """Deliver the events, run the protocol up to `step.until`, and return what it sent, recorded and waits for."""
        if self._failure:
            raise self._failure
        scheduler = self._scheduler
        for time, message in events:
            scheduler.call(time, self._deliver, message)
        with watching_awaits() if self._broker.watched else contextlib.nullcontext():
            scheduler.run(step.until, step.not_before)
            if step.finish:
                self._finish(step.until)
        reply = self._reply
        self._reply = node_pb2.Reply()
        self._outbox.sort(key=operator.attrgetter("time"))
        reply.events.extend(self._outbox)
        self._outbox.clear()
        if (wake := scheduler.wake()) is not None:
            reply.wake = wake
        if step.finish or not self._may_hold_back or self._records.shots >= _HAND_OVER_SHOTS:
            self._records.hand_over(reply)
        while scheduler.waits:
            label, start, end = scheduler.waits.pop()
            reply.waits.add(label=label, start=start, end=end)
        return reply

    def catch_up(self, step: node_pb2.Step) -> None:
        """Do what the reply to this step did not depend on, while the network and the other nodes go on."""
        try:
            self._run_silent_groups(step.until, step.not_before)
        except Exception as error:
            self._failure = error

    def _run_silent_groups(self, until: int, not_before: int) -> None:
        if self._groups and self._groups.start_due(silent=True, wait_until_full=not self._finished):
            self._scheduler.run(until, not_before)

    def close(self) -> None:
        self._broker.close()
        for task in list(self._scheduler.tasks):
            task.coroutine.close()

    def _flush(self) -> bool:
        """Start the vectorised groups that are due and return True, or else send the queued operations."""
        if self._groups and self._groups.start_due(silent=False):
            return True
        self._broker.flush()
        return False

    def _finish(self, time: int) -> None:
        """End the session: stop the listeners, report blocked tasks and unread messages, and resolve handles."""
        self._finished = True
        self._scheduler.now = time
        while self._listeners:
            self._listeners.pop().set()
        self._scheduler.run(time, time)
        self._run_silent_groups(time, time)
        self._reply.blocked.extend(task.label or "time to pass" for task in self._scheduler.tasks)
        self._report_unread()
        if self._broker.compiled and not self._scheduler.tasks:
            self._records.settle(lambda results: self._broker.settle(results, finish=True))

    def _report_unread(self) -> None:
        waiting = [message for _, message in self._mailbox]
        in_signals = [signal.unread for signal in self._signals if signal.unread]
        for message in [*waiting, *in_signals][:_MAX_UNREAD_REPORTED]:
            batch = "" if message.batch is None else f" of batch {message.batch}"
            self._reply.unread.append(f'"{message.kind}"{batch} from {message.source}')
        for kind in sorted({message.kind for message in waiting if not message.qubits} - self._kinds_wanted):
            if None not in self._kinds_wanted:
                self.warn(f'{self.name} was sent "{kind}" and never asked for that kind; is one of them misspelt?')
        if isinstance(self.batching, WatchedBatching):
            self._reply.shots_unread = "shots" in self.batching.unread
            self._reply.settings_unread.extend(sorted(self.batching.unread - {"shots"}))

    def _deliver(self, message: Message) -> None:
        """Give a message to the first task that waits for one like it, or else put it in the mailbox."""
        if message.qubits:
            assert message.batch is not None
            qpu = self.qpu(message.batch, message.shots)
            qpu.held += message.qubits
            qpu.expire(message.fields.get("lost"))
            if self._broker.watched:
                message = message._replace(qubits=Qubit.all_of(message.qubits, message.batch))
        for signal, wanted in self._receivers.items():
            if _matches(wanted, message) and signal.set(message):
                return
        self._mailbox.append((self._scheduler.now, message))
        if self._listeners:
            self._listeners.pop().set()

    def _ship(self, qpu: BatchQpu, peer: str, kind: str, qubits: Sequence[str], time: int, where: Mask | None) -> None:
        """Tell the network that qubits will reach a peer at this time."""
        event = node_pb2.Event(time=time, peer=peer)
        arrival = event.arrival
        arrival.kind = kind
        arrival.batch = qpu.batch
        arrival.shots = qpu.shots
        arrival.qubits.extend(qubits)
        if where is not None and self._broker.interconnects[peer].lossy:
            pack(np.asarray(where), 1, arrival.sent)
        self._outbox.append(event)

    def clock(self) -> int:
        return self._scheduler.clock.read(self._scheduler.now)

    def monotonic(self) -> int:
        return self._scheduler.clock.monotonic(self._scheduler.now)

    def sleep(self, time: int | str) -> Awaitable[None]:
        return self._sleep_until(self._scheduler.now + self._scheduler.clock.span(time))

    async def _sleep_until(self, time: int) -> None:
        """Wrap the scheduler's generator in a coroutine, for which Python warns if it is never awaited."""
        await self._scheduler.sleep_until(max(time, self._scheduler.now))

    def send(self, peer: str, kind: str, /, *, batch: int | None = None, shots: int = 0, **fields: object) -> None:
        if peer not in self.nodes or peer == self.name:
            others = ", ".join(name for name in self.nodes if name != self.name)
            raise RunError(f'{self.name} cannot send to "{peer}"; its peers are {others}')
        event = node_pb2.Event(time=self._scheduler.now, peer=peer)
        message = event.message
        message.kind = kind
        if batch is not None:
            message.batch = batch
            message.shots = shots
        if fields:
            write_fields(fields, message.fields)
        self._outbox.append(event)

    async def receive(
        self,
        kind: str | None = None,
        *,
        source: str | None = None,
        batch: int | None = None,
        timeout: int | str | None = None,
    ) -> Message | None:
        scheduler = self._scheduler
        wanted = (kind, source, batch)
        if source is not None and (source not in self.nodes or source == self.name):
            raise unknown_peer(self, source)
        self._kinds_wanted.add(kind)
        label = (f'"{kind}"' if kind else "a message") + ("" if batch is None else f" of batch {batch}")
        for index, (time, message) in enumerate(self._mailbox):
            if _matches(wanted, message) and (timeout is None or time <= scheduler.now + scheduler.clock.span(timeout)):
                del self._mailbox[index]
                await scheduler.sleep_until(max(time, scheduler.now), label)
                return message
        signal = ScheduledSignal(scheduler, label + (f" from {source}" if source else ""))
        self._receivers[signal] = wanted
        try:
            found: Message | None = await signal.wait(timeout)
            return found
        finally:
            del self._receivers[signal]

    async def listen(self) -> AsyncIterator[Message]:
        scheduler = self._scheduler
        while self._mailbox or not self._finished:
            if self._mailbox:
                time, message = self._mailbox.pop(0)
                if time > scheduler.now:
                    await scheduler.sleep_until(time)
                yield message
            else:
                self._listeners.append(ScheduledSignal(scheduler, None))
                await self._listeners[-1].wait()

    def spawn(self, coroutine: Coroutine[Any, Any, Any], *, independent: bool = False) -> Task:
        return self._scheduler.spawn(coroutine, independent)

    def together(
        self, batch: Batch, program: BatchProgram, alike: Hashable, reads: Sequence[tuple[str, str]], silent: bool
    ) -> Awaitable[None]:
        silent = silent and self._may_hold_back
        if self._groups and self._groups.worthwhile(silent):
            return self._groups.join(batch, program, alike, reads, silent)
        return program(batch)

    def signal(self, label: str) -> Signal:
        if not self._broker.watched:
            return ScheduledSignal(self._scheduler, label)
        self._signals[signal := WatchedSignal(self._scheduler, label)] = None
        return signal

    def qpu(self, batch: int, shots: int) -> BatchQpu:
        qpu = self._qpus.get(batch)
        if qpu is None:
            if shots < 1:
                raise RunError(f"batch {batch} needs at least one shot; a message gives its batch's size as `shots`")
            qpu = self._qpus[batch] = self._qpu_class(self._broker, batch, shots, self._ship, self._forget)
        elif qpu.shots != shots:
            raise RunError(f"batch {batch} has {qpu.shots} shots, not {shots}")
        return qpu

    def _forget(self, batch: int) -> None:
        self._qpus.pop(batch, None)

    def shared_random(self, start: int, count: int, stream: int = 0) -> NDArray[np.uint64]:
        return counter_draws(self._shared_key, start, count, stream)

    def record(self, batch: int, shots: int, /, **columns: object) -> None:
        qpu = self._qpus.get(batch)
        if qpu and qpu.expired is not None:
            columns["lost"] = qpu.expired | np.asarray(columns.get("lost", False))
        self._records.add((batch,), (shots,), (self._scheduler.now,), columns)

    def settle(self, results: Sequence[tuple[int, Bits]]) -> list[Integers]:
        unknown = [result for result in results if result[1].handles]
        values = iter(self._broker.settle(unknown) if unknown else ())
        return [next(values) if bits.handles else bits.values for _, bits in results]

    def warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            self._reply.warnings.append(text)

    def note(self, name: str, value: object) -> None:
        self._reply.notes[name] = json.dumps(value, allow_nan=False, default=lambda array: array.tolist())


def read_event(event: node_pb2.Event) -> tuple[int, Message]:
    """Return an event's time and content. Raises ValueError if it is malformed."""
    content = event.WhichOneof("content")
    if content == "message":
        message = event.message
        batch = message.batch if message.HasField("batch") else None
        return event.time, Message(event.peer, message.kind, batch, message.shots, read_fields(message.fields))
    arrival = event.arrival
    if not (qubits := tuple(arrival.qubits)):
        raise ValueError("an event holds neither a message nor qubits")
    fields = {"lost": unpack(arrival.lost) == 1} if arrival.HasField("lost") else {}
    return event.time, Message(event.peer, arrival.kind, arrival.batch, arrival.shots, fields, qubits)
