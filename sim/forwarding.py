"""Takes each message from link to link until it is delivered or dropped, and decides which photons are lost."""

import functools
import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core import limits
from ..core.bits import pack, unpack
from ..core.errors import RunError
from ..core.randomness import derive_seed
from ..core.units import format_time
from ..proto import node_pb2
from ..scenarios.experiment.experiment import Experiment
from ..scenarios.hardware.topology import Ends
from ..scenarios.timing.link import Link
from .faults import FaultInjector
from .traffic import MessageKey, Traffic, Transmission, key_of

__all__ = ["Forwarder", "Packet"]

_DEAD_DROPS = 20  # in a row, on a link that can deliver nothing more
_HOPELESS_DROPS = 20_000  # in a row, outside an outage


class Packet(NamedTuple):
    """A message on its way."""

    ends: Ends
    event: node_pb2.Event
    key: MessageKey | None
    size: int
    sent: int
    remark: str | None  # as for a Crossing
    crossed: int = 0  # links


def _size_without_handles(message: node_pb2.Message) -> int:
    bare = node_pb2.Message()
    bare.CopyFrom(message)
    for field in bare.fields:
        if field.HasField("bits"):
            del field.bits.handles[:]
    return bare.ByteSize()


class Forwarder:
    def __init__(
        self, experiment: Experiment, traffic: Traffic, faults: FaultInjector, deliver: Callable[[int, Packet], None]
    ) -> None:
        """`deliver` is told when a message will reach its target."""
        self._experiment = experiment
        self._traffic = traffic
        self._faults = faults
        self._deliver = deliver
        self._handles = experiment.scenario.backend.compiled
        self._paths = {
            ends: tuple(experiment.hardware.path(*ends).links) for ends in itertools.permutations(experiment.nodes, 2)
        }
        self._links = {ends: Link(spec, experiment.seed, *ends) for ends, spec in experiment.routing.links.items()}
        self._shared = {ends for path in self._paths.values() for ends in path[1:]}
        self._waiting: list[tuple[int, int, Packet]] = []  # for a link that others' messages may reach earlier
        self._order = itertools.count()
        self._drops = dict.fromkeys(self._links, 0)
        self._ever_delivered: set[Ends] = set()
        self._photons = functools.cache(
            lambda *ends: np.random.default_rng(derive_seed(experiment.seed, "photons", *ends))
        )
        self._pauses = functools.cache(faults.pauses)

    def joins(self, source: str, target: str) -> bool:
        return (source, target) in self._paths

    @property
    def next(self) -> float:
        """When a message that waits for its link is due."""
        return self._waiting[0][0] if self._waiting else math.inf

    def send(self, source: str, target: str, sent: int, event: node_pb2.Event) -> bool:
        """Take a message, and say whether it is the first of its kind and batch."""
        message = event.message
        size = _size_without_handles(message) if self._handles else message.ByteSize()
        if size > limits.MESSAGE_BYTES:
            raise RunError(
                f'{source} sent a message "{message.kind}" of {size} bytes, and the limit is {limits.MESSAGE_BYTES}'
            )
        key = key_of(source, target, message)
        first = self._traffic.count(key, size)
        letter = Packet((source, target), event, key, size, sent, None if first else "again")
        if self._paths[letter.ends][0] in self._shared:
            heapq.heappush(self._waiting, (sent, next(self._order), letter))
        else:
            self._cross(sent, letter)
        return first

    def forward(self) -> None:
        """Hand the next message to its link. No node may still have anything to do before it."""
        time, _, letter = heapq.heappop(self._waiting)
        self._cross(time, letter)

    def _cross(self, time: int, letter: Packet) -> None:
        path = self._paths[letter.ends]
        traffic = self._traffic
        ends = path[letter.crossed]
        fate, arrivals = self._links[ends].carry(time, letter.size)
        if self._faults:
            due = arrivals
            arrivals = self._faults.apply(letter.ends, ends, time, letter.event.message, arrivals)
            if arrivals and min(arrivals) > min(due) and not letter.remark:
                letter = letter._replace(remark="late")
            fate = "scripted drop" if fate == "delivered" and not arrivals else fate
        traffic.cross(ends, letter.size, fate, len(arrivals))
        if not arrivals:
            self._log(letter, None, fate)
            self._dropped(ends, time, fate)
            return
        self._drops[ends] = 0
        self._ever_delivered.add(ends)
        for arrival in sorted(arrivals):
            if letter.crossed + 1 < len(path):
                for start, stop in self._pauses(ends[1]):
                    arrival = stop if start <= arrival < stop else arrival
                heapq.heappush(self._waiting, (arrival, next(self._order), letter._replace(crossed=letter.crossed + 1)))
            else:
                traffic.deliver(arrival - letter.sent)
                self._log(letter, arrival, fate)
                self._deliver(arrival, letter)
            if len(arrivals) > 1:
                letter = letter._replace(remark="copy")

    def _log(self, letter: Packet, arrival: int | None, fate: str) -> None:
        message = letter.event.message
        batch = message.batch if message.HasField("batch") else None
        self._traffic.log(
            Transmission(*letter.ends, message.kind, batch, letter.size, letter.sent, arrival, fate, letter.remark)
        )

    def _dropped(self, ends: Ends, sent: int, fate: str) -> None:
        dead = self._links[ends].dead(sent)
        self._drops[ends] += bool(dead) or fate != "outage"
        if self._drops[ends] >= (_DEAD_DROPS if dead else _HOPELESS_DROPS + self._experiment.batching.window):
            reason = dead or f"its last {self._drops[ends]} messages were all dropped (the last: {fate})"
            raise RunError(
                f"the link from {ends[0]} to {ends[1]} delivers nothing at virtual time {format_time(sent)}: {reason}"
            )

    def check_links(self, now: int) -> None:
        for ends, drops in self._drops.items():
            if drops and ends not in self._ever_delivered and (dead := self._links[ends].dead(now)):
                raise RunError(f"the link from {ends[0]} to {ends[1]} delivered nothing: {dead}")

    def attenuate(self, source: str, target: str, arrival: node_pb2.Arrival) -> None:
        """Mark the shots that lose a qubit on the way, as the target's detector would notice."""
        if loss := self._experiment.routing.interconnects[source, target].loss:
            lost = self._photons(source, target).random(arrival.shots) >= (1 - loss) ** len(arrival.qubits)
            pack(lost & (unpack(arrival.sent) == 1) if arrival.HasField("sent") else lost, 1, arrival.lost)
        arrival.ClearField("sent")
