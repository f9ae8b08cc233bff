"""What the nodes agree on before a run: the hops between them, and which batches serve which purpose."""

import bisect
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import Integers
from ..theory.decompositions.terms import Method

__all__ = ["Hop", "Schedule", "Settings", "Stage"]


class Hop(NamedTuple):
    """Qubits that go from one node to another together, with one message per batch."""

    number: int
    source: str
    target: str
    qubits: int
    groups: int  # of equal width, each with a decomposition of its own: 1 for joint, `qubits` for parallel
    kind: Literal["direct", "teleport", "none"]
    method: Method
    calibrated_by: int  # the first hop over the same channel
    fidelity: float | None  # of one group, if it is taken as known
    flight: int
    latency: int

    @property
    def width(self) -> int:
        return self.qubits // self.groups


class Stage(NamedTuple):
    """Consecutive batches with one purpose. A stretch is a stage of data and the calibrations that weight it."""

    purpose: Literal["tuning", "calibration", "data"]
    stretch: int
    hop: int | None  # what is tuned or calibrated
    first: int  # batch number
    shots: int
    offset: int  # data: the data shots before it. tuning: the probe's number


class Schedule:
    """The stages of a run, in order."""

    def __init__(self, stages: Iterable[Stage], batch_size: int) -> None:
        self.stages = list(stages)
        self.batch_size = batch_size
        self._firsts = [stage.first for stage in self.stages]

    def stage(self, batch: int) -> Stage:
        return self.stages[bisect.bisect_right(self._firsts, batch) - 1]

    def position(self, stage: Stage, batch: int) -> int:
        """Return the number of a data batch's first shot."""
        return stage.offset + (batch - stage.first) * self.batch_size


class Settings:
    """Which state each data shot carries, and in which basis it is measured.

    Settings take turns shot by shot, so whatever happens to a batch happens to all of them alike.
    """

    def __init__(self, states: int, cycle: Sequence[int]) -> None:
        self._period = states * len(cycle)
        self._states = np.tile(np.arange(states), len(cycle))
        self._bases = np.repeat(np.array(cycle, np.int64), states)

    def of(self, start: int, count: int) -> tuple[Integers, Integers]:
        """Return the state and the basis of `count` shots from shot number `start`."""
        start %= self._period
        if start + count > len(self._states):
            length = self._period + count
            self._states = np.resize(self._states[: self._period], length)
            self._bases = np.resize(self._bases[: self._period], length)
        return self._states[start : start + count], self._bases[start : start + count]

    def at(self, shots: Integers) -> tuple[Integers, Integers]:
        """Return the state and the basis of each of these shots."""
        places = shots - shots // self._period * self._period
        return self._states.take(places), self._bases.take(places)
