"""What the broker's two modes have in common: the joint state of some shots, and the noise that acts on it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
from numpy.random import Generator

from ...core.arrays import Complexes, Integers, Reals
from ...theory.decoherence import Decay
from .errors import malformed
from .tables import Table

__all__ = ["JointState", "Needs", "Noise", "needed_bits"]


Needs = str | tuple[tuple[str, int], ...]
"""What gates depend on in compiled mode: the handle of a measurement that must give 1, or handles with their values."""


def needed_bits(needs: Needs | None) -> tuple[tuple[str, int], ...]:
    return ((needs, 1),) if isinstance(needs, str) else needs or ()


class Noise:
    """A channel, by its Kraus operators."""

    def __init__(self, kraus: Complexes) -> None:
        self.kraus = kraus
        self.qubits = kraus.shape[1].bit_length() - 1
        effects = kraus.conj().transpose(0, 2, 1) @ kraus
        identity = np.eye(kraus.shape[1], dtype=np.complex128)
        if not np.allclose(effects.sum(0), identity, atol=1e-6):
            raise malformed("a channel's Kraus operators do not preserve the trace")
        self.effects = (
            np.array([np.kron(e.real, np.eye(2)) + np.kron(e.imag, [[0, -1], [1, 0]]) for e in effects])
            .reshape(len(kraus), -1)
            .T
        )
        """Each K†K, as a real quadratic form in the real and imaginary parts of the amplitudes."""
        self.mixture: tuple[Reals, Integers] | None = None
        """For a mixture of unitaries, whose chances do not depend on the state: their bounds, and their options."""
        chances = effects[:, 0, 0].real
        if chances.min() > 0 and np.allclose(effects, chances[:, None, None] * identity, rtol=0, atol=1e-14):
            kraus = kraus / np.sqrt(chances)[:, None, None]
            acts = [not np.array_equal(unitary.round(14), identity) for unitary in kraus]
            self.mixture = chances.cumsum()[:-1], np.arange(1, len(kraus) + 1) * acts
        self.transposed: Complexes = np.concatenate([identity[None], kraus.transpose(0, 2, 1)])

    def drawn(self, draws: Reals) -> Integers:
        """Return the option of a mixture that each uniform number picks."""
        assert self.mixture
        bounds, options = self.mixture
        few = len(bounds) < 16  # then a search is several times slower
        places = (draws >= bounds[:, None]).sum(0, np.uint8) if few else bounds.searchsorted(draws, "right")
        chosen: Integers = options.take(places)
        return chosen


class JointState(ABC):
    """The qubits of some shots, whoever holds them. `where` is 1 for the shots that take part; None means all."""

    @abstractmethod
    def layout(self) -> Hashable:
        """Return what must be equal for `concatenate`."""

    @abstractmethod
    def take(self, shots: Integers | slice, count: int) -> Self: ...

    @classmethod
    @abstractmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self: ...

    @abstractmethod
    def allocate(self, qubit: str, rank: int) -> None:
        """Add a qubit in |0⟩. Its rank orders it among the physical qubits that a user names."""

    def pin(self, qubit: str, seat: str) -> None:  # noqa: B027
        """Give a qubit its seat, if there are physical qubits."""

    def advance(self, now: Integers) -> None:  # noqa: B027
        """Note each shot's time for the operations that follow, if they are to be scheduled."""

    @abstractmethod
    def apply(self, table: Table, qubits: Sequence[str], option: Integers | None, bit: Needs | None = None) -> None:
        """Apply each shot's option, counted from 1 (0 is none). With `bit`, only where the measurements agree."""

    @abstractmethod
    def disturb(self, noise: Noise, qubits: Sequence[str], where: Integers | None, random: Generator) -> None: ...

    @abstractmethod
    def wait(self, qubit: str, time: Integers, decay: Decay, random: Generator) -> None: ...

    @abstractmethod
    def measure(self, qubit: str, where: Integers | None, bit: str, random: Generator) -> Integers | None:
        """Return the outcomes if they are known. Without `where`, the qubit is gone afterwards."""

    def misread(
        self, bit: str, seen: Integers | None, chances: tuple[float, float], where: Integers | None, random: Generator
    ) -> Integers | None:
        """Return a measurement's outcomes as they are read. `chances` are those of misreading 0 and 1."""
        assert seen is not None
        wrong = random.random(len(seen)) < np.take(chances, seen)
        return seen ^ (wrong if where is None else wrong * where)

    @abstractmethod
    def reset(self, qubit: str, where: Integers | None, random: Generator) -> None: ...

    @abstractmethod
    def discard(self, qubit: str, random: Generator) -> None: ...
