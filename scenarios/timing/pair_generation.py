"""A sample of batches on their way from one node to another: when their pairs are made, and how long each half waits.

Routes are chosen by it, and plans are made from it. All times are picoseconds from the start of a batch.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...protocols.task import Purify
from ...theory.dejmps import dejmps
from ..hardware.channel_model import Segment, eigenvalues, tuned
from ..hardware.hardware import Hardware
from ..model.interconnect import Generation

__all__ = ["Attempts", "DeliveredPairs", "Lag", "PairGeneration", "PairTimes", "Route", "attempts"]

_WITNESSES = 4  # of a batch whose shots make their own attempts at pairs

Times = Reals | float
"""By batch, or one for all."""
Lag = Callable[[str, str], Times]
"""Gives the time that a message takes between two nodes."""


class Route(NamedTuple):
    """How a hop comes by its pairs."""

    route: tuple[str, ...]
    paired: bool = True  # or else its qubits travel themselves
    purify: Purify | None = None
    in_turn: bool = False  # each segment begins when the one before has its pairs

    @property
    def segments(self) -> list[tuple[str, str]]:
        return list(itertools.pairwise(self.route))

    @property
    def pairs(self) -> int:
        """Of each segment, for one qubit."""
        return 2 if self.purify else 1


class Attempts(NamedTuple):
    """From the moment at which a source turns to a batch."""

    made: Reals  # by batch, witness and pair
    last: Reals  # by batch
    work: Reals  # by batch: for how long it would keep all of the source's modes busy
    slack: float = 0  # so much before the source is free, the modes that it needs are


def attempts(source: Generation | None, size: int, pairs: int, samples: int, stream: int = 0) -> Attempts:
    if source is None:
        return Attempts(np.zeros((samples, 1, pairs)), *np.zeros((2, samples)))
    random = np.random.default_rng(stream)
    witnesses = min(_WITNESSES, size)
    count = size * pairs
    modes = source.modes or math.inf
    mean = source.attempt / source.chance

    def busy(successes: float) -> Reals:
        """Return how long the modes together take over so many."""
        failures = random.negative_binomial(successes, source.chance, samples) if successes > 0 else np.zeros(samples)
        return np.asarray((max(successes, 0) + failures) * source.attempt / modes, np.float64)

    own = random.geometric(source.chance, (samples, witnesses, pairs)).astype(np.float64) * source.attempt
    rate = -math.log1p(-min(source.chance, 1 - 1e-16))
    others = min(count - witnesses * pairs * (count <= modes), modes)
    last = np.ceil(-np.log1p(-(random.random(samples) ** (1 / max(others, 1e-9)))) / rate) * source.attempt
    if count <= modes:
        return Attempts(
            own, np.maximum(own.max((1, 2)), last), own.mean((1, 2)) * count / modes, mean * (1 - count / modes)
        )
    queue = busy(count - modes)  # until the last pair has a mode
    turn = random.integers(1, count + 1, own.shape)  # the modes' last pairs are made as the batch's queue empties
    early = queue[:, None, None] * np.minimum(turn / (count - modes), 1)
    made = np.where(turn > count - modes, early + np.minimum(own, last[:, None, None]), early)
    made = np.where(turn == count, (queue + last)[:, None, None], made)
    return Attempts(made, queue + last, queue + (last if modes == 1 else mean))


class PairTimes(NamedTuple):
    """By batch."""

    begun: list[Reals]  # by segment
    landed: list[Reals]  # by segment: both ends know of its last pair
    swapped: list[Reals]  # by repeater
    held: Reals  # the source has its halves from end to end
    usable: Reals  # the target has, with every repeater's bits
    sent: Reals  # the source has them purified too, and can use them


class DeliveredPairs(NamedTuple):
    """With a row for each witness of each batch."""

    segments: list[Segment]
    kept: Reals  # by batch and witness: the chance that a shot through the channel is not lost
    purified: Reals | None  # the channel's eigenvalues, if the legs alone do not give them


class PairGeneration:
    def __init__(self, hardware: Hardware, course: Route, size: int, qubits: int, samples: int) -> None:
        self._hardware = hardware
        self.course = course
        self._qubits = qubits
        self._samples = samples
        self._specs = [hardware.interconnect(*ends) for ends in course.segments]
        self.attempts = [
            attempts(spec.generation if course.paired else None, size, qubits * course.pairs, samples, number)
            for number, spec in enumerate(self._specs)
        ]
        self._nodes = [hardware.node_settings(node) for node in course.route]
        self._gates = [node.gate_time or 0 for node in self._nodes]
        self._readings = [(node.gate_time or 0) + (node.measure_time or 0) for node in self._nodes]

    def lead(self, lag: Lag) -> list[Times]:
        """Return when each segment is asked for. They wait for the request that has farthest to go."""
        source, *repeaters, _ = self.course.route
        least = [self._hardware.path(source, node).least for node in repeaters if not self.course.in_turn]
        late = [np.subtract(lag(source, node), own) for node, own in zip(repeaters, least, strict=False)]
        return [max(least, default=0) + own for own in (0, *late, *[0] * (len(repeaters) - len(late)))]

    def moments(self, begins: Sequence[Times], lag: Lag) -> PairTimes:
        """`begins` are the times at which the segments' sources turn to a batch."""
        course = self.course
        route = self.course.route
        begun = list[Reals]()
        landed = list[Reals]()
        near = list[Reals]()
        far = list[Reals]()
        for number, (spec, own) in enumerate(zip(self._specs, self.attempts, strict=True)):
            before = far[-1] if course.in_turn and far else -np.inf
            begun.append(np.maximum(begins[number], before) + np.zeros(self._samples))
            landed.append(begun[-1] + own.last + spec.delay + (spec.generation.herald_delay if spec.generation else 0))
            near.append(landed[-1] if course.paired else begun[-1])
            far.append(landed[-1])
            if course.purify == "segments":
                near[-1], far[-1] = self._purified(number, number + 1, near[-1], far[-1], lag)
        swapped = [np.maximum(left, right) for left, right in zip(far, near[1:], strict=False)]
        heard = (swapped[n] + self._readings[n + 1] + lag(route[n + 1], route[-1]) for n in range(len(swapped)))
        usable = functools.reduce(np.maximum, heard, far[-1])
        sent = self._purified(0, -1, near[0], usable, lag)[0] if course.purify == "whole" else near[0]
        return PairTimes(begun, landed, swapped, near[0], usable, sent)

    def _purified(self, source: int, target: int, near: Reals, far: Reals, lag: Lag) -> tuple[Reals, Reals]:
        """Return when the two ends can go on. The source waits for the target's parity."""
        route = self.course.route
        far = far + self._readings[target]
        return np.maximum(near + self._readings[source], far + lag(route[target], route[source])), far

    def sending(self) -> int:
        """Return the time from the source having what it needs to its message leaving."""
        return self._readings[0] if self.course.paired else self._nodes[0].measure_time or 0

    def _segment(self, number: int, moments: PairTimes, near: Times, far: Times) -> Segment:
        """Return a segment whose halves are used at these times."""
        spec = self._specs[number]
        ends = self.course.segments[number]
        witnesses = max(own.made.shape[1] for own in self.attempts)
        made = self.attempts[number].made + moments.begun[number][:, None, None] + np.zeros((1, witnesses, 1))

        def waits(until: Times) -> Reals:
            return np.asarray(
                np.maximum(np.reshape(until, (-1, 1, 1)) - made, 0).reshape(-1, made.shape[2]), np.float64
            )

        memories = self._nodes[number].decay, self._nodes[number + 1].decay
        held = waits(near) * self.course.paired
        waited = waits(np.subtract(far, spec.delay))
        return Segment(*ends, self.course.paired, memories, held, waited, np.zeros(len(waited)))

    def _segments(self, moments: PairTimes, near: Times, far: Times) -> list[Segment]:
        swaps = [time + gate for time, gate in zip(moments.swapped, self._gates[1:], strict=False)]
        return [self._segment(n, moments, *ends) for n, ends in enumerate(itertools.pairwise([near, *swaps, far]))]

    def supplied(self, moments: PairTimes, finished: Times) -> DeliveredPairs:
        """`finished` is when the target uses its qubits."""
        course = self.course
        used = moments.sent + self._gates[0]
        segments = self._segments(moments, used, finished)
        kept = np.full(
            len(segments[0].far), math.prod((1 - (spec.loss or 0)) ** segments[0].far.shape[1] for spec in self._specs)
        )
        for number, segment in enumerate(segments):
            for node, waits in zip(self._nodes[number:], (segment.near, segment.far), strict=False):
                kept = kept * (True if node.cutoff is None else waits.max(1) <= node.cutoff)
        if not course.purify:
            segments[0] = segments[0]._replace(
                near=segments[0].near + self._gates[0]
            )  # the qubit that is sent waits for it too
            return DeliveredPairs(tuned(self._hardware, segments), kept.reshape(self._samples, -1), None)
        channel = np.ones((len(kept), 1))
        for qubit in range(self._qubits):
            own, chance = self._of_one_qubit(qubit, moments, segments)
            channel = (own[:, :, None] * channel[:, None, :]).reshape(len(kept), -1)
            kept = kept * chance
        return DeliveredPairs(segments, kept.reshape(self._samples, -1), channel)

    def _of_one_qubit(self, qubit: int, moments: PairTimes, final: Sequence[Segment]) -> tuple[Reals, Reals]:
        """Return the eigenvalues after purifying, and its chance. `final` are the legs until their pairs are used."""
        if self.course.purify == "whole":
            early = self._segments(moments, moments.held + self._gates[0], moments.usable + self._gates[-1])
            return self._distilled(qubit, early, final)
        early = [
            self._segment(n, moments, time + self._gates[n], time + self._gates[n + 1])
            for n, time in enumerate(moments.landed)
        ]
        each = [self._distilled(qubit, [first], [last]) for first, last in zip(early, final, strict=True)]
        return np.prod([own for own, _ in each], axis=0), np.prod([chance for _, chance in each], axis=0)

    def _distilled(self, qubit: int, early: Sequence[Segment], final: Sequence[Segment]) -> tuple[Reals, Reals]:
        def pair(place: int) -> Reals:
            own = [segment._replace(near=segment.near[:, [place]], far=segment.far[:, [place]]) for segment in early]
            return eigenvalues(self._hardware, [own[0]._replace(measured=False), *own[1:]], 1)

        purified, chance = dejmps(pair(2 * qubit), pair(2 * qubit + 1))
        afterwards = (final[0].near - early[0].near, final[-1].far - early[-1].far)
        for memory, waits in zip((early[0].memories[0], early[-1].memories[1]), afterwards, strict=True):
            purified = purified * memory.transfer_matrix(np.maximum(waits[:, 2 * qubit], 0)).diagonal(0, -2, -1)
        read = 1 - sum(self._hardware.node_settings(early[0].source).misread)
        return purified * [1, read, read**2, read], chance
