"""The receiver's count of how often |0…0⟩ came through, in one stage of calibration or tuning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Integers, Mask, group_bits
from ..core.bits import Bits
from ..theory.decompositions.sampling import Choice
from ..theory.decompositions.terms import Probe
from .interface.batches import Batch
from .interface.node import Node

__all__ = ["SurvivalCounter"]


class _Unsettled(NamedTuple):
    """One batch's results, whose values may not be known yet in compiled mode."""

    batch: int
    result: Bits
    lost: Mask | None
    parts: list[Integers]  # by group


class SurvivalCounter:
    """Counts, for each term of a probe, the shots in which |0…0⟩ was sent and those in which it was measured again."""

    def __init__(self, node: Node, probe: Probe, width: int) -> None:
        self._node = node
        self._probe = probe
        self._width = width
        self._unsettled: list[_Unsettled] = []
        self._sent = np.zeros(len(probe.terms))
        self._survived = np.zeros(len(probe.terms))

    def add(self, batch: Batch, result: Bits, choices: Sequence[Choice]) -> None:
        """Count a batch. In compiled mode that is deferred until the counts are read."""
        self._unsettled.append(_Unsettled(batch.number, result, batch.lost, [choice.part for choice in choices]))
        if not result.handles:
            self._settle()

    @property
    def empty(self) -> bool:
        """Whether a term of the probe has had no shot."""
        self._settle()
        return not self._sent.all()

    def measured(self) -> list[float]:
        """Return the probe's quantities, or zeros if it is empty."""
        self._settle()
        quantities = self._probe.read(self._survived / np.maximum(self._sent, 1))
        return [0.0] * len(quantities) if self.empty else np.nan_to_num(quantities).tolist()

    def _settle(self) -> None:
        settled = self._node.settle([(entry.batch, entry.result) for entry in self._unsettled])
        for values, entry in zip(settled, self._unsettled, strict=True):
            for group, parts in enumerate(entry.parts):
                survived = group_bits(values, group, self._width) == 0
                for number, term in enumerate(self._probe.terms):
                    sent = parts == term.part.code
                    if entry.lost is not None:
                        sent &= ~entry.lost
                    self._sent[number] += np.count_nonzero(sent)
                    self._survived[number] += np.count_nonzero(sent & survived)
        self._unsettled.clear()
