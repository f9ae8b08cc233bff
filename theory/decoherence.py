"""T1 and T2 decoherence of a qubit that is idle in a memory."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Reals

__all__ = ["Decay"]


class Decay(NamedTuple):
    """A memory's T1 and T2, in picoseconds."""

    t1: float = math.inf
    t2: float = math.inf

    @classmethod
    def of(cls, t1: float | None, t2: float | None) -> Self:
        """Build from optional times: T1 defaults to infinity, and T2 to its upper limit 2·T1."""
        t1 = math.inf if t1 is None else t1
        return cls(t1, 2 * t1 if t2 is None else t2)

    @property
    def perfect(self) -> bool:
        """Whether the memory does not decohere at all."""
        return self.t2 == math.inf

    def transfer_matrix(self, waits: ArrayLike) -> Reals:
        """Return the Pauli transfer matrix of each idle time (in picoseconds), of shape (..., 4, 4).

        X and Y decay with T2, and Z relaxes to |0⟩ with T1.
        """
        times = np.asarray(waits, np.float64)
        matrix = np.zeros((*times.shape, 4, 4))
        matrix[..., 0, 0] = 1
        matrix[..., 1, 1] = matrix[..., 2, 2] = np.exp(-times / self.t2)
        matrix[..., 3, 3] = np.exp(-times / self.t1)
        matrix[..., 3, 0] = 1 - matrix[..., 3, 3]
        return matrix

    def kept(self, waits: ArrayLike) -> Reals:
        """Return the factor by which a twirled qubit's Bloch vector shrinks in each idle time (in picoseconds)."""
        times = np.asarray(waits, np.float64)
        kept: Reals = (2 * np.exp(-times / self.t2) + np.exp(-times / self.t1)) / 3
        return kept

    def fidelity(self, waits: ArrayLike) -> Reals:
        """Return the entanglement fidelity of each idle time (in picoseconds)."""
        return (1 + 3 * self.kept(waits)) / 4
