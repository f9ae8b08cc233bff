"""The faults that could strike a run whose messages are known, and the milder forms of each."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...core import units
from ...scenarios.experiment.experiment import Experiment
from ...sim.faults import ObservedMessage

__all__ = ["KINDS", "FaultCandidate", "FaultCandidates"]

KINDS = ("drops", "copies", "reorderings", "delays", "pauses", "clock steps")
_MOMENTS = 12  # at which each node is paused, and its clock stepped
_MIN_DELAY = 1000  # picoseconds
_LONG_DELAYS = (2.5, 10)  # timeouts
_OVERTAKING_MARGIN = 1.1
_MILDER_SHARES = (1 / 1000, 1 / 100, 1 / 30, 1 / 10, 1 / 5, 1 / 3, 1 / 2, 2 / 3, 5 / 6)  # of a fault's amount


class FaultCandidate(NamedTuple):
    """A fault, with what the search knows of it."""

    kind: str  # of KINDS
    time: int  # when it strikes
    action: str
    about: tuple[tuple[str, Any], ...]  # the keys that say which message or node
    amount: int | None = None  # in picoseconds

    @property
    def batch(self) -> int | None:
        return dict(self.about).get("batch")

    @property
    def identity(self) -> tuple[object, ...]:
        """What is the same whenever it strikes."""
        return self.action, self.about, self.amount

    def as_fault(self) -> dict[str, Any]:
        fault = {"action": self.action, **dict(self.about)}
        if self.amount is not None:
            fault["duration" if self.action == "pause" else "by"] = units.format_quantity(self.amount, units.TIME)
        return fault


def _round(time: float) -> int:
    """Keep two digits, so that a fault reads well."""
    return int(float(f"{time:.2g}"))


class FaultCandidates:
    """Lists the faults that could strike a run, with delays scaled to its latencies and its timeout."""

    def __init__(self, experiment: Experiment, clean: Sequence[ObservedMessage]) -> None:
        """`clean` are the messages of a run without added faults."""
        self._nodes = experiment.nodes
        self._names_ends = not experiment.workload.fragmented  # naming a circuit's nodes would change its cuts
        least_latency = min((link.least for link in experiment.routing.links.values()), default=0)
        self._short_delay = max(_round(least_latency / 2), _MIN_DELAY)
        span = max((message.time for message in clean), default=0)
        room = (experiment.scenario.time_limit or units.LONGEST) - span
        patience = max(experiment.batching.timeout, 4 * self._short_delay)
        self._long_delays = sorted(
            {max(_round(min(times * patience, room / 10)), self._short_delay) for times in _LONG_DELAYS}
        )
        self.time_limit = experiment.scenario.time_limit or _round(20 * span + 400 * self._long_delays[-1])
        """The virtual time beyond which a run is taken never to end."""

    def _about(
        self, observed_messages: Sequence[ObservedMessage]
    ) -> Iterator[tuple[ObservedMessage, tuple[tuple[str, Any], ...]]]:
        """Yield each message as it sets out, with the keys of a fault that would hit it alone."""
        ends = collections.defaultdict(set)
        counts = collections.Counter[object]()
        for message in observed_messages:
            ends[message.kind].add(message.ends)
        for message in observed_messages:
            setting_out = message.link[0] == message.ends[0]
            namings = {message.link, message.ends, None} if setting_out else {message.link}
            for kind in {message.kind, message.kind.partition(" ")[0]}:  # each fault that would count it
                for batch in {message.batch, None}:
                    for named in namings:
                        counts[kind, batch, named] += 1
            if setting_out:
                named = message.ends if self._names_ends and len(ends[message.kind]) > 1 else None
                keys = {"kind": message.kind, **dict(zip(("source", "target"), named or (), strict=False))}
                numbers = {"batch": message.batch, "nth": counts[message.kind, message.batch, named]}
                yield message, (*keys.items(), *((key, n) for key, n in numbers.items() if n is not None))

    def _overtaking(self, observed_messages: Sequence[ObservedMessage]) -> dict[ObservedMessage, int]:
        """Return, by message, the delay that lets the next to its target pass it."""
        following: dict[str, int] = {}
        delays = {}
        for message in sorted(observed_messages, key=lambda message: -message.time):
            if (later := following.get(message.ends[1])) is not None:
                delays[message] = _round(_OVERTAKING_MARGIN * (later - message.time) + self._short_delay)
            following[message.ends[1]] = message.time
        return delays

    def of(self, observed_messages: Sequence[ObservedMessage]) -> list[FaultCandidate]:
        """Return every single fault, in order of time."""
        found = list[FaultCandidate]()
        overtaking = self._overtaking(observed_messages)
        for message, about in self._about(observed_messages):
            time = message.time
            found += [FaultCandidate("drops", time, "drop", about), FaultCandidate("copies", time, "duplicate", about)]
            found += [FaultCandidate("copies", time, "duplicate", about, by) for by in self._long_delays[:1]]
            if overtaking.get(message, self._long_delays[-1]) < self._long_delays[-1]:
                found.append(FaultCandidate("reorderings", time, "delay", about, overtaking[message]))
            found += [FaultCandidate("delays", time, "delay", about, by) for by in self._long_delays]
        for node in self._nodes:
            times = sorted({0, *(message.time for message in observed_messages if node in message.ends)})
            for time in times[:: len(times) // _MOMENTS + 1]:
                start = units.format_quantity(time + 1, units.TIME)  # just after the node has acted
                about = (("node", node), ("start", start))
                found.append(FaultCandidate("pauses", time, "pause", about, self._long_delays[0]))
                found += [
                    FaultCandidate("clock steps", time, "step", about, by)
                    for by in (self._long_delays[0], -self._long_delays[0])
                ]
        return sorted(found, key=lambda candidate: candidate.time)

    def milder(self, candidate: FaultCandidate) -> Iterator[FaultCandidate]:
        """Yield weaker faults that might replace a candidate, the mildest first."""
        if candidate.action == "duplicate" and candidate.amount:
            yield candidate._replace(amount=None)
        if candidate.amount:
            amounts = dict.fromkeys(_round(share * candidate.amount) for share in _MILDER_SHARES)
            yield from (candidate._replace(amount=amount) for amount in amounts if amount)
