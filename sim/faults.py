"""Scripted faults: particular messages that are dropped, delayed, repeated or altered, nodes that pause, and clocks
that step.
"""

from typing import NamedTuple

from ..core.bits import pack, unpack
from ..core.errors import RunError
from ..proto import node_pb2
from ..scenarios.experiment.experiment import Experiment
from ..scenarios.hardware.topology import Ends
from ..scenarios.model.link import Fault
from ..scenarios.readers.document import key_form

__all__ = ["FaultInjector", "ObservedMessage"]


class ObservedMessage(NamedTuple):
    """A message as it is handed to a link, which is where a fault can hit it."""

    time: int
    ends: Ends  # the message's source and target
    link: Ends  # those of the link that it is about to cross
    kind: str
    batch: int | None


class FaultInjector:
    """Applies the scenario's `faults`. It is false if there are none and no messages are being observed."""

    def __init__(self, experiment: Experiment) -> None:
        self.observed_messages: list[ObservedMessage] | None = None
        """If set to a list, every message is appended to it."""
        self._faults = experiment.scenario.faults
        self._matches = [0] * len(self._faults)
        self._hits = [0] * len(self._faults)
        self.altered = 0
        """The shots whose message was damaged in more than its variant, which shows as a mismatch."""

    def __bool__(self) -> bool:
        return bool(self._faults) or self.observed_messages is not None

    def pauses(self, node: str) -> list[tuple[int, int]]:
        """Return the (start, stop) picoseconds in which a node does nothing, in order."""
        return sorted((fault.start, int(fault.stop)) for fault in self._at(node, "pause"))

    def clock_steps(self, node: str) -> list[node_pb2.ClockStep]:
        return [node_pb2.ClockStep(time=fault.start, by=fault.by) for fault in self._at(node, "step")]

    def _at(self, node: str, action: str) -> list[Fault]:
        return [
            fault for fault in self._faults if fault.action == action and key_form(fault.node or "") == key_form(node)
        ]

    def apply(self, ends: Ends, link: Ends, time: int, message: node_pb2.Message, arrivals: list[int]) -> list[int]:
        """Apply the matching faults, and return the times at which copies of the message reach the end of the link.

        `arrivals` has those times without faults. A fault acts on the message's first link, or on a later one if it
        names both ends of that link.
        """
        if self.observed_messages is not None:
            batch = message.batch if message.HasField("batch") else None
            self.observed_messages.append(ObservedMessage(time, ends, link, message.kind, batch))
        for number, fault in enumerate(self._faults):
            at_source = link[0] == ends[0] and _matches(fault, *ends, time, message)
            on_named_link = fault.source and fault.target and _matches(fault, *link, time, message)
            if not (at_source or on_named_link):
                continue
            self._matches[number] += 1
            if fault.nth and self._matches[number] not in fault.nth:
                continue
            self._hits[number] += 1
            if fault.action == "alter":
                _alter(message, fault.field or "", fault.xor or 0)
                if arrivals and fault.field != "variant":
                    self.altered += message.shots
            else:
                later = [arrival + (fault.by or 0) for arrival in arrivals]
                arrivals = {"drop": [], "delay": later, "duplicate": arrivals + later}[fault.action]
        return arrivals

    def warnings(self) -> list[str]:
        """Return a warning for each message fault that matched nothing."""
        unused = (number for number, fault in enumerate(self._faults) if not fault.node and not self._hits[number])
        return [f"faults[{number}] hit no message; check its kind, nodes and times" for number in unused]


def _matches(fault: Fault, source: str, target: str, time: int, message: node_pb2.Message) -> bool:
    if fault.node or not fault.start <= time < fault.stop:
        return False
    if fault.batch is not None and (not message.HasField("batch") or message.batch != fault.batch):
        return False
    if fault.field and not any(field.name == fault.field and field.HasField("bits") for field in message.fields):
        return False
    # "outcome" also means "outcome 2", the same message of a circuit's third hop.
    kinds = key_form(message.kind), key_form(message.kind.partition(" ")[0])
    wanted = ((fault.source, [key_form(source)]), (fault.target, [key_form(target)]), (fault.kind, kinds))
    return all(want is None or key_form(want) in found for want, found in wanted)


def _alter(message: node_pb2.Message, name: str, xor: int) -> None:
    bits = next(field.bits for field in message.fields if field.name == name)
    if bits.handles or xor >> bits.width:
        reason = "in compiled mode it is only a handle" if bits.handles else f"it has {bits.width} bits"
        raise RunError(f'a fault cannot alter "{name}" with xor {xor}: {reason}')
    pack(unpack(bits) ^ xor, bits.width, bits)
