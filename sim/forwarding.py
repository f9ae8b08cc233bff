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
    size: int  # bytes
    sent: int  # picoseconds
    remark: str | None  # as for a Transmission
    crossed: int = 0  # the links of its path that lie behind it


def _size_without_handles(message: node_pb2.Message) -> int:
    bare = node_pb2.Message()
    bare.CopyFrom(message)
    for field in bare.fields:
        if field.HasField("bits"):
            del field.bits.handles[:]
    return bare.ByteSize()


class Forwarder:
    """Carries classical messages along their paths, with each link's delay and loss and the scripted faults."""

    def __init__(
        self, experiment: Experiment, traffic: Traffic, faults: FaultInjector, deliver: Callable[[int, Packet], None]
    ) -> None:
        """`deliver` is told when a message will reach its target."""
        self._experiment = experiment
        self._traffic = traffic
        self._faults = faults
        self._deliver = deliver
        self._compiled = experiment.scenario.backend.compiled
        self._paths = {
            ends: tuple(experiment.hardware.path(*ends).links) for ends in itertools.permutations(experiment.nodes, 2)
        }
        self._links = {ends: Link(spec, experiment.seed, *ends) for ends, spec in experiment.routing.links.items()}
        self._shared_links = {ends for path in self._paths.values() for ends in path[1:]}
        self._waiting: list[tuple[int, int, Packet]] = []  # for a link that others' messages may reach earlier
        self._order = itertools.count()
        self._drops = dict.fromkeys(self._links, 0)
        self._ever_delivered: set[Ends] = set()
        self._loss_random = functools.cache(
            lambda *ends: np.random.default_rng(derive_seed(experiment.seed, "photons", *ends))
        )
        self._pauses = functools.cache(faults.pauses)

    def joins(self, source: str, target: str) -> bool:
        """Say whether a path leads from one node to the other."""
        return (source, target) in self._paths

    @property
    def next(self) -> float:
        """When a message that waits for its link is due."""
        return self._waiting[0][0] if self._waiting else math.inf

    def send(self, source: str, target: str, sent: int, event: node_pb2.Event) -> bool:
        """Take a message, and say whether it is the first of its kind and batch."""
        message = event.message
        size = _size_without_handles(message) if self._compiled else message.ByteSize()
        if size > limits.MESSAGE_BYTES:
            raise RunError(
                f'{source} sent a message "{message.kind}" of {size} bytes, and the limit is {limits.MESSAGE_BYTES}'
            )
        key = key_of(source, target, message)
        first = self._traffic.count(key, size)
        packet = Packet((source, target), event, key, size, sent, None if first else "again")
        if self._paths[packet.ends][0] in self._shared_links:
            heapq.heappush(self._waiting, (sent, next(self._order), packet))
        else:
            self._cross(sent, packet)
        return first

    def forward(self) -> None:
        """Hand the next message to its link. No node may still have anything to do before it."""
        time, _, packet = heapq.heappop(self._waiting)
        self._cross(time, packet)

    def _cross(self, time: int, packet: Packet) -> None:
        """Send a packet over the next link of its path, and deliver, queue or drop each copy."""
        path = self._paths[packet.ends]
        traffic = self._traffic
        ends = path[packet.crossed]
        fate, arrivals = self._links[ends].carry(time, packet.size)
        if self._faults:
            without_faults = arrivals
            arrivals = self._faults.apply(packet.ends, ends, time, packet.event.message, arrivals)
            if arrivals and min(arrivals) > min(without_faults) and not packet.remark:
                packet = packet._replace(remark="late")
            fate = "scripted drop" if fate == "delivered" and not arrivals else fate
        traffic.cross(ends, packet.size, fate, len(arrivals))
        if not arrivals:
            self._log(packet, None, fate)
            self._count_drop(ends, time, fate)
            return
        self._drops[ends] = 0
        self._ever_delivered.add(ends)
        for arrival in sorted(arrivals):
            if packet.crossed + 1 < len(path):
                for start, stop in self._pauses(ends[1]):
                    arrival = stop if start <= arrival < stop else arrival
                heapq.heappush(self._waiting, (arrival, next(self._order), packet._replace(crossed=packet.crossed + 1)))
            else:
                traffic.deliver(arrival - packet.sent)
                self._log(packet, arrival, fate)
                self._deliver(arrival, packet)
            if len(arrivals) > 1:
                packet = packet._replace(remark="copy")

    def _log(self, packet: Packet, arrival: int | None, fate: str) -> None:
        message = packet.event.message
        batch = message.batch if message.HasField("batch") else None
        self._traffic.log(
            Transmission(*packet.ends, message.kind, batch, packet.size, packet.sent, arrival, fate, packet.remark)
        )

    def _count_drop(self, ends: Ends, sent: int, fate: str) -> None:
        """Count a dropped message, and raise `RunError` if the link is taken to deliver nothing more."""
        dead = self._links[ends].dead(sent)
        if dead or fate != "outage":
            self._drops[ends] += 1
        if self._drops[ends] >= (_DEAD_DROPS if dead else _HOPELESS_DROPS + self._experiment.batching.window):
            reason = dead or f"its last {self._drops[ends]} messages were all dropped (the last: {fate})"
            raise RunError(
                f"the link from {ends[0]} to {ends[1]} delivers nothing at virtual time {format_time(sent)}: {reason}"
            )

    def check_links(self, now: int) -> None:
        """Raise `RunError` if a dead link has dropped messages and never delivered one."""
        for ends, drops in self._drops.items():
            if drops and ends not in self._ever_delivered and (dead := self._links[ends].dead(now)):
                raise RunError(f"the link from {ends[0]} to {ends[1]} delivered nothing: {dead}")

    def attenuate(self, source: str, target: str, arrival: node_pb2.Arrival) -> None:
        """Mark the shots that lose a qubit on the way, as the target's detector would notice."""
        if loss := self._experiment.routing.interconnects[source, target].loss:
            lost = self._loss_random(source, target).random(arrival.shots) >= (1 - loss) ** len(arrival.qubits)
            if arrival.HasField("sent"):
                lost &= unpack(arrival.sent) == 1
            pack(lost, 1, arrival.lost)
        arrival.ClearField("sent")
