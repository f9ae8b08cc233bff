"""Shots counted by everything that an estimate depends on, so that memory does not grow with their number."""

import collections
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import WORD, Integers, Mask
from ...protocols.task import Stage
from ...scenarios.experiment.experiment import Experiment
from .join import Joined
from .readout_errors import ReadoutErrors

__all__ = ["BLOCKS", "FEW_BLOCKS", "MANY_BLOCKS", "Rows", "ShotCounts"]

BLOCKS = 128  # of consecutive batches, over which the between-batch variance is measured
FEW_BLOCKS = 10  # fewer cannot measure that variance
MANY_BLOCKS = 40  # fewer measure it less well than the logged waits predict it
_MIN_BLOCKS_PER_STAGE = 16
_SINGLE_COLUMNS = 4  # those of `Rows` before `words`
_MAX_UNMERGED_CHUNKS = 32
_MAX_PACKED_KEYS = 2**62  # distinct rows that can be packed into one integer
_DENSE_KEYS_PER_ROW = 8  # up to this, counting in a dense array is faster than sorting


class Rows(NamedTuple):
    """Counts of completed shots."""

    block: Integers
    setting: Integers  # state × bases + basis
    untouched: Integers  # 1 where the twirl was the identity, so the shot shows the raw interconnect
    crossing: Integers  # the bases, outcomes and prepared states of the cuts, where the estimate factorises
    words: Integers  # by row and word: the result's places, and after them a sign for each hop
    parts: Integers  # by row and decomposition, then the idle periods, then the corrected measurements
    levels: Integers  # by row and hop or idle period: the level of the wait, where shots are weighted by that
    shots: Integers

    @property
    def result(self) -> Integers:
        """The first word, which is all of a transfer's or a calibration's."""
        return self.words[:, 0]

    def parity(self, places: Iterable[int]) -> Integers:
        """Return each row's parity, 0 or 1, of the result's bits at these places."""
        masks = collections.Counter[int]()
        for place in places:
            masks[place // WORD] ^= 1 << place % WORD
        ones = sum((np.bitwise_count(self.words[:, word] & mask) for word, mask in masks.items()), np.uint8(0))
        return (ones & 1) + np.zeros_like(self.shots)

    def where(self, mask: NDArray[Any]) -> "Rows":
        return Rows(*(column[mask] for column in self))

    def without_outcomes(self) -> "Rows":
        """Return one row, whose result means nothing, for all that differ only in what was measured."""
        keys = np.column_stack([self.block, self.setting, self.parts, self.levels])
        _, example, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self.where(example)._replace(shots=np.bincount(number, self.shots).astype(np.int64))


def _grouped(columns: Sequence[Integers], shots: Integers | None = None) -> list[Integers]:
    """Return the distinct rows of some columns, and after them the shots in each. A column may be one number."""
    lows = [int(column.min()) for column in columns]
    spans = [int(column.max()) - low + 1 for column, low in zip(columns, lows, strict=True)]
    space = math.prod(spans)
    if space >= _MAX_PACKED_KEYS:
        rows, inverse = np.unique(np.stack(np.broadcast_arrays(*columns), 1), axis=0, return_inverse=True)
        return [*rows.T, np.bincount(inverse, shots).astype(np.int64)]
    keys = np.zeros(len(columns[0]), np.int64)
    for column, low, span in zip(columns, lows, spans, strict=True):
        if span > 1:
            keys *= span
            keys += column - low if low else column
    if space <= _DENSE_KEYS_PER_ROW * len(keys):
        counts = np.bincount(keys, shots).astype(np.int64)
        keys = counts.nonzero()[0]
        counts = counts[keys]
    else:
        keys, inverse = np.unique(keys, return_inverse=True)
        counts = np.bincount(inverse, shots).astype(np.int64)
    distinct = []
    for low, span in zip(lows[::-1], spans[::-1], strict=True):
        keys, digit = np.divmod(keys, span)
        distinct.append(digit + low)
    return [*distinct[::-1], counts]


class ShotCounts:
    """A run's completed shots, counted by block, setting, sampled terms, waits and outcome."""

    def __init__(self, experiment: Experiment) -> None:
        self.stages: list[Stage] = []
        self.block_stage: Integers = np.empty(0, np.int64)
        self.block_end: Integers = np.empty(0, np.int64)
        """The virtual time by which a block's shots were measured."""
        self.classical: set[tuple[int, int]] = set()
        """The stretches in which the nodes used the classical cut, each with the hop that calibrates that channel."""
        self.mismatched = collections.Counter[str]()
        self.first_mismatch: int | None = None
        self._batches_differ = experiment.batches_differ
        idle_periods = len(experiment.workload.idle_periods)
        self._batch_size = experiment.batching.size
        self.readout_errors = ReadoutErrors(experiment.sampling.readout_sites)
        self._widths = [
            _SINGLE_COLUMNS,
            experiment.sampling.words,
            len(experiment.sampling.sites),
            len(experiment.hops) + idle_periods,
        ]
        self._blocks: Integers = np.empty((0, 4), np.int64)
        self._chunks: list[list[Integers]] = []

    def schedule(self, stages: Sequence[Stage]) -> None:
        """Divide each new stage into blocks of consecutive batches."""
        max_blocks = max(BLOCKS // max(sum(stage.purpose == "data" for stage in stages), 1), _MIN_BLOCKS_PER_STAGE)
        batches = np.array([stage.batches(self._batch_size) for stage in stages])
        blocks = np.minimum(batches, max_blocks)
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

    @property
    def batches_differ(self) -> bool:
        return self._batches_differ or self.first_mismatch is not None

    @property
    def block_stretch(self) -> Integers:
        return np.array([stage.stretch for stage in self.stages])[self.block_stage]

    def by_stretch(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        """Yield each stretch that has rows, with those rows."""
        stretch = self.block_stretch[rows.block]
        order = np.argsort(stretch, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(stretch[order])) + 1) if len(order) else ():
            yield int(stretch[chosen[0]]), rows.where(chosen)

    def stage_of(self, batches: Integers) -> Integers:
        return np.searchsorted(self._blocks[:, 0], batches, "right") - 1

    def add(self, joined: Joined, keys: Sequence[Integers | Mask | int], lost: Mask, mismatched: Mask) -> None:
        """Count shots by `keys`: the columns of `Rows` between its first and its last, one by one."""
        batches = joined.batches
        sizes = joined.sizes
        finished = joined.finished()
        stage = self.stage_of(joined.batches)
        first, count, blocks, first_block = self._blocks[stage].T
        block = first_block + (batches - first) * blocks // count
        np.maximum.at(self.block_end, block, finished)
        if mismatched.any():
            per_batch = np.add.reduceat(mismatched.astype(np.int64), sizes.cumsum() - sizes)
            for number in np.unique(stage):
                self.mismatched[self.stages[number].purpose] += int(per_batch[stage == number].sum())
            began = int(finished[per_batch > 0].min())
            self.first_mismatch = began if self.first_mismatch is None else min(began, self.first_mismatch)
        if not lost.all():
            kept = ~lost if lost.any() else slice(None)
            varying = [np.asarray(key, np.int64) for key in (block.repeat(sizes), *keys)]
            self._chunks.append(_grouped([key[kept] if key.ndim else key for key in varying]))
        if len(self._chunks) > _MAX_UNMERGED_CHUNKS:
            self.rows()

    def rows(self) -> Rows:
        """Merge the chunks that were counted so far, and return the counts."""
        if len(self._chunks) > 1:
            *columns, shots = map(np.concatenate, zip(*self._chunks, strict=True))
            self._chunks = [_grouped(columns, shots)]
        table = np.array(self._chunks[0]) if self._chunks else np.empty((sum(self._widths) + 1, 0), np.int64)
        (block, setting, untouched, crossing), words, parts, levels, (shots,) = np.split(table, np.cumsum(self._widths))
        return Rows(block, setting, untouched, crossing, words.T, parts.T, levels.T, shots)
