"""Which bit strings of a distribution are estimated, and how they are written."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Integers
from .shot_counts import Rows

__all__ = ["Distribution"]


class Distribution(NamedTuple):
    """A distribution over bit strings that a scenario asks for, and where a shot's result holds its bits."""

    key: str  # in a summary
    bits: Sequence[int | None]  # the place of each, the lowest first; None stands for 0

    @property
    def places(self) -> list[int]:
        """The distinct places in a shot's result that are read. An outcome has one bit for each."""
        return sorted({place for place in self.bits if place is not None})

    def read(self, rows: Rows) -> Integers:
        """Return each row's outcome."""
        return sum((rows.parity([place]) << n for n, place in enumerate(self.places)), np.zeros_like(rows.shots))

    def listed(self, rows: Rows) -> Integers:
        """Return every outcome; or if they are too many, those that were seen most often."""
        if len(self.places) <= limits.PROBABILITY_QUBITS:
            return np.arange(2 ** len(self.places))
        seen, which = np.unique(self.read(rows), return_inverse=True)
        by_frequency = np.argsort(-np.bincount(which, rows.shots), kind="stable")
        return np.sort(seen[by_frequency[: limits.LISTED_OUTCOMES]])

    def spelled(self, outcome: int) -> str:
        """Return an outcome as a bit string, with the lowest bit on the right as in Qiskit."""
        value = {place: outcome >> number & 1 for number, place in enumerate(self.places)}
        return "".join("0" if place is None else str(value[place]) for place in reversed(self.bits))
