"""Shots counted by everything that an estimate depends on, so that memory does not grow with their number."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Integers, Mask
from ...protocols.task import Stage
from ...scenarios.blueprint.blueprint import Blueprint

__all__ = ["BLOCKS", "Rows", "Tally"]

BLOCKS = 128  # over which the scatter between batches is taken
_FEWEST = 16  # in one of many stretches


class Rows(NamedTuple):
    """Counts of completed shots."""

    block: Integers
    setting: Integers  # state × bases + basis
    pattern: Integers
    untouched: Integers  # 1 where the twirl was the identity, so the shot shows the raw interconnect
    crossing: Integers  # the bases, outcomes and prepared states of the cuts, where the estimate factorises
    result: Integers
    shots: Integers

    def where(self, mask: NDArray[Any]) -> "Rows":
        return Rows(*(column[mask] for column in self))


def _grouped(columns: Sequence[Integers], shots: Integers | None = None) -> list[Integers]:
    """Return the distinct rows of some columns, and after them the shots in each."""
    lows = [int(column.min()) for column in columns]
    spans = [int(column.max()) - low + 1 for column, low in zip(columns, lows, strict=True)]
    space = float(np.prod(spans, dtype=np.float64))
    if space >= 2**62:
        rows, inverse = np.unique(np.stack(columns, 1), axis=0, return_inverse=True)
        return [*rows.T, np.bincount(inverse, shots).astype(np.int64)]
    keys = np.zeros(len(columns[0]), np.int64)
    for column, low, span in zip(columns, lows, spans, strict=True):
        if span > 1:
            keys *= span
            keys += column - low if low else column
    if space <= 8 * len(keys):
        counts = np.bincount(keys, shots).astype(np.int64)
        keys = counts.nonzero()[0]
        counts = counts[keys]
    else:
        keys, inverse = np.unique(keys, return_inverse=True)
        counts = np.bincount(inverse, shots).astype(np.int64)
    return [*(digit + low for digit, low in zip(np.unravel_index(keys, spans), lows, strict=True)), counts]


class Tally:
    def __init__(self, blueprint: Blueprint) -> None:
        self.stages: list[Stage] = []
        self.block_stage: Integers = np.empty(0, np.int64)
        self.block_end: Integers = np.empty(0, np.int64)
        """The virtual time by which a block's shots were measured."""
        self.classical: set[tuple[int, int]] = set()
        """The stretches and hops in which the nodes used the classical cut."""
        self.mismatched = collections.Counter[str]()
        self.first_mismatch: int | None = None
        self._size = blueprint.batching.size
        self._blocks: Integers = np.empty((0, 4), np.int64)
        self._parts: list[list[Integers]] = []

    def schedule(self, stages: Sequence[Stage]) -> None:
        """Divide each new stage into blocks of consecutive batches."""
        most = max(BLOCKS // sum(stage.purpose == "data" for stage in stages), _FEWEST)
        batches = np.array([-(-stage.shots // self._size) for stage in stages])
        blocks = np.minimum(batches, most)
        firsts = len(self.block_stage) + blocks.cumsum() - blocks
        self._blocks = np.vstack(
            [self._blocks, np.stack([[stage.first for stage in stages], batches, blocks, firsts], 1)]
        )
        self.block_stage = np.append(self.block_stage, np.repeat(len(self.stages) + np.arange(len(stages)), blocks))
        self.block_end = np.append(self.block_end, np.zeros(blocks.sum(), np.int64))
        self.stages += stages

    def planned(self) -> collections.Counter[str]:
        """Return the shots scheduled for each purpose, completed or not."""
        shots = collections.Counter[str]()
        for stage in self.stages:
            shots[stage.purpose] += stage.shots
        return shots

    def add(
        self,
        batches: Integers,
        sizes: Integers,
        stage: Integers,
        finished: Integers,
        keys: Sequence[Integers | Mask],
        lost: Mask,
        mismatched: Mask,
    ) -> None:
        """Count shots by `keys`: the columns of `Rows` between its first and its last."""
        first, count, blocks, first_block = self._blocks[stage].T
        block = first_block + (batches - first) * blocks // count
        np.maximum.at(self.block_end, block, finished)
        if mismatched.any():
            per_batch = np.add.reduceat(mismatched.astype(np.int64), sizes.cumsum() - sizes)
            for number in np.unique(stage):
                self.mismatched[self.stages[number].purpose] += int(per_batch[stage == number].sum())
            began = int(finished[per_batch > 0].min())
            self.first_mismatch = began if self.first_mismatch is None else min(began, self.first_mismatch)
        columns = [block.repeat(sizes), *(key.astype(np.int64, copy=False) for key in keys)]
        if not lost.all():
            self._parts.append(_grouped([column[~lost] for column in columns] if lost.any() else columns))
        if len(self._parts) > 32:
            self.rows()

    def rows(self) -> Rows:
        if len(self._parts) > 1:
            *columns, shots = map(np.concatenate, zip(*self._parts, strict=True))
            self._parts = [_grouped(columns, shots)]
        return Rows(*self._parts[0]) if self._parts else Rows(*[np.empty(0, np.int64)] * len(Rows._fields))
