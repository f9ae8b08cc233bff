"""Predicts how long a stage takes and how long its qubits wait, from the link's own random model."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Integers, Mask, Reals
from ...core.units import SECOND
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...scenarios.model.interconnect import Generation
from ...sim.carrier import Link

__all__ = ["Timing", "pairs_ready", "predict_timing"]

_BATCHES = 4000
_WITNESSES = 4  # of a batch whose shots make their own attempts at pairs
_ATTEMPTS = 2000
_ACK_BYTES = 10


class Timing(NamedTuple):
    """A sample of batches on one hop, in picoseconds."""

    duration: float  # of the stage
    round_trip: float
    waits: Reals  # of the receiver's qubits, by batch, witness and qubit
    held: Reals  # of the sender's halves, likewise
    kept: Mask  # by batch and witness
    heard: Reals  # by batch: from the qubits' arrival to the message's

    def of_batches(self, chosen: Integers) -> "Timing":
        return Timing(
            self.duration, self.round_trip, self.waits[chosen], self.held[chosen], self.kept[chosen], self.heard[chosen]
        )


class _Exchange(NamedTuple):
    """One batch's message and acknowledgement."""

    start: float
    sent: float
    heard: float
    over: float


def pairs_ready(made: Generation | None, size: int, qubits: int) -> tuple[Reals, Reals]:
    """Return when some witnesses' pairs are made, and when the last of their batch's is."""
    if made is None:
        return np.zeros((_BATCHES, 1, qubits)), np.zeros(_BATCHES)
    random, witnesses = np.random.default_rng(0), min(_WITNESSES, size)
    own = random.geometric(made.chance, (_BATCHES, witnesses, qubits)).astype(np.float64) * made.attempt
    rate, others = -math.log1p(-min(made.chance, 1 - 1e-16)), max((size - witnesses) * qubits, 1e-9)
    last_other = np.ceil(-np.log1p(-(random.random(_BATCHES) ** (1 / others))) / rate) * made.attempt
    return own, np.maximum(own.max((1, 2)), last_other)


class _Pipeline:
    """A hop's window of batches over its two links."""

    def __init__(self, blueprint: Blueprint, hop: Hop, flight: int, onward: float) -> None:
        self._batching, self._flight, self._onward = blueprint.batching, flight, onward
        directions = hop.ends, (hop.target, hop.source)
        specs = [blueprint.link(*ends) for ends in directions]
        self._forth, self._back = (
            Link(spec.model_copy(update={"bandwidth": None}), 0, *ends)
            for spec, ends in zip(specs, directions, strict=True)
        )
        sizes = blueprint.message_bytes(hop, self._batching.size), _ACK_BYTES
        self._sending, self._acking = (
            size * 8 * SECOND / (spec.bandwidth or math.inf) for size, spec in zip(sizes, specs, strict=True)
        )

    def stage(self, preparations: Reals) -> Iterator[_Exchange]:
        """Yield a batch for each of these times that its sender needs before it can send."""
        slots, start, free = [0.0] * min(self._batching.window, len(preparations)), -math.inf, 0.0
        for preparation in preparations.tolist():
            start = max(start + self._batching.period, heapq.heappop(slots))
            free = max(free, start + preparation) + self._sending
            exchange = self._exchange(start, start + preparation, free)
            yield exchange
            if exchange.over == math.inf:
                return
            heapq.heappush(slots, exchange.over)

    def _exchange(self, start: float, sent: float, leaves: float) -> _Exchange:
        batching, heard, over = self._batching, math.inf, math.inf
        for attempt in range(_ATTEMPTS if batching.retransmit else 1):
            if sent + attempt * batching.timeout >= over:
                break
            leaves = sent + attempt * batching.timeout + self._sending if attempt else leaves
            if arrivals := self._forth.carry(int(leaves), 0)[1]:
                heard = min(heard, *arrivals)
                answered = max(min(arrivals), start + self._flight) + self._onward + self._acking
                over = min([over, *self._back.carry(int(answered), 0)[1]])
        return _Exchange(start, sent, heard, over if batching.retransmit else min(over, sent + batching.timeout))


def predict_timing(
    blueprint: Blueprint, hop: Hop, batches: int, classical: bool = False, onward: float = 0
) -> Timing | None:
    """Predict a stage of so many batches. None if no shot gets through.

    `onward` is the time that later hops add to each round trip.
    """
    batching, spec = blueprint.batching, blueprint.interconnect(*hop.ends)
    made, flight = (None, 0) if classical else (spec.generation, spec.delay)
    own, last = pairs_ready(made, batching.size, hop.qubits)
    ready = (last + flight + (made.herald_delay if made else 0)) * (hop.kind == "teleport" and not classical)
    pipeline, length = _Pipeline(blueprint, hop, flight, onward), min(batches, _BATCHES)
    count = _BATCHES // length * length  # a short stage is tried many times
    exchanges = [exchange for stage in ready[:count].reshape(-1, length) for exchange in pipeline.stage(stage)]
    start, sent, heard, over = np.array(exchanges, np.float64).T
    if np.isinf(over).any():
        return None
    own, ends = own[:count], np.maximum.accumulate(over.reshape(-1, length), axis=1).mean(0)
    half = length // 2
    duration = ends[-1] + (batches - length) * (ends[-1] - ends[half - 1]) / (length - half)

    waits = np.maximum((heard - start - flight)[:, None, None] - own, 0)
    held = np.maximum(ready[:count, None, None] - own, 0)
    kept = np.isfinite(waits).all(2)
    late = np.maximum(heard - np.maximum(sent, start + flight), 0)
    if not batching.retransmit and not classical:  # the receiver gives up one timeout after the qubits came
        kept &= (late <= batching.timeout)[:, None]
    if blueprint.finishes_on_arrival(hop):
        waits, late = np.zeros_like(waits), np.zeros_like(late)
    for times, node in ((held, hop.source), (waits, hop.target)):
        if not classical and (cutoff := blueprint.node_settings(node).cutoff) is not None:
            kept &= times.max(2) <= cutoff
    waits[~kept], late[~kept.any(1)] = 0, 0
    return (
        Timing(float(duration), float(np.mean(over - sent)), waits, held, np.asarray(kept), late)
        if kept.any()
        else None
    )
