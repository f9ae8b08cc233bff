"""What crossed the links: counts, delays, and in full the first messages, the last, and some that met trouble."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.bitset import BitSet
from ..core.units import SECOND
from ..proto import node_pb2

__all__ = ["MessageKey", "Sample", "Traffic", "Transmission", "key_of"]

_FIRST, _LAST, _TROUBLE = 60, 30, 40  # crossings that are kept
_TROUBLED_BATCHES = 5
_SAMPLE = 200_000


MessageKey = tuple[tuple[str, str, str], int]


def key_of(source: str, target: str, message: node_pb2.Message) -> MessageKey | None:
    """Return what a message has in common with its repetitions: its ends and kind, and its batch or question."""
    if message.HasField("batch"):
        return (source, target, message.kind), message.batch
    question = next((field.integer for field in message.fields if field.name == "question"), None)
    return None if question is None else ((source, target, message.kind), question)


class Transmission(NamedTuple):
    """One copy of a message, or qubits. `arrival` is None unless `fate` is "delivered" or "qubits"."""

    source: str
    target: str
    kind: str
    batch: int | None
    size: int
    departure: int
    arrival: int | None
    fate: str
    remark: str | None = None  # it was sent "again", a link made this "copy", or a fault made it "late"


class Sample:
    """Times for percentiles. Beyond 200,000 it keeps a random part of them."""

    def __init__(self) -> None:
        self.times: list[int] = []
        self._kept = np.empty(0)
        self._share = 1.0
        self._random = np.random.default_rng(0)

    def thin(self) -> None:
        """Keep memory flat. Call it now and then while appending to `times`."""
        if len(self.times) > _SAMPLE // 8:
            self._take_in()

    def _take_in(self) -> None:
        new = np.array(self.times, np.float64)
        self._kept = np.append(self._kept, new[self._random.random(len(new)) < self._share])
        self.times.clear()
        while len(self._kept) > _SAMPLE:
            self._kept, self._share = self._kept[self._random.random(len(self._kept)) < 0.5], self._share / 2

    def quantiles(self) -> list[int]:
        """Return up to 500 times that are spread as all of them are."""
        self._take_in()
        count = min(len(self._kept), 500)
        ranks = ((np.arange(count) + 0.5) * len(self._kept) / max(count, 1)).astype(np.int64)
        return [int(time) for time in np.sort(self._kept)[ranks]]

    def percentiles(self) -> dict[str, float] | None:
        """Return them in seconds."""
        self._take_in()
        if not len(self._kept):
            return None
        return {f"p{rank}": float(np.percentile(self._kept, rank)) / SECOND for rank in (50, 90, 99)}


class Traffic:
    def __init__(self, trace: Callable[[Transmission], None] | None = None) -> None:
        self._trace = trace
        self.loads: dict[tuple[str, str], list[int]] = collections.defaultdict(lambda: [0, 0])
        """By link: the messages that were handed to it, and their bytes."""
        self.entangled: set[tuple[str, str]] = set()
        """The sources and targets of the interconnects that qubits crossed."""
        self.sent = self.delivered = self.duplicated = self.retransmitted = self.bytes = 0
        self.first_sent = 0
        """The messages that were no acknowledgement, answer or repetition."""
        self.fates = collections.Counter[str]()
        self.delays = Sample()
        self._first: list[Transmission] = []
        self._last = collections.deque[Transmission](maxlen=_LAST)
        self._trouble: list[Transmission] = []
        self._troubled: set[int | None] = set()
        self._sent: dict[tuple[str, str, str], BitSet] = collections.defaultdict(BitSet)
        self._arrived: dict[tuple[str, str, str], BitSet] = collections.defaultdict(BitSet)

    def log(self, crossing: Transmission) -> None:
        if len(self._first) < _FIRST:
            self._first.append(crossing)
        if troubled := crossing.remark is not None or crossing.arrival is None:
            self._follow(crossing.batch)
        if crossing.batch in self._troubled and len(self._trouble) < _TROUBLE * (1 + troubled):
            self._trouble.append(crossing)
        self._last.append(crossing)
        if self._trace:
            self._trace(crossing)

    def _follow(self, batch: int | None) -> None:
        """Keep a batch's messages from now on, and those that have just gone."""
        if batch not in self._troubled and len(self._troubled) < _TROUBLED_BATCHES:
            self._troubled.add(batch)
            self._trouble += [earlier for earlier in self._last if earlier.batch == batch]

    def kept(self) -> dict[str, list[dict[str, Any]]]:
        """Return the crossings that a report draws."""
        lists = {"messages": self._first, "trouble": self._trouble, "last": self._last}
        return {name: [crossing._asdict() for crossing in crossings] for name, crossings in lists.items()}

    def cross(self, link: tuple[str, str], size: int, fate: str, copies: int) -> None:
        load = self.loads[link]
        load[0] += 1
        load[1] += size
        if copies:
            self.duplicated += copies - 1
        else:
            self.fates[fate] += 1

    def deliver(self, delay: int) -> None:
        self.delivered += 1
        self.delays.times.append(delay)

    def count(self, key: MessageKey | None, size: int) -> bool:
        """Count a message, and say whether it is the first of its key to be sent."""
        self.sent += 1
        self.bytes += size
        answers = key is not None and key[0][2] in ("ack", "answer")  # one that is given again is no retransmission
        if key is None or self._sent[key[0]].add(key[1]):
            self.first_sent += not answers
            return True
        self.retransmitted += not answers
        return False

    def first_to_arrive(self, key: MessageKey) -> bool:
        return self._arrived[key[0]].add(key[1])

    def new_session(self) -> None:
        """Questions are numbered from 0 again."""
        self._sent.clear()
        self._arrived.clear()

    def summary(self) -> dict[str, Any]:
        return {
            "sent": self.sent,
            "delivered": self.delivered,
            "dropped": self.fates.total(),
            "retransmitted": self.retransmitted,
            "bytes": self.bytes,
            "duplicated": self.duplicated,
            "corrupted": self.fates["corrupted"],
        }
