"""The variance that shows between blocks of batches, whose shots share their luck with the link."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Integers, Reals

__all__ = ["chi_square_limit", "covariance_between_batches", "student_factor", "variance_between_blocks"]

_RARE = 3.7  # standard deviations, which are exceeded once in 10,000


def student_factor(freedom: ArrayLike) -> Reals:
    """Return (t / 1.96)² at 95%: the allowance for a variance that was judged from few values."""
    few = np.maximum(np.asarray(freedom, np.float64), 1)
    return np.asarray(1 + 2.42 / few + 4.3 / few**2 + 8 / few**3, np.float64)


def chi_square_limit(freedom: int) -> float:
    """Return how many times its true value an estimated variance rarely exceeds, after Wilson and Hilferty."""
    spread = 2 / (9 * max(freedom, 1))
    return float((1 - spread + _RARE * spread**0.5) ** 3)


def variance_between_blocks(residuals: Reals, stretch: Integers | None = None) -> Reals:
    """Return each row's variance from what its blocks pull it by, pooled over the blocks' stretches.

    Each stretch's residuals were taken from its own mean, which makes them too small.
    """
    stretch = np.zeros(residuals.shape[1], np.int64) if stretch is None else stretch
    order = np.argsort(stretch, kind="stable")
    starts = np.flatnonzero(np.diff(stretch[order], prepend=-1))
    blocks = np.add.reduceat((residuals[:, order] != 0).astype(np.int64), starts, axis=1)
    squares = np.add.reduceat(residuals[:, order] ** 2, starts, axis=1)
    freedom = np.maximum(blocks - 1, 0)
    variance: Reals = (squares * blocks / np.maximum(freedom, 1)).sum(1) * student_factor(freedom.sum(1))
    return variance


def covariance_between_batches(values: Reals, weight: Reals, size: int) -> Reals:
    """Return the covariance of a batch's mean, from exact values by batch, witness and quantity.

    The witnesses of a batch stand for its `size` shots, and their own scatter is taken off.
    """
    totals = weight.sum(1)
    quantities = values.shape[-1]
    values = values[totals > 0]
    weight = weight[totals > 0]
    totals = totals[totals > 0]
    if len(totals) < 2:
        return np.zeros((quantities, quantities))
    means = np.einsum("bw,bwq->bq", weight, values) / totals[:, None]
    covariance = np.atleast_2d(np.cov(means.T, aweights=totals, ddof=0)) * len(totals) / (len(totals) - 1)
    witnesses = values.shape[1]
    if witnesses > 1 and covariance.trace() > 0:
        within = np.average(np.square(values - means[:, None]).sum(-1), weights=weight) * witnesses / (witnesses - 1)
        covariance *= max(1 - within * (1 / witnesses - 1 / size) / covariance.trace(), 0)
    return np.asarray(covariance, np.float64)
