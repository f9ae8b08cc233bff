"""Between-batch variance by the method of batch means.

The shots of a batch meet the same link conditions, so they are correlated. A *block* is a run of consecutive batches,
and a *stretch* is a part of the run that has its own mean.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Integers, Reals

__all__ = ["chi_square_limit", "covariance_between_batches", "student_factor", "variance_between_blocks"]

_TAIL_SIGMAS = 3.7  # standard deviations, which are exceeded once in 10,000
_MIN_BATCHES = 2  # for a sample covariance


def student_factor(degrees_of_freedom: ArrayLike) -> Reals:
    """Return (t / 1.96)² for Student's t at 95%, which inflates a variance estimated from few values."""
    dof = np.maximum(np.asarray(degrees_of_freedom, np.float64), 1)
    return np.asarray(1 + 2.42 / dof + 4.3 / dof**2 + 8 / dof**3, np.float64)


def chi_square_limit(degrees_of_freedom: int) -> float:
    """Return the ratio of estimated to true variance that is exceeded once in 10,000 (Wilson and Hilferty)."""
    cube_root_variance = 2 / (9 * max(degrees_of_freedom, 1))
    return float((1 - cube_root_variance + _TAIL_SIGMAS * cube_root_variance**0.5) ** 3)


def variance_between_blocks(residuals: Reals, stretch: Integers | None = None) -> Reals:
    """Return the variance of each estimate from its blocks' residuals, pooled over stretches.

    `residuals` has shape (estimates, blocks), and `stretch` gives each block's stretch. Residuals are taken from their
    stretch's own mean, so Bessel's correction is applied to each stretch.
    """
    stretch = np.zeros(residuals.shape[1], np.int64) if stretch is None else stretch
    order = np.argsort(stretch, kind="stable")
    starts = np.flatnonzero(np.diff(stretch[order], prepend=-1))
    blocks = np.add.reduceat((residuals[:, order] != 0).astype(np.int64), starts, axis=1)
    squares = np.add.reduceat(residuals[:, order] ** 2, starts, axis=1)
    degrees_of_freedom = np.maximum(blocks - 1, 0)
    variance: Reals = (squares * blocks / np.maximum(degrees_of_freedom, 1)).sum(1) * student_factor(
        degrees_of_freedom.sum(1)
    )
    return variance


def covariance_between_batches(values: Reals, weight: Reals, size: int) -> Reals:
    """Return the covariance of a batch's mean, of shape (quantities, quantities).

    `values` are exact, with shape (batches, logged shots, quantities); `weight` has shape (batches, logged shots). The
    logged shots are a sample of a batch's `size` shots, and the variance of that sampling is subtracted.
    """
    totals = weight.sum(1)
    quantities = values.shape[-1]
    values = values[totals > 0]
    weight = weight[totals > 0]
    totals = totals[totals > 0]
    if len(totals) < _MIN_BATCHES:
        return np.zeros((quantities, quantities))
    means = np.einsum("bw,bwq->bq", weight, values) / totals[:, None]
    covariance = np.atleast_2d(np.cov(means.T, aweights=totals, ddof=0)) * len(totals) / (len(totals) - 1)
    logged_shots = values.shape[1]
    if logged_shots > 1 and covariance.trace() > 0:
        within = (
            np.average(np.square(values - means[:, None]).sum(-1), weights=weight) * logged_shots / (logged_shots - 1)
        )
        covariance *= max(1 - within * (1 / logged_shots - 1 / size) / covariance.trace(), 0)
    return np.asarray(covariance, np.float64)
