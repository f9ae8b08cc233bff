"""The network's view of one node: what is waiting for it, and the stream that drives it."""

import heapq
import itertools
import math
from collections.abc import Sequence

from ..proto import node_pb2, node_pb2_grpc
from .processes import Process
from .watchdog import Watchdog

__all__ = ["NodeClient"]


class NodeClient:
    """Drives one node for one session. `time` and `pauses` are in virtual picoseconds, `patience` in wall seconds."""

    def __init__(
        self,
        process: Process,
        watch: Watchdog,
        start: node_pb2.Start,
        time: int,
        pauses: Sequence[tuple[int, int]],
        patience: float,
    ) -> None:
        self.name = start.name
        self.process = process
        self.patience = patience
        self.began = self.until = time  # the span of the last step
        self.busy = time
        """The last virtual time at which the node had a timer or a new message to handle."""
        self._watch = watch
        self._stream = watch.open(process, node_pb2_grpc.NodeStub(process.channel).Run)  # type: ignore[no-untyped-call]
        self._start: node_pb2.Start | None = start
        self._pauses = pauses
        self._wake: float = time
        self._inbox: list[tuple[int, int, node_pb2.Event, bool]] = []
        self._order = itertools.count()

    def deliver(self, time: int, event: node_pb2.Event, is_new: bool = True) -> None:
        """Queue an event for the node. `is_new` is false for a copy of what the node has had already."""
        heapq.heappush(self._inbox, (time, next(self._order), event, is_new))

    @property
    def due(self) -> float:
        """The virtual time at which the node next has something to do, after any pause."""
        due = min(self._wake, self._inbox[0][0]) if self._inbox else self._wake
        for start, end in self._pauses:
            if start <= due < end:
                due = end
        return due

    def step(self, until: int, *, not_before: int = 0, finish: bool = False) -> None:
        """Tell the node what happened up to this time."""
        self.began = until if finish else max(int(self.due), not_before)
        for start, _ in self._pauses:
            if self.began < start <= until:
                until = start - 1
        if self._wake < (self._inbox[0][0] if self._inbox else math.inf):  # a later timer may yet be called off
            self.busy = max(self.busy, self.began)
        step = node_pb2.Step(until=max(until, self.until), not_before=self.began, finish=finish, start=self._start)
        self._start = None
        inbox = self._inbox
        events = step.events
        while inbox and inbox[0][0] <= step.until:
            time, _, event, is_new = heapq.heappop(inbox)
            if is_new:
                self.busy = max(self.busy, time, self.began)
            event.time = max(time, self.until)
            events.append(event)
        self.until = step.until
        self._stream.send(step)

    def reply(self) -> node_pb2.Reply:
        """Wait for the node's reply to the last step. Raises `RunError` if the node has failed."""
        reply: node_pb2.Reply = self._watch.receive(self.process, self._stream, self.patience)
        if reply.failure:
            raise self._watch.error(f"{self.name} failed {reply.failure}", lost=reply.broker_unreachable)
        self._wake = reply.wake if reply.HasField("wake") else math.inf
        if self._wake <= self.until:
            raise self.protocol_violation("it asked to be woken at a time that its step had covered")
        return reply

    def protocol_violation(self, rule: str) -> Exception:
        """Return the error for a node that broke a rule of the wire protocol."""
        return self._watch.error(f"{self.process} broke the wire protocol: {rule}")
