"""What waiting in a memory does to a qubit."""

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
        """T1 is endless if it is not given, and T2 is then all that T1 allows."""
        t1 = math.inf if t1 is None else t1
        return cls(t1, 2 * t1 if t2 is None else t2)

    @property
    def perfect(self) -> bool:
        return self.t2 == math.inf

    def transfer_matrix(self, waits: ArrayLike) -> Reals:
        """Return the Pauli transfer matrix of each wait: X and Y fade with T2, and Z relaxes to |0⟩ with T1."""
        times = np.asarray(waits, np.float64)
        matrix = np.zeros((*times.shape, 4, 4))
        matrix[..., 0, 0] = 1
        matrix[..., 1, 1] = matrix[..., 2, 2] = np.exp(-times / self.t2)
        matrix[..., 3, 3] = np.exp(-times / self.t1)
        matrix[..., 3, 0] = 1 - matrix[..., 3, 3]
        return matrix

    def kept(self, waits: ArrayLike) -> Reals:
        """Return the share of a twirled qubit's Bloch vector that outlasts each wait."""
        times = np.asarray(waits, np.float64)
        kept: Reals = (2 * np.exp(-times / self.t2) + np.exp(-times / self.t1)) / 3
        return kept

    def fidelity(self, waits: ArrayLike) -> Reals:
        """Return the entanglement fidelity of each wait."""
        return (1 + 3 * self.kept(waits)) / 4
