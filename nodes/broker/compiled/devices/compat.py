"""The conventions by which shots become a device's circuits. A resumed run keeps the convention that it began with.

Earlier releases gave each wait a step of its own, and rounded waits by the device's T1 and T2 of the day. Their jobs
are recognised only by making the same circuits, and their calibrations hold only for such circuits.
"""

import contextlib
import functools
import hashlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .....core.arrays import Integers
from .....core.randomness import derive_seed
from .....theory.decoherence import Decay
from ..rounding import Rounder, Rounding, at_random, round_waits
from .device import memory_of

__all__ = ["Convention", "current", "earlier"]


class Convention(NamedTuple):
    """The arguments of `group_shots` that decide which circuits are made."""

    round: Rounder
    layered: bool  # whether qubits that idle together share one wait
    portable: bool  # whether gate angles are the same on every processor


def current(memory: Decay, levels: int, seed: int) -> Convention:
    """Return the convention of new runs. Equal waits are rounded equally, so that their qubits stay in one layer."""

    def rounded(waits: Integers, _: Decay) -> tuple[Integers, Rounding]:
        random = np.random.default_rng(derive_seed(seed, "rounding", hashlib.sha256(waits.tobytes()).hexdigest()))
        return round_waits(waits, memory, levels, random)

    return Convention(rounded, layered=True, portable=True)


def _to_means(t2: float, levels: int, waits: Integers, _: Decay) -> tuple[Integers, Rounding]:
    """Round as the first release did: into bins equally wide in exp(−t/T2), each to its mean of that."""
    if t2 == np.inf:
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


def _memories(backend: Any, jobs: Iterable[str]) -> Iterator[Decay]:
    """Yield the device's median T1 and T2 when each job was created, and then today's."""
    for job in jobs:
        with contextlib.suppress(Exception):  # if none fits, nothing is submitted
            yield memory_of(backend.target_history(backend.service.job(job).creation_date))
    yield memory_of(backend.target)


def earlier(backend: Any, jobs: Iterable[str], levels: int, seed: int) -> list[Convention]:
    """Return the conventions of earlier releases under which these jobs may have been made."""
    return [
        Convention(rounder, layered=False, portable=portable)
        for portable in (False, True)  # as this processor finds the angles, or as most others do
        for memory in dict.fromkeys(_memories(backend, jobs))
        for rounder in (at_random(levels, seed, memory), functools.partial(_to_means, memory.t2, levels))
    ]
