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
    def __init__(self, experiment: Experiment, clean: Sequence[ObservedMessage]) -> None:
        self._nodes, self._named = experiment.nodes, not experiment.workload.fragmented  # or else the cuts would change
        self._short = (
            max(_round(min(link.least for link in experiment.routing.links.values()) / 2), 1000)
            if experiment.routing.links
            else 1000
        )
        span = max((sighting.time for sighting in clean), default=0)
        room = (experiment.scenario.time_limit or units.LONGEST) - span
        patience = max(experiment.batching.timeout, 4 * self._short)
        self._long = sorted({max(_round(min(times * patience, room / 10)), self._short) for times in (2.5, 10)})
        self.time_limit = experiment.scenario.time_limit or _round(20 * span + 400 * self._long[-1])
        """Beyond which a run is taken never to end."""

    def _about(
        self, observed_messages: Sequence[ObservedMessage]
    ) -> Iterator[tuple[ObservedMessage, tuple[tuple[str, Any], ...]]]:
        """Yield each message as it sets out, with the keys of a fault that would hit it alone."""
        ends = collections.defaultdict(set)
        counts = collections.Counter[object]()
        for sighting in observed_messages:
            ends[sighting.kind].add(sighting.ends)
        for sighting in observed_messages:
            setting_out = sighting.link[0] == sighting.ends[0]
            for kind in {sighting.kind, sighting.kind.partition(" ")[0]}:  # each fault that would count it
                for batch in {sighting.batch, None}:
                    for named in {sighting.link, *[sighting.ends, None] * setting_out}:
                        counts[kind, batch, named] += 1
            if setting_out:
                named = sighting.ends if self._named and len(ends[sighting.kind]) > 1 else None
                keys = {"kind": sighting.kind, **dict(zip(("source", "target"), named or (), strict=False))}
                numbers = {"batch": sighting.batch, "nth": counts[sighting.kind, sighting.batch, named]}
                yield sighting, (*keys.items(), *((key, n) for key, n in numbers.items() if n is not None))

    def _overtaking(self, observed_messages: Sequence[ObservedMessage]) -> dict[ObservedMessage, int]:
        """Return, by message, the delay that lets the next to its target pass it."""
        following: dict[str, int] = {}
        delays = {}
        for sighting in sorted(observed_messages, key=lambda own: -own.time):
            if (later := following.get(sighting.ends[1])) is not None:
                delays[sighting] = _round(1.1 * (later - sighting.time) + self._short)
            following[sighting.ends[1]] = sighting.time
        return delays

    def of(self, observed_messages: Sequence[ObservedMessage]) -> list[FaultCandidate]:
        """Return every single fault, in order of time."""
        found = list[FaultCandidate]()
        overtaking = self._overtaking(observed_messages)
        for sighting, about in self._about(observed_messages):
            time = sighting.time
            found += [FaultCandidate("drops", time, "drop", about), FaultCandidate("copies", time, "duplicate", about)]
            found += [FaultCandidate("copies", time, "duplicate", about, by) for by in self._long[:1]]
            if overtaking.get(sighting, self._long[-1]) < self._long[-1]:
                found.append(FaultCandidate("reorderings", time, "delay", about, overtaking[sighting]))
            found += [FaultCandidate("delays", time, "delay", about, by) for by in self._long]
        for node in self._nodes:
            times = sorted({0, *(own.time for own in observed_messages if node in own.ends)})
            for time in times[:: len(times) // _MOMENTS + 1]:
                about = (
                    ("node", node),
                    ("start", units.format_quantity(time + 1, units.TIME)),
                )  # just after it has acted
                found.append(FaultCandidate("pauses", time, "pause", about, self._long[0]))
                found += [
                    FaultCandidate("clock steps", time, "step", about, by) for by in (self._long[0], -self._long[0])
                ]
        return sorted(found, key=lambda candidate: candidate.time)

    def milder(self, candidate: FaultCandidate) -> Iterator[FaultCandidate]:
        """Yield faults that might do in its place, the mildest first."""
        if candidate.action == "duplicate" and candidate.amount:
            yield candidate._replace(amount=None)
        if candidate.amount:
            shares = (1 / 1000, 1 / 100, 1 / 30, 1 / 10, 1 / 5, 1 / 3, 1 / 2, 2 / 3, 5 / 6)
            amounts = dict.fromkeys(_round(share * candidate.amount) for share in shares)
            yield from (candidate._replace(amount=amount) for amount in amounts if amount)
