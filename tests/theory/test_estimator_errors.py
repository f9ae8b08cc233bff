"""The estimator's errors and derivatives, against post-stratification written out by hand."""

import itertools

import numpy as np
import pytest

from quasilink.theory.estimator import (
    Counts,
    Factor,
    LinearisedEstimate,
    Summand,
    estimate,
    estimate_sum,
    shot_weights,
)

BOUND = 3
STATES = 2
WEIGHTS = np.array([[1.3, -0.3], [1.8, -0.8]])  # by cell and term
IMPORTANCE = np.array([1.0, 0.4])
RANDOM = np.random.default_rng(5)
STATE, BLOCK, FIRST_CELL, SECOND_CELL, FIRST_TERM, SECOND_TERM = RANDOM.integers(2, size=(6, 800))
COUNTS = Counts(BLOCK, 0 * STATE, STATE, RANDOM.uniform(-1, BOUND, 800), RANDOM.integers(1, 9, 800))


def two_factors(weights=WEIGHTS):
    return [
        Factor("channel", FIRST_CELL, FIRST_TERM, weights, IMPORTANCE),
        Factor("channel", SECOND_CELL, SECOND_TERM, weights, IMPORTANCE),
    ]


def mean(rows):
    return np.average(COUNTS.value[rows], weights=COUNTS.shots[rows])


def test_cells_are_averaged_by_their_shots_and_importance():
    for state, value in enumerate(estimate(COUNTS, two_factors(), STATES, 2, BOUND).value):
        values, shares = [], []
        for first, second in itertools.product(range(2), repeat=2):
            rows = (state == STATE) & (first == FIRST_CELL) & (second == SECOND_CELL)
            shares.append(COUNTS.shots[rows].sum() * IMPORTANCE[first] * IMPORTANCE[second])
            means = [[mean(rows & (a == FIRST_TERM) & (b == SECOND_TERM)) for b in range(2)] for a in range(2)]
            values.append(WEIGHTS[first] @ means @ WEIGHTS[second])
        assert value == pytest.approx(np.average(values, weights=shares))


def test_the_shots_weights_give_the_value():
    weighted = shot_weights(COUNTS, two_factors(), STATES) * COUNTS.shots * COUNTS.value
    assert np.bincount(STATE, weighted) == pytest.approx(estimate(COUNTS, two_factors(), STATES, 2, BOUND).value)


def test_the_slopes_are_the_derivatives_by_weights_that_two_cuts_share():
    slopes = estimate(COUNTS, two_factors(), STATES, 2, BOUND).slopes["channel"]
    for cell, term in np.ndindex(2, 2):
        step = np.zeros((2, 2))
        step[cell, term] = 1e-4
        up, down = (estimate(COUNTS, two_factors(WEIGHTS + sign * step), STATES, 2, BOUND).value for sign in (1, -1))
        assert slopes[:, cell, term] == pytest.approx((up - down) / 2e-4)


def test_the_variance_is_that_of_each_terms_mean_with_one_more_shot_at_the_bound():
    factor = Factor("channel", 0 * STATE, FIRST_TERM, WEIGHTS[:1], np.ones(1))
    linear = estimate(COUNTS, [factor], STATES, 2, BOUND)
    variance, residuals = np.zeros(STATES), np.zeros((STATES, 2))
    for state, term in np.ndindex(2, 2):
        rows = (state == STATE) & (term == FIRST_TERM)
        shots, deviations = COUNTS.shots[rows], COUNTS.value[rows] - mean(rows)
        per_shot = WEIGHTS[0, term] / shots.sum()
        variance[state] += per_shot**2 * (shots @ deviations**2 + BOUND**2)
        residuals[state] += per_shot * np.bincount(BLOCK[rows], shots * deviations)
    assert linear.variance == pytest.approx(variance)
    assert linear.residuals == pytest.approx(residuals)


def test_summands_of_the_same_shots_are_correlated():
    once = Summand(COUNTS, two_factors(), 0)
    single, double = (estimate_sum([once] * count, STATES, 2) for count in (1, 2))
    assert double.variance == pytest.approx(4 * single.variance)
    assert double.slopes["channel"] == pytest.approx(2 * single.slopes["channel"])


def test_every_part_of_independent_estimates_adds_up():
    first = LinearisedEstimate(1, 2, 3, {"a": 4, "b": 5}, 6, 7)
    second = LinearisedEstimate(10, 20, 30, {"b": 40, "c": 50}, 60, 70)
    assert first.plus(second) == (11, 22, 33, {"a": 4, "b": 45, "c": 50}, 66, 77)


@pytest.mark.parametrize("rows", [STATE == 0, STATE < 0], ids=["one state has none", "there are none"])
def test_without_shots_the_bar_is_the_bound_times_the_largest_kappa(rows):
    counts = Counts(*(column[rows] for column in COUNTS))
    factors = [factor._replace(cell=factor.cell[rows], term=factor.term[rows]) for factor in two_factors()]
    assert estimate(counts, factors, STATES, 2, BOUND).unseen[1] == pytest.approx(BOUND * 2.6**2)


def test_the_weight_of_a_lost_term_is_averaged_over_the_cells_by_their_shots():
    cell, zeros = np.arange(2), np.zeros(2, int)
    counts = Counts(zeros, zeros, zeros, np.ones(2), np.array([90, 10]))
    linear = estimate(counts, [Factor("channel", cell, zeros, WEIGHTS, np.ones(2))], 1, 1, BOUND)
    assert linear.unseen == pytest.approx([BOUND * (0.9 * 0.3 + 0.1 * 0.8)])


@pytest.mark.parametrize(("d0_weight", "is_joint"), [(0.05, True), (0.06, False)])
def test_two_cuts_are_stratified_jointly_only_if_little_weight_is_without_shots(d0_weight, is_joint):
    """No shot has D₀ in both. A quarter of a standard error is 0.0025, and that pattern has 0.0021 or 0.0029."""
    zeros, weights = np.zeros(3, int), np.array([[1 + d0_weight, -d0_weight]])
    counts = Counts(zeros, zeros, zeros, np.ones(3), np.array([9000, 500, 500]))
    factors = [Factor("channel", zeros, np.array(term), weights, np.ones(1)) for term in ([0, 1, 0], [0, 0, 1])]
    assert estimate(counts, factors, 1, 1, 1).unseen == pytest.approx([d0_weight**2 * is_joint])
