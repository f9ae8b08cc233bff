"""The shots whose waits the broker writes down, so that its logbook stays small however long a run is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Integers

__all__ = ["LogSample"]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class LogSample(NamedTuple):
    """The first `shots` of each of the first `batches`. Whenever a run doubles, half as many batches are taken."""

    shots: int
    batches: int

    def stands_for(self, batches: ArrayLike) -> Integers:
        """Return how many batches each of these stands for: 0 if it is no witness."""
        numbers = np.asarray(batches, np.uint64)
        _, halvings = np.frexp((numbers // np.uint64(self.batches)).astype(np.float64))
        stride = 1 << np.minimum(halvings, 31).astype(np.int64)
        scrambled = ((numbers * _GOLDEN) >> np.uint64(32)).astype(
            np.int64
        )  # so that no period of the link beats with it
        return np.where(scrambled * stride < 2**32, stride, 0)
