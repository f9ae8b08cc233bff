"""Chooses the shots whose idle periods the broker logs, so that the log stays small however long a run is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Integers

__all__ = ["LogSample"]

_GOLDEN_RATIO_64 = np.uint64(0x9E3779B97F4A7C15)


class LogSample(NamedTuple):
    """The logged shots: the first `shots` of each logged batch.

    The first `batches` batches are all logged. After that, the logged fraction halves whenever the run doubles.
    """

    shots: int
    batches: int

    def stands_for(self, batches: ArrayLike) -> Integers:
        """Return how many batches each of these batch numbers represents in the log: 0 if it is not logged."""
        numbers = np.asarray(batches, np.uint64)
        _, halvings = np.frexp((numbers // np.uint64(self.batches)).astype(np.float64))
        stride = 1 << np.minimum(halvings, 31).astype(np.int64)
        # Hashed, so that the sample cannot alias with a periodic disturbance of the link.
        scrambled = ((numbers * _GOLDEN_RATIO_64) >> np.uint64(32)).astype(np.int64)
        return np.where(scrambled * stride < 2**32, stride, 0)
