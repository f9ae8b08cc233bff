"""The weights of a decomposition's terms, stretch by stretch, with the errors that they have from calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...core.arrays import Integers, Reals
from ...theory.decompositions.terms import Decomposition

__all__ = ["Cell", "Weighting"]


class Cell(NamedTuple):
    """Shots that have the same weights."""

    decomposition: Decomposition
    measured: Reals
    covariance: Reals  # of what was measured
    luck: Reals  # of the channel between batches, as far as their waits tell
    batches: float = math.inf  # of its calibration
    importance: float = 1  # of each shot

    @classmethod
    def exact(cls, decomposition: Decomposition, known: Sequence[float] = ()) -> Self:
        measured = np.array(known if decomposition.probe else (), np.float64)
        return cls(decomposition, measured, *np.zeros((2, len(measured), len(measured))))


class Weighting:
    """For one channel. Tables are by cell and part's code, so that the classical cut is just one more cell."""

    def __init__(self, cells: Sequence[Cell], cell_of: Integers, parts: int) -> None:
        """`cell_of` is by stretch and level of wait."""
        self.cells, self.cell_of = cells, cell_of
        quantities = max(len(cell.measured) for cell in cells)
        self.weights = np.zeros((len(cells), parts))
        self.slopes = np.zeros((len(cells), parts, quantities))
        self.covariance = np.zeros((len(cells), quantities, quantities))
        self.luck = np.zeros_like(self.covariance)
        self.importance = np.array([cell.importance for cell in cells], np.float64)
        self.several = sum(bool(cell.covariance.any()) for cell in cells) > 1
        for number, cell in enumerate(cells):
            decomposition, codes = cell.decomposition, [term.part.code for term in cell.decomposition.terms]
            self.weights[number, codes] = decomposition.weigh(cell.measured)
            if decomposition.probe:
                self.slopes[number, codes] = decomposition.slopes(cell.measured)
                self.covariance[number], self.luck[number] = cell.covariance, cell.luck
                if self.several:  # then the weights' own bias would add up, while the error bar falls
                    self.weights[number, codes] = decomposition.unbiased_weights(cell.measured, cell.covariance)

    def gradients(self, slopes: Reals) -> Reals:
        """Turn an estimate's slopes against the weights into those against what was measured, by state and cell."""
        gradients: Reals = np.einsum("sct,ctq->scq", slopes, self.slopes)
        return gradients

    def variance(self, slopes: Reals, covariance: Reals | None = None) -> Reals:
        """Return what the cells' errors, or these others, add to an estimate's variance in each state."""
        gradients = self.gradients(slopes)
        covariance = self.covariance if covariance is None else covariance
        variance: Reals = np.einsum("scq,cqr,scr->s", gradients, covariance, gradients)
        return variance
