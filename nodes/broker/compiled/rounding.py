"""Groups the many lengths of a wait under jitter into a few, so that few circuits are needed."""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Integers

__all__ = ["Rounding", "round_waits"]


class Rounding(NamedTuple):
    """The most that any shot's wait was changed: in picoseconds, and in the share exp(−t/T2) that it keeps."""

    time: int = 0
    coherence: float = 0.0


def round_waits(waits: Integers, t2: float, levels: int) -> tuple[Integers, Rounding]:
    """Return waits of at most `levels` lengths.

    The groups are equally wide in exp(−t/T2), and each keeps its mean of that. So no shot's coherence changes by more
    than 1/levels of the whole range, and the average over the shots does not change at all.
    """
    if t2 == np.inf:  # the length has no effect
        return np.full(len(waits), round(float(waits.mean()))), Rounding()
    lengths, inverse, counts = np.unique(waits, return_inverse=True, return_counts=True)
    if len(lengths) <= levels:
        return waits, Rounding()
    kept = np.exp(-(lengths - lengths[0]) / t2)
    group = np.minimum((levels * (1 - kept) / max(1 - kept[-1], 1e-300)).astype(np.int64), levels - 1)
    means = (np.bincount(group, kept * counts) / np.maximum(np.bincount(group, counts), 1))[group]
    rounded = np.minimum(lengths[0] - t2 * np.log(np.maximum(means, 1e-300)), lengths[-1]).round().astype(np.int64)
    change = float(np.abs(means - kept).max() * np.exp(-lengths[0] / t2))
    return rounded[inverse], Rounding(int(np.abs(rounded - lengths).max()), change)
