"""How two nodes come to use the same variant: by a message, or from randomness that they share."""

import functools
import itertools
from typing import Literal, NamedTuple

from ..core.arrays import Integers
from ..core.randomness import counter_draws
from ..theory.decompositions.sampling import Choice, Sampler
from .interface.batches import Batch, Batches
from .interface.node import Node

__all__ = ["Coordination", "SlotClock", "VariantSource"]

Coordination = Literal["message", "shared-counter", "shared-stream", "shared-clock"]

_STREAMS_PER_HOP = 4
_BLOCK = 4096  # small batches are sampled this many shots at a time
_SMALL_BATCH = _BLOCK // 16
_LOOK_BACK = _BLOCK // 4  # a block begins this early, for batches that come out of order


class _Drawn(NamedTuple):
    """A block of variants that was sampled ahead of need."""

    sampler: Sampler
    first: int  # the position of the first variant
    variants: Integers


class SlotClock:
    """A node's clock cut into slots one period long, and set by a peer's clock if asked."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._correction = 0
        self._used: int | None = None

    def slot(self, ago: int = 0) -> int:
        """Return the number of the slot that the clock was in `ago` picoseconds ago."""
        return (self._node.clock() + self._correction - ago) // self._node.batching.period

    def until_middle(self) -> int:
        """Return the time until the middle of the next slot that has not been used."""
        period = self._node.batching.period
        now = self._node.clock() + self._correction
        slot = -((period // 2 - now) // period)
        self._used = slot if self._used is None else max(slot, self._used + 1)
        return self._used * period + period // 2 - now

    async def synchronise(self, batches: Batches, peer: str) -> None:
        """Take the peer's time as read halfway through a round trip. Unequal delays leave half their difference."""
        answer = (await batches.ask(peer, "time")).fields
        self._correction = answer["clock"] - (answer["asked"] + self._node.clock()) // 2


class VariantSource:
    """One end's source of variants for a hop.

    Each batch takes one block of random numbers; the modes differ in which.
    """

    def __init__(self, node: Node, hop: int, mode: Coordination, clock: SlotClock) -> None:
        self.shared = mode != "message"
        self._mode = mode
        self._clock = clock
        self._size = node.batching.size
        self._stream = hop * _STREAMS_PER_HOP
        self._handled = itertools.count()
        self._sampled: dict[int, _Drawn] = {}
        private_key = int(node.random.integers(2**63))
        self._draws = node.shared_random if self.shared else functools.partial(counter_draws, private_key)

    def slot(self, ago: int = 0) -> int:
        """For `shared-clock`, return the slot of a batch that began `ago` picoseconds ago. Otherwise return 0."""
        return self._clock.slot(ago) if self._mode == "shared-clock" else 0

    def choose(self, batch: Batch, sampler: Sampler, groups: int, slot: int) -> list[Choice]:
        """Return the choice of each group of qubits. With `shared-stream`, each call advances the stream by a batch."""
        block = {"shared-stream": next(self._handled), "shared-clock": slot}.get(self._mode)

        def variants(number: int, count: int) -> list[Integers]:
            start = (number if block is None else block) * self._size
            return [self._variants(sampler, group, start, count) for group in range(groups)]

        return [sampler.choice(of_group) for of_group in batch.per_shot(variants)]

    def _variants(self, sampler: Sampler, group: int, start: int, count: int) -> Integers:
        drawn = self._sampled.get(group)
        if drawn is None or drawn.sampler is not sampler or not 0 <= start - drawn.first <= len(drawn.variants) - count:
            first = start
            length = count
            if count <= _SMALL_BATCH:
                first = start - _LOOK_BACK
                length = _BLOCK
            variants = sampler.sample(self._draws(first, length, self._stream + group))
            drawn = self._sampled[group] = _Drawn(sampler, first, variants)
        return drawn.variants[start - drawn.first :][:count]
