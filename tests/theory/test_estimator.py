import itertools

import numpy as np
import pytest

from quasilink.theory.batch_means import variance_between_blocks
from quasilink.theory.estimator import Counts, Factor, estimate
from quasilink.theory.observables import group, mean_square, parse_observable


def weights(fidelity):
    return np.array([[1 / fidelity, 1 - 1 / fidelity]])


def exactly(shots, fidelities, weighted_by=None, value=0.6):
    """Estimate from exactly the expected outcomes of each pattern of terms, with so many shots for each pattern."""
    rows = []
    for pattern, count in shots.items():
        mean = value * np.prod([-1 / 3 if d0 else (4 * f - 1) / 3 for d0, f in zip(pattern, fidelities, strict=True)])
        rows += [(*pattern, sign, count * (1 + sign * mean) / 2) for sign in (1, -1)]
    *terms, values, counts = np.array(rows).T
    zeros = np.zeros(len(rows), int)
    factors = [
        Factor("c", zeros, t.astype(int), weights(f), np.ones(1))
        for t, f in zip(terms, weighted_by or fidelities, strict=True)
    ]
    return estimate(Counts(zeros, zeros, zeros, values, counts), factors, 1, 1, 1)


@pytest.mark.parametrize("d0", [3000, 2100, 50])
def test_losing_shots_of_one_part_biases_nothing(d0):
    assert exactly({(0,): 10_000, (1,): d0}, [0.7]).value[0] == pytest.approx(0.6, abs=1e-12)


def test_losing_shots_of_any_pattern_biases_nothing():
    shots = dict(zip(itertools.product((0, 1), repeat=3), [9000, 40, 700, 30, 2000, 500, 20, 900], strict=True))
    assert exactly(shots, [0.7, 0.8, 0.6]).value[0] == pytest.approx(0.6, abs=1e-12)


def test_a_wrong_fidelity_scales_the_value_and_the_slopes_are_the_terms_means():
    linear = exactly({(0,): 1e9, (1,): 1e9}, [0.7], [0.65])
    assert linear.value[0] == pytest.approx(0.6 * (4 * 0.7 / 0.65 - 1) / 3)
    assert linear.slopes["c"][0, 0] == pytest.approx([0.6 * 0.6, -0.2])


def test_an_estimate_is_never_clipped():
    assert exactly({(0,): 1000, (1,): 1000}, [0.7], [0.6], value=1).value[0] > 1.1


def test_a_part_without_shots_widens_the_bar_by_all_it_could_add():
    assert exactly({(0,): 1e9}, [0.7]).unseen[0] == pytest.approx(1 / 0.7 - 1)


def test_a_part_that_one_stretch_lacks_is_taken_from_the_others():
    stretch, term, means = np.array([0, 0, 1]), np.array([0, 1, 0]), np.array([0.6, -1 / 3, 13 / 15])
    factor = Factor("c", stretch, term, np.vstack([weights(0.7), weights(0.9)]), np.ones(2))
    linear = estimate(Counts(stretch, stretch, 0 * term, means, np.array([80, 20, 100])), [factor], 1, 2, 1)
    assert (linear.value[0], linear.unseen[0]) == pytest.approx((1, 0))


def test_forty_cuts_with_one_part_lost_are_unbiased_and_have_right_error_bars():
    cuts, fidelity, scores = 40, 0.98, []
    for seed in range(60):
        random = np.random.default_rng(seed)
        terms = (random.random((cuts, 6000)) < 0.02).astype(int)
        terms = terms[:, random.random(6000) < 0.6 ** terms.sum(0)]  # each D₀ loses 40% of its shots
        means = np.where(terms, -1 / 3, (4 * fidelity - 1) / 3).prod(0)
        values, zeros = np.where(random.random(len(means)) < (1 + means) / 2, 1.0, -1.0), 0 * terms[0]
        factors = [Factor("c", zeros, term, weights(fidelity), np.ones(1)) for term in terms]
        linear = estimate(Counts(zeros, zeros, zeros, values, zeros + 1), factors, 1, 1, 1)
        scores.append((linear.value[0] - 1) / np.sqrt(linear.variance[0] + linear.unseen[0] ** 2))
    assert abs(np.mean(scores)) < 0.5 and 0.7 < np.std(scores) < 1.2


def test_blocks_that_differ_show_in_the_scatter():
    block, zeros = np.arange(100), np.zeros(100, int)
    linear = estimate(Counts(block, zeros, zeros, np.tile([1.0, 0.0], 50), zeros + 400), [], 1, 100, 1)
    assert np.sqrt(linear.variance[0]) == pytest.approx(0.0025, rel=0.01)
    assert np.sqrt(variance_between_blocks(linear.residuals)[0]) == pytest.approx(0.05, rel=0.03)


def test_sums_are_read_in_any_case_and_spacing():
    assert parse_observable(" 0.5*xx -2.5e-1 * Z I+II + xx") == {"XX": 1.5, "ZI": -0.25, "II": 1}


@pytest.mark.parametrize("text", ["", "XA", "X+ZZ", "0.5", "X 2 Z", "1 0*X", "nan*X", "1,5*X"])
def test_what_is_no_pauli_sum_is_refused(text):
    with pytest.raises(ValueError, match=r"observable|number"):
        parse_observable(text)


def test_terms_that_agree_on_every_qubit_are_measured_together():
    bases = group([parse_observable(text) for text in ("XX", "IZ", "ZI + 2*II")])
    assert (bases.labels, sorted(bases.cycle)) == (["XX", "ZZ"], [0, 1, 1])
    assert bases.terms[2] == {1: {"ZI": 1}}


def test_bases_get_shots_in_proportion_to_the_norms_of_their_terms():
    bases = group([parse_observable(text) for text in ("3*XX + 4*XI + 15*ZZ", "YY")])
    shares = dict(zip(bases.labels, np.bincount(bases.cycle) / len(bases.cycle), strict=True))
    assert shares == pytest.approx({"XX": 1 / 8, "ZZ": 3 / 8, "YY": 1 / 2}, abs=0.02)


def test_the_mean_square_of_anticommuting_terms_is_the_sum_of_their_squared_weights():
    assert mean_square(np.array([[0.6, 0.8j]]), {"X": 2, "Y": -1, "Z": 0.5}) == pytest.approx([5.25])


def test_equal_outcomes_give_their_value_exactly():
    zeros = np.zeros(20, np.int64)
    counts = Counts(np.arange(20), zeros, zeros, np.ones(20), zeros + 101)
    assert estimate(counts, [Factor("c", zeros, zeros, np.ones((1, 1)), np.ones(1))], 1, 20, 1).value == [1]
