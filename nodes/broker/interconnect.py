"""What an interconnect does to the qubits that use it: makes pairs, takes time, and adds noise."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.random import Generator

from ...core.arrays import Integers, Reals
from ...core.gates import Gate
from ...proto import broker_pb2
from .errors import impossible, malformed
from .joint_state import JointState, Noise
from .tables import Table

__all__ = ["Interconnect", "Source"]

_SWAP = (Gate("cx", (0, 1)), Gate("cx", (1, 0)), Gate("cx", (0, 1)), Gate("barrier", (0, 1)))


def _noises(channels: Iterable[broker_pb2.Channel]) -> list[Noise]:
    noises = []
    for channel in channels:
        if not 1 <= channel.qubits <= 4 or not channel.kraus or len(channel.kraus) % (2 * 4**channel.qubits):
            raise malformed("a channel's Kraus operators do not fit its qubits")
        size = 2**channel.qubits
        noises.append(Noise(np.array(channel.kraus).view(np.complex128).reshape(-1, size, size)))
    return noises


class Source:
    """What the two directions between two nodes share."""

    def __init__(self, modes: int) -> None:
        self.pairs = 0
        self.busy = 0.0
        """The qubits that have crossed, and the picoseconds of all attempts."""
        self._modes = modes
        self._free: list[int] = []  # a heap: when each mode that has been used has made its last pair

    def serve(self, now: int, lengths: Iterable[int]) -> list[int]:
        """Give each pair in turn to the mode that is free first, and return when they are made."""
        free = self._free
        made = []
        for length in lengths:
            if len(free) < self._modes and (not free or free[0] > now):
                heapq.heappush(free, end := now + length)
            else:
                heapq.heapreplace(free, end := max(free[0], now) + length)
            made.append(end)
        return made


class Interconnect:
    def __init__(self, spec: broker_pb2.Interconnect, source: Source, coherent_error: float) -> None:
        self.source = source
        self.flight = spec.flight
        self.generation = spec.generation if spec.HasField("generation") else None
        self._noise = _noises(spec.noise)
        self._drift = spec.drift if spec.HasField("drift") else None
        self._drifted = _noises(spec.drift.noise)
        self._weights = np.array([component.weight for component in spec.resource])
        pairs = [(Gate("prepare", (0, 1), tuple(component.amplitudes)),) for component in spec.resource]
        bell = (Gate("h", (0,)), Gate("cx", (0, 1)), Gate("barrier", (0, 1)))
        self._pair = Table(pairs or [bell], coherent_error)
        # Without the coherent error, which would add up over many SWAPs and make F swing.
        self._swaps = Table([_SWAP * spec.swaps]) if spec.swaps else None

    def emission(self, now: Integers, sizes: Sequence[int], pairs: int, random: Generator) -> list[Integers]:
        """Return, for each of a shot's pairs, when it is made. `sizes` are those of the batches."""
        self.source.pairs += pairs * len(now)
        if self.generation is None:
            return [now] * pairs
        attempts = random.geometric(self.generation.success, (pairs, len(now)))
        if float(attempts.sum() if self.generation.modes else attempts.max()) * self.generation.attempt > 2**61:
            raise impossible("a pair would take over 26 days to make")
        lengths = attempts * self.generation.attempt
        self.source.busy += float(lengths.sum(dtype=np.float64))
        if not self.generation.modes:
            return list(now + lengths)
        made = np.empty_like(lengths)
        for start, stop in itertools.pairwise(itertools.accumulate(sizes, initial=0)):
            in_turn = self.source.serve(int(now[start]), lengths[:, start:stop].ravel().tolist())
            made[:, start:stop] = random.permutation(in_turn).reshape(pairs, -1)  # no shot is always served first
        return list(made)

    def make_pair(
        self,
        apply: Callable[[Table, Sequence[str], Integers | None], None],
        pair: Sequence[str],
        where: Integers | None,
        shots: int,
        random: Generator,
    ) -> None:
        option = where
        if len(self._weights) > 1:
            option = 1 + random.choice(len(self._weights), shots, p=self._weights / self._weights.sum())
            option = option if where is None else option * where
        apply(self._pair, pair, option)
        if self._swaps:
            apply(self._swaps, pair, where)

    def drifted(self, now: Integers) -> Reals | None:
        """Return the chance that a qubit meets the noise that this drifts to."""
        if not self._drift:
            return None
        phase = now / self._drift.over
        return (1 - np.cos(np.pi * phase)) / 2 if self._drift.periodic else np.minimum(phase, 1)

    def carry(
        self, joint: JointState, qubits: Sequence[str], where: Integers | None, now: Integers, random: Generator
    ) -> None:
        """Apply the noise of the moment to travelling qubits."""
        shares = [(self._noise, where)]
        if (weight := self.drifted(now)) is not None:
            drifted = (random.random(len(now)) < weight).astype(np.int64)
            taking_part = 1 if where is None else where
            shares = [(self._noise, (1 - drifted) * taking_part), (self._drifted, drifted * taking_part)]
        for noises, mask in shares:
            for noise in noises:
                if noise.qubits not in (1, len(qubits)):
                    raise impossible(
                        f"the interconnect's noise acts on {noise.qubits} qubits, and {len(qubits)} travel"
                    )
                for targets in [qubits] if noise.qubits > 1 else [(qubit,) for qubit in qubits]:
                    joint.disturb(noise, targets, mask, random)
