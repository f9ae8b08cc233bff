"""Predicts how long batches take and how long their qubits wait, from the link's own random model."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...core.units import SECOND
from ...protocols.task import Hop
from ...scenarios.blueprint.blueprint import Blueprint
from ...sim.carrier import Link

__all__ = ["Timing", "predict_timing"]

_BATCHES = 4000
_ATTEMPTS = 2000
_ACK_BYTES = 10


class Timing(NamedTuple):
    """A sample of batches on one hop, in picoseconds."""

    ends: Reals  # by when the first n + 1 batches are over
    waits: Reals  # of the receiver's qubits
    held: Reals  # of the sender's halves
    completed: float  # the share of shots
    round_trip: float

    def duration(self, batches: int) -> float:
        if batches <= len(self.ends):
            return float(self.ends[batches - 1]) if batches else 0.0
        half = len(self.ends) // 2
        return float(
            self.ends[-1] + (batches - len(self.ends)) * (self.ends[-1] - self.ends[half - 1]) / (len(self.ends) - half)
        )


def predict_timing(blueprint: Blueprint, hop: Hop, classical: bool = False, onward: float = 0) -> Timing | None:
    """Return None if the link delivers nothing. `onward` is the time that later hops add to each round trip."""
    batching, spec = blueprint.batching, blueprint.interconnect(hop.source, hop.target)
    ends = (hop.source, hop.target), (hop.target, hop.source)
    specs = [blueprint.link(*pair) for pair in ends]
    forth, back = (
        Link(s.model_copy(update={"bandwidth": None}), 0, *pair) for s, pair in zip(specs, ends, strict=True)
    )
    sizes = blueprint.message_bytes(hop, batching.size), _ACK_BYTES
    sending, acking = (size * 8 * SECOND / (s.bandwidth or math.inf) for size, s in zip(sizes, specs, strict=True))
    random, made, flight = (
        np.random.default_rng(0),
        None if classical else spec.generation,
        0 if classical else spec.delay,
    )
    own, last = np.zeros(_BATCHES), np.zeros(_BATCHES)
    if made:  # a shot's own pair, and the last of the batch's others
        rate = -math.log1p(-min(made.chance, 1 - 1e-16))
        others = max(batching.size * hop.qubits - 1, 1e-9)
        own += random.geometric(made.chance, _BATCHES) * float(made.attempt)
        last = np.maximum(own, np.ceil(-np.log1p(-(random.random(_BATCHES) ** (1 / others))) / rate) * made.attempt)
    herald = made.herald_delay if made else 0
    teleported = hop.kind == "teleport" and not classical
    slots, start, free = [0.0] * min(batching.window, _BATCHES), -math.inf, 0.0
    over, waits, trips = [], [], []
    for number in range(_BATCHES):
        start = max(start + batching.period, heapq.heappop(slots))
        sent = start + (last[number] + flight + herald if teleported else 0)
        free = max(free, sent) + sending
        arrival = done = math.inf
        for attempt in range(_ATTEMPTS if batching.retransmit else 1):
            if sent + attempt * batching.timeout >= done:
                break
            leaves = free if not attempt else sent + attempt * batching.timeout + sending
            for time in forth.carry(int(leaves), 0)[1][:1]:
                arrival = min(arrival, time)
                done = min([done, *back.carry(int(max(time, start + flight) + onward + acking), 0)[1]])
        if not batching.retransmit:
            done = min(done, sent + batching.timeout)
        elif done == math.inf:
            return None
        heapq.heappush(slots, done)
        over.append(done)
        trips.append(done - sent)
        waits.append(max(arrival - start - own[number] - flight, 0))
    heard, held = np.array(waits), (last - own + flight + herald) * teleported
    arrived = np.isfinite(heard)
    shared = blueprint.scenario.protocol.coordination != "message" or hop.method == "raw"
    if hop.kind == "direct" and shared and blueprint.workload.punctual:
        heard = np.where(arrived, 0, heard)
    sender, receiver = map(blueprint.node_settings, ends[0])
    kept = arrived.copy()
    for times, cutoff in ((held, sender.cutoff), (heard, receiver.cutoff)):
        kept &= classical or cutoff is None or times <= cutoff
    if not kept.any():
        return None
    return Timing(
        np.maximum.accumulate(np.array(over, np.float64)),
        heard[kept],
        held[kept],
        float(kept.mean()),
        float(np.mean(trips)),
    )
