"""The variance between batches, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import stats

from quasilink.theory.batch_means import (
    chi_square_limit,
    covariance_between_batches,
    student_factor,
    variance_between_blocks,
)
from quasilink.theory.moments import BatchMoments


@pytest.mark.parametrize("freedom", [3, 5, 10, 100])
def test_students_allowance_is_the_square_of_the_ratio_of_quantiles(freedom):
    assert student_factor(freedom) == pytest.approx(
        (stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)) ** 2, rel=0.025
    )
    assert student_factor(0) == student_factor(1) > student_factor(2) > student_factor(freedom)


@pytest.mark.parametrize("freedom", [4, 15, 39])
def test_an_estimated_variance_rarely_passes_its_limit(freedom):
    assert chi_square_limit(freedom) == pytest.approx(stats.chi2.ppf(1 - 1e-4, freedom) / freedom, rel=0.025)


def test_blocks_are_pooled_over_their_stretches_and_empty_ones_do_not_count():
    random = np.random.default_rng(0)
    first, second = (values - values.mean() for values in (random.normal(size=7), random.normal(size=12)))
    order = random.permutation(20)
    residuals, stretch = np.concatenate([first, second, [0]])[order], np.repeat([2, 0, 0], [7, 12, 1])[order]
    exact = (7 * first.var(ddof=1) + 12 * second.var(ddof=1)) * student_factor(17)
    assert variance_between_blocks(np.array([residuals, 2 * residuals]), stretch) == pytest.approx([exact, 4 * exact])


def test_the_witnesses_own_scatter_is_taken_off_that_of_their_batches():
    """Batches have means of variance 1, and their 40 shots one of 4 about those."""
    random = np.random.default_rng(1)
    values = random.normal(size=(40_000, 1, 1)) + 2 * random.normal(size=(40_000, 4, 1))
    assert covariance_between_batches(values, np.ones((40_000, 4)), 40)[0, 0] == pytest.approx(1 + 4 / 40, rel=0.03)
    alone, weight = random.normal(size=(6, 1, 2)), np.array([[1.0], [1], [1], [1], [1], [0]])
    assert covariance_between_batches(alone, weight, 40) == pytest.approx(np.cov(alone[:5, 0].T))
    assert not covariance_between_batches(alone[:1], weight[:1], 40).any()


def test_values_in_one_block_have_the_textbook_standard_error():
    values, moments = np.array([0.5, 3.0, -1.0, 4.0, 9.0, 2.5]), BatchMoments()
    moments.add(np.array([0]), values[:1])
    assert moments.mean(blocks=1) is None
    moments.add(np.array([1]), values[1:2])
    assert moments.mean(blocks=1) == pytest.approx((1.75, 1.25))
    moments.add(np.array([2, 2, 2, 3]), values[2:])
    assert moments.mean(blocks=1) == pytest.approx((values.mean(), values.std(ddof=1) / 6**0.5))
