"""Runs a node's coroutines in virtual time.

Each task has a time of its own. One that waits for the broker stands still, and if it is independent the others go on
to the end of the step meanwhile, so that a single request carries the measurements of many batches.
"""

import heapq
import itertools
import math
import types
from collections.abc import Callable, Coroutine, Generator, Sequence
from typing import Any

from ...core.units import picoseconds
from ...protocols.interface.node import Signal, Task

__all__ = ["Clock", "ScheduledSignal", "ScheduledTask", "Scheduler", "Thrown"]

_TIMEOUT = 2**60  # added to an entry's order, so that what comes exactly at a deadline is in time


class Clock:
    """A node's view of virtual time."""

    def __init__(self, offset: int, drift: float, steps: Sequence[tuple[int, int]] = ()) -> None:
        """At each step's time, it jumps by so much."""
        self._offset = offset
        self._drift = drift
        self._steps = steps

    def read(self, time: int) -> int:
        return self.monotonic(time) + (sum(by for since, by in self._steps if since <= time) if self._steps else 0)

    def monotonic(self, time: int) -> int:
        return time + self._offset + (round(time * self._drift) if self._drift else 0)

    def span(self, local: int | str) -> int:
        """Return the virtual time that passes while this clock advances by so much."""
        span = picoseconds(local)
        return round(span / (1 + self._drift)) if self._drift else span


@types.coroutine
def _resumed() -> Generator[None, Any, Any]:
    return (yield)


class ScheduledTask(Task):
    __slots__ = ("coroutine", "ended", "independent", "label", "result", "scheduler", "time", "turn")

    def __init__(self, scheduler: "Scheduler", coroutine: Coroutine[Any, Any, Any], independent: bool) -> None:
        self.scheduler = scheduler
        self.coroutine = coroutine
        self.independent = independent
        self.time = scheduler.now
        self.turn = 0  # an entry made for an earlier turn is void
        self.label: str | None = None
        self.result: Any = None
        self.ended: ScheduledSignal | None = None

    async def join(self) -> Any:
        if self in self.scheduler.tasks:
            self.ended = self.ended or ScheduledSignal(self.scheduler, "another of its tasks")
            await self.ended.wait()
        elif self.time > self.scheduler.now:  # it has run ahead of one that waited for the broker
            await self.scheduler.sleep_until(self.time)
        return self.result

    def cancel(self) -> None:
        if self in self.scheduler.tasks:
            self.coroutine.close()
            self.scheduler.end(self, None)


class ScheduledSignal(Signal):
    __slots__ = ("_label", "_scheduler", "_time", "_value", "_waiters")

    def __init__(self, scheduler: "Scheduler", label: str | None) -> None:
        self._scheduler = scheduler
        self._label = label
        self._time: int | None = None
        self._value: object = None
        self._waiters: list[tuple[ScheduledTask, int, float]] = []

    def set(self, value: object = True) -> bool:
        if self._time is not None:
            return False
        now = self._time = self._scheduler.now
        self._value = value
        for task, turn, deadline in self._waiters:
            if task.turn == turn and now <= deadline:
                self._scheduler.resume(task, max(now, task.time), value)
        self._waiters.clear()
        return True

    async def wait(self, timeout: int | str | None = None) -> Any:
        scheduler = self._scheduler
        time = self._time
        if time is not None and time <= scheduler.now:
            return self._value
        task = scheduler.task
        deadline = math.inf if timeout is None else scheduler.now + scheduler.clock.span(timeout)
        task.label = self._label
        if time is not None and time <= deadline:
            scheduler.resume(task, time, self._value)
        else:
            self._waiters.append((task, task.turn, deadline))
            if timeout is not None:
                heapq.heappush(scheduler.queue, (deadline, next(scheduler.order) + _TIMEOUT, task, task.turn, None))
        return await _resumed()


class Scheduler:
    """The tasks of one node.

    `flush` must send the queued operations to the broker and resume whoever waits for it, or else start other tasks
    first and say so.
    """

    def __init__(self, clock: Clock, flush: Callable[[], bool], trace: bool) -> None:
        self.clock = clock
        self.now = 0
        self.task: ScheduledTask
        self.tasks: dict[ScheduledTask, None] = {}
        self.queue: list[tuple[Any, int, Any, int, Any]] = []
        self.order = itertools.count()
        self.waits: list[tuple[str, int, int]] | None = [] if trace else None
        self._flush = flush
        self._flush_after: float = math.inf  # time may not pass this until the broker has answered
        self._suspended = False

    def spawn(
        self, coroutine: Coroutine[Any, Any, Any], independent: bool = False, time: int | None = None
    ) -> ScheduledTask:
        if type(coroutine) is not types.CoroutineType and not isinstance(coroutine, Coroutine):
            raise TypeError(f"a node runs coroutines, made by calling an `async def` function, not {coroutine!r}")
        task = ScheduledTask(self, coroutine, independent)
        self.tasks[task] = None
        self.resume(task, self.now if time is None else time, None)
        return task

    def call(self, time: int, function: Callable[[Any], object], argument: object) -> None:
        heapq.heappush(self.queue, (time, next(self.order), function, -1, argument))

    def resume(self, task: ScheduledTask, time: int, value: object) -> None:
        task.turn += 1
        heapq.heappush(self.queue, (time, next(self.order), task, task.turn, value))

    @types.coroutine
    def sleep_until(self, time: int, label: str | None = None) -> Generator[None, Any, None]:
        self.task.label = label
        self.resume(self.task, time, None)
        yield

    def suspend(self) -> ScheduledTask:
        """Note that the running task is about to wait for the broker, and return it."""
        self._suspended = True
        self.task.label = None
        if not self.task.independent:
            self._flush_after = min(self._flush_after, self.now)
        return self.task

    def end(self, task: ScheduledTask, result: object) -> None:
        del self.tasks[task]
        task.turn += 1
        task.result = result
        if task.ended:
            task.ended.set()

    def run(self, until: int, not_before: int) -> None:
        """Run everything up to and including `until`."""
        queue = self.queue
        pop = heapq.heappop
        while True:
            while queue and queue[0][0] <= until:
                time, order, task, turn, value = queue[0]
                if turn >= 0 and task.turn != turn:
                    pop(queue)
                    continue
                # A suspended task might yet set the signal that is about to time out.
                if time > self._flush_after or (self._suspended and order >= _TIMEOUT):
                    break
                pop(queue)
                self.now = time = time if time > not_before else not_before
                if turn < 0:
                    task(value)
                else:
                    self._step(task, time, value)
            resumed = self._suspended
            self._suspended = False
            self._flush_after = math.inf
            if not self._flush() and not resumed:
                return

    def _step(self, task: ScheduledTask, time: int, value: object) -> None:
        if self.waits is not None and task.label and time > task.time:
            self.waits.append((task.label, task.time, time))
        self.task = task
        task.time = time
        task.turn += 1
        try:
            coroutine = task.coroutine
            yielded = coroutine.throw(value.error) if type(value) is Thrown else coroutine.send(value)
            if yielded is not None:
                coroutine.throw(TypeError("only the node's own operations can be awaited here; asyncio's cannot"))
        except StopIteration as stop:
            self.end(task, stop.value)

    def wake(self) -> int | None:
        """Return the time of the next timer."""
        queue = self.queue
        while queue and queue[0][3] >= 0 and queue[0][2].turn != queue[0][3]:
            heapq.heappop(queue)
        return queue[0][0] if queue else None


class Thrown:
    """Resumes a task by raising an error where it waits."""

    def __init__(self, error: Exception) -> None:
        self.error = error
