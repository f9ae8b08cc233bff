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

_MAX_CHANNEL_QUBITS = 4
_MAX_GENERATION_TIME = 2**61  # picoseconds: about 26 days, and well within an int64
_SWAP = (Gate("cx", (0, 1)), Gate("cx", (1, 0)), Gate("cx", (0, 1)), Gate("barrier", (0, 1)))


def _noises(channels: Iterable[broker_pb2.Channel]) -> list[Noise]:
    noises = []
    for channel in channels:
        if (
            not 1 <= channel.qubits <= _MAX_CHANNEL_QUBITS
            or not channel.kraus
            or len(channel.kraus) % (2 * 4**channel.qubits)
        ):
            raise malformed("a channel's Kraus operators do not fit its qubits")
        size = 2**channel.qubits
        noises.append(Noise(np.array(channel.kraus).view(np.complex128).reshape(-1, size, size)))
    return noises


class Source:
    """The pair source that both directions between two nodes share. It works on `modes` pairs at a time."""

    def __init__(self, modes: int) -> None:
        self.pairs = 0
        """The number of pairs made and qubits transmitted."""
        self.busy = 0.0
        """The picoseconds of all generation attempts."""
        self._modes = modes
        self._free: list[int] = []  # a heap: when each mode that has been used has made its last pair

    def serve(self, now: int, durations: Iterable[int]) -> list[int]:
        """Give each pair in turn to the mode that is free first, and return when each is made, in picoseconds."""
        free = self._free
        made = []
        for duration in durations:
            if len(free) < self._modes and (not free or free[0] > now):
                end = now + duration
                heapq.heappush(free, end)
            else:
                end = max(free[0], now) + duration
                heapq.heapreplace(free, end)
            made.append(end)
        return made


class Interconnect:
    """One direction of a quantum link: its flight time (picoseconds), resource state and noise."""

    def __init__(self, spec: broker_pb2.Interconnect, source: Source, coherent_error: float) -> None:
        self.source = source
        self.flight = spec.flight
        self.generation = spec.generation if spec.HasField("generation") else None
        self._noise = _noises(spec.noise)
        self._drift = spec.drift if spec.HasField("drift") else None
        self._drifted_noise = _noises(spec.drift.noise)
        self._weights = np.array([component.weight for component in spec.resource])
        pairs = [(Gate("prepare", (0, 1), tuple(component.amplitudes)),) for component in spec.resource]
        bell = (Gate("h", (0,)), Gate("cx", (0, 1)), Gate("barrier", (0, 1)))
        self._pair = Table(pairs or [bell], coherent_error)
        # Without the coherent error, which would add up over many SWAPs and make F swing.
        self._swaps = Table([_SWAP * spec.swaps]) if spec.swaps else None

    def emission(self, now: Integers, sizes: Sequence[int], pairs: int, random: Generator) -> list[Integers]:
        """Return, for each of a shot's pairs, its emission time by shot. `sizes` has the shots of each batch."""
        self.source.pairs += pairs * len(now)
        if self.generation is None:
            return [now] * pairs
        attempts = random.geometric(self.generation.success, (pairs, len(now)))
        most_attempts = attempts.sum() if self.generation.modes else attempts.max()
        if float(most_attempts) * self.generation.attempt > _MAX_GENERATION_TIME:
            raise impossible("a pair would take over 26 days to make")
        durations = attempts * self.generation.attempt
        self.source.busy += float(durations.sum(dtype=np.float64))
        if not self.generation.modes:
            return list(now + durations)
        made = np.empty_like(durations)
        for start, stop in itertools.pairwise(itertools.accumulate(sizes, initial=0)):
            finish_times = self.source.serve(int(now[start]), durations[:, start:stop].ravel().tolist())
            made[:, start:stop] = random.permutation(finish_times).reshape(pairs, -1)  # no shot is always served first
        return list(made)

    def make_pair(
        self,
        apply: Callable[[Table, Sequence[str], Integers | None], None],
        pair: Sequence[str],
        where: Integers | None,
        shots: int,
        random: Generator,
    ) -> None:
        """Prepare the resource state on two new qubits; of a mixture, each shot draws one component."""
        option = where
        if len(self._weights) > 1:
            option = 1 + random.choice(len(self._weights), shots, p=self._weights / self._weights.sum())
            option = option if where is None else option * where
        apply(self._pair, pair, option)
        if self._swaps:
            apply(self._swaps, pair, where)

    def drifted(self, now: Integers) -> Reals | None:
        """Return by shot the probability of the drifted noise instead of the initial one, or None without drift."""
        if not self._drift:
            return None
        phase = now / self._drift.over
        return (1 - np.cos(np.pi * phase)) / 2 if self._drift.periodic else np.minimum(phase, 1)

    def carry(
        self, joint: JointState, qubits: Sequence[str], where: Integers | None, now: Integers, random: Generator
    ) -> None:
        """Apply the noise of the moment to travelling qubits."""
        shares = [(self._noise, where)]
        if (probability := self.drifted(now)) is not None:
            drifted = (random.random(len(now)) < probability).astype(np.int64)
            taking_part = 1 if where is None else where
            shares = [(self._noise, (1 - drifted) * taking_part), (self._drifted_noise, drifted * taking_part)]
        for noises, mask in shares:
            for noise in noises:
                if noise.qubits not in (1, len(qubits)):
                    raise impossible(
                        f"the interconnect's noise acts on {noise.qubits} qubits, and {len(qubits)} travel"
                    )
                for targets in [qubits] if noise.qubits > 1 else [(qubit,) for qubit in qubits]:
                    joint.apply_noise(noise, targets, mask, random)
