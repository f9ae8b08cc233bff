"""The weights of a decomposition's terms, stretch by stretch, with the errors that they have from calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...core.arrays import Integers, Reals
from ...theory.decoherence import Decay
from ...theory.decompositions.gate_cuts import GateCut, gate_decomposition
from ...theory.decompositions.terms import Decomposition
from ...theory.decompositions.twirled import PARTS
from ...theory.estimator import Factor

__all__ = ["Cell", "Weighting", "idle_factor", "idle_level"]

_IDLE_LEVELS = 2**24  # of F, so that rounding it is far below any error bar


class Cell(NamedTuple):
    """Shots that have the same weights."""

    decomposition: Decomposition
    measured: Reals
    covariance: Reals  # of what was measured
    shot_noise: Reals  # the part of that which independent shots would have
    batch_variance: Reals  # of the channel between batches, as far as their waits tell
    batches: float = math.inf  # of its calibration
    importance: float = 1  # of each shot

    @classmethod
    def exact(cls, decomposition: Decomposition, known: Sequence[float] = ()) -> Self:
        measured = np.array(known if decomposition.probe else (), np.float64)
        return cls(decomposition, measured, *np.zeros((3, len(measured), len(measured))))


class Weighting:
    """The weights of one channel's terms, by cell and part's code. The classical cut is just one more cell."""

    def __init__(
        self, cells: Sequence[Cell], cell_of: Integers, parts: int, gate: GateCut | None = None, *, pooled: bool = False
    ) -> None:
        """`cell_of` is by stretch and wait level. With `gate`, the weights are those of a gate over the channel.

        `pooled` says that this run's estimates will be averaged with those of other runs.
        """
        self.cells = cells
        self.cell_of = cell_of
        quantities = max(len(cell.measured) for cell in cells)
        self.weights = np.zeros((len(cells), parts))
        self.slopes = np.zeros((len(cells), parts, quantities))
        self.covariance = np.zeros((len(cells), quantities, quantities))
        self.shot_noise = np.zeros_like(self.covariance)
        self.batch_variance = np.zeros_like(self.covariance)
        self.importance = np.array([cell.importance for cell in cells], np.float64)
        self.several = pooled or sum(bool(cell.covariance.any()) for cell in cells) > 1
        for number, cell in enumerate(cells):
            decomposition = gate_decomposition(cell.decomposition, gate)
            codes = [term.part.code for term in decomposition.terms]
            self.weights[number, codes] = decomposition.weigh(cell.measured)
            if decomposition.probe:
                self.slopes[number, codes] = decomposition.slopes(cell.measured)
                self.covariance[number] = cell.covariance
                self.batch_variance[number] = cell.batch_variance
                self.shot_noise[number] = cell.shot_noise
                if self.several:  # then the weights' own bias would add up, while the error bar falls
                    self.weights[number, codes] = decomposition.unbiased_weights(cell.measured, cell.covariance)

    def gradients(self, slopes: Reals) -> Reals:
        """Turn an estimate's slopes against the weights into those against what was measured, by state and cell."""
        gradients: Reals = np.einsum("sct,ctq->scq", slopes, self.slopes)
        return gradients


def idle_level(memory: Decay, waits: Integers) -> Integers:
    """Quantise the F that a qubit keeps after each wait in a memory."""
    return np.rint(memory.fidelity(waits) * _IDLE_LEVELS).astype(np.int64)


def idle_factor(decomposition: Decomposition, levels: Integers, parts: Integers) -> Factor:
    """Weight each shot of an idle period by the F of its own wait, which the memory's T1 and T2 give."""
    present, cell = np.unique(levels, return_inverse=True)
    weights = np.zeros((len(present), len(PARTS)))
    weights[:, [term.part.code for term in decomposition.terms]] = decomposition.weigh(present[:, None] / _IDLE_LEVELS)
    return Factor(None, cell, parts, weights, np.ones(len(present)))
