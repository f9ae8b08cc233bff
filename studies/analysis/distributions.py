"""Which bit strings of a distribution are estimated, and how they are written."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Integers
from .shot_counts import Rows

__all__ = ["Distribution"]


class Distribution(NamedTuple):
    key: str  # in a summary
    bits: Sequence[int | None]  # the place of each, the lowest first; None stands for 0

    @property
    def places(self) -> list[int]:
        """An outcome has a bit for each of these."""
        return sorted({place for place in self.bits if place is not None})

    def read(self, rows: Rows) -> Integers:
        """Return each row's outcome."""
        return sum((rows.parity([place]) << n for n, place in enumerate(self.places)), np.zeros_like(rows.shots))

    def listed(self, rows: Rows) -> Integers:
        """Return every outcome; or if they are too many, those that were seen most often."""
        if len(self.places) <= limits.PROBABILITY_QUBITS:
            return np.arange(2 ** len(self.places))
        seen, which = np.unique(self.read(rows), return_inverse=True)
        often = np.argsort(-np.bincount(which, rows.shots), kind="stable")
        return np.sort(seen[often[: limits.LISTED_OUTCOMES]])

    def spelled(self, outcome: int) -> str:
        value = {place: outcome >> number & 1 for number, place in enumerate(self.places)}
        return "".join("0" if place is None else str(value[place]) for place in reversed(self.bits))
