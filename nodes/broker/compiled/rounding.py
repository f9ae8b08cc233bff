"""Groups the many lengths of a wait under jitter into a few, so that few circuits are needed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....core.arrays import Integers
from ....core.randomness import derive_seed
from ....theory.decoherence import Decay

__all__ = ["Rounder", "Rounding", "at_random", "round_waits"]


class Rounding(NamedTuple):
    """The most that any shot's wait was changed: in picoseconds, and in the coherence that it keeps."""

    time: int = 0
    coherence: float = 0.0


Rounder = Callable[[Integers, Decay], tuple[Integers, Rounding]]


def at_random(levels: int, seed: int, memory: Decay | None = None) -> Rounder:
    """Return a rounder that calls `round_waits` with the decay of `memory`, or else with the qubit's own."""
    random = np.random.default_rng(derive_seed(seed, "rounding"))
    return lambda waits, decay: round_waits(waits, memory or decay, levels, random)


def round_waits(waits: Integers, decay: Decay, levels: int, random: Generator) -> tuple[Integers, Rounding]:
    """Return waits of at most `levels` lengths, which lie evenly in the coherence that a twirled qubit keeps.

    Each shot goes to the length above or below its own at random, so that its coherence is right on average. So is
    that of any batch, and of whichever shots are kept in the end.
    """
    if decay.perfect:  # the length has no effect
        return np.full(len(waits), round(float(waits.mean()))), Rounding()
    lengths = np.unique(waits)
    levels = max(levels, 2)  # one length cannot keep each shot's mean
    if len(lengths) <= levels:
        return waits, Rounding()
    lost = 1 - decay.kept(lengths)
    chosen = lengths[np.unique(lost.searchsorted(np.linspace(lost[0], lost[-1], levels)))]
    position = np.interp(1 - decay.kept(waits), 1 - decay.kept(chosen), np.arange(len(chosen)))
    rounded = chosen[(position + random.random(len(waits))).astype(np.int64).clip(max=len(chosen) - 1)]
    change = np.abs(decay.kept(rounded) - decay.kept(waits)).max()
    return rounded, Rounding(int(np.abs(rounded - waits).max()), float(change))
